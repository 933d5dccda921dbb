import dataclasses
import functools
import math
import os
import shutil

import numpy as np
import pytest

from rppg_jax.clip import BODY, FACE, WHITE, Clip
from rppg_jax.errors import InputError
from rppg_jax.evaluation import running, scoring
from rppg_jax.evaluation.out_dir import UNFINISHED, claimed
from rppg_jax.evaluation.protocols import get_protocol
from rppg_jax.evaluation.workers import in_parallel
from rppg_jax.recording import Recording, Reference
from rppg_jax.weights.card import PACKAGED

PROTOCOL = get_protocol("mtts_can", window_s=5)


def read(rate_bpm, folder):
    """A face of one colour with a pulse. Each read is logged, and a file named for the rate makes it fail."""
    with (folder / "reads").open("a") as log:
        print(rate_bpm, file=log)
    if (folder / f"stop_{rate_bpm}").exists():
        raise KeyboardInterrupt
    times_s = np.arange(300) / 30
    pulse = np.sin(2 * np.pi * rate_bpm / 60 * times_s).astype(np.float32)
    rgb = WHITE * np.array([0.7, 0.5, 0.4]) * (1 - 0.004 * pulse[:, None] * [0.4, 1, 0.6])
    crops = {c: np.tile(rgb.astype(np.uint16)[:, None, None], (1, c.size, c.size, 1)) for c in (FACE, BODY)}
    clip = Clip(f"r{rate_bpm}", times_s, crops, np.ones(300, bool), np.tile(np.float32([320, 240, 128, 0]), (300, 1)))
    return Recording(clip, f"s{rate_bpm}", "still", {"room": "a"}, pulse=Reference(times_s, pulse, np.ones(300, bool)))


def cases(folder, rates_bpm=(60, 72, 84)):
    return [running.Case("original", str(rate), functools.partial(read, rate, folder)) for rate in rates_bpm]


def score(folder, names=("green",), protocol=PROTOCOL):
    """Returns the rows, and which recordings had to be read."""
    (folder / "reads").write_text("")
    found = running.score_cases(running.entrants(names, []), cases(folder), protocol, folder=folder, workers=1)
    return found["original"].rows, (folder / "reads").read_text().split()


def test_a_stopped_run_resumes_to_the_rows_of_a_plain_one(tmp_path):
    (tmp_path / "stop_84").touch()
    with pytest.raises(KeyboardInterrupt):
        score(tmp_path)
    (tmp_path / "stop_84").unlink()
    rows, reads = score(tmp_path)
    assert reads == ["84"]
    methods = [method.load() for method in running.entrants(["green"], [])]
    assert repr(rows) == repr(scoring.evaluate(methods, [case.read() for case in cases(tmp_path)], PROTOCOL).rows)
    assert [row.rate_bpm for row in rows] == pytest.approx([60, 60, 72, 72, 84, 84], abs=1.5)


def test_kept_scores_are_used_only_while_nothing_differs(tmp_path, monkeypatch):
    rows, _ = score(tmp_path)
    assert score(tmp_path)[1] == []
    next(tmp_path.glob("*.json")).write_text('{"cut sho')
    again, reads = score(tmp_path)
    assert (len(reads), repr(again)) == (1, repr(rows))
    both, reads = score(tmp_path, ["pos", "green"])
    assert (len(reads), [row.method for row in both[:4]]) == (3, ["pos", "pos", "green", "green"])
    assert score(tmp_path, ["pos"])[1] == []
    assert len(score(tmp_path, protocol=dataclasses.replace(PROTOCOL, fft_size=2048))[1]) == 3
    monkeypatch.setattr(running, "code_digest", lambda *patterns: "edited")
    assert len(score(tmp_path)[1]) == 3


def test_new_weights_in_the_same_folder_are_another_entrant(tmp_path):
    folder = shutil.copytree(PACKAGED / "patch_can", tmp_path / "run")
    (before,) = running.entrants([], [str(folder)])
    with np.load(folder / "params.npz") as stored:
        halved = {name: values / 2 for name, values in stored.items()}
    np.savez(folder / "params.npz", **halved)
    (after,) = running.entrants([], [str(folder)])
    assert before.label == after.label and before.key != after.key and before.load() is not after.load()


def test_workers_are_other_processes_that_give_the_same_rows_and_a_dead_one_is_reported(tmp_path):
    found = running.score_cases(running.entrants(["green"], []), cases(tmp_path), PROTOCOL, folder=None, workers=2)
    for row, expected in zip(found["original"].rows, score(tmp_path)[0], strict=True):
        assert (row.recording, row.start_s, row.attributes) == (expected.recording, expected.start_s, {"room": "a"})
        assert (row.rate_bpm, row.snr_db) == pytest.approx((expected.rate_bpm, expected.snr_db), rel=1e-4)
    assert 0 < found["original"].source["ms_per_frame"]["green"] < math.inf
    assert os.getpid() not in dict(in_parallel({0: os.getpid, 1: os.getpid}, workers=2, label="")).values()
    with pytest.raises(InputError, match="a worker died"):
        list(in_parallel(dict.fromkeys([0, 1], functools.partial(os._exit, 1)), workers=2, label=""))


def test_an_unfinished_folder_may_be_claimed_again_and_a_finished_one_not(tmp_path):
    with pytest.raises(KeyboardInterrupt), claimed(str(tmp_path)) as folder:
        (folder / UNFINISHED / "part.json").touch()
        raise KeyboardInterrupt
    with claimed(str(tmp_path)) as folder:
        assert (folder / UNFINISHED / "part.json").exists()
        (folder / "tables.md").touch()
    assert os.listdir(tmp_path) == ["tables.md"]
    with pytest.raises(InputError, match="already holds something"), claimed(str(tmp_path)):
        pass
