import dataclasses
import json
import time

import jax
import numpy as np
import pytest

from rppg_jax.errors import InputError
from rppg_jax.files import as_path, writing
from rppg_jax.readout.settings import Settings
from rppg_jax.startup import loading
from rppg_jax.training import start, train
from rppg_jax.weights import export_weights, load_weights, read_card
from tests.training import toy

RUN = "gs://bucket/runs/toy"


class Killed(BaseException):
    pass


@pytest.mark.parametrize("mounted", [False, True])
def test_a_run_killed_before_a_checkpoint_is_whole_resumes_without_renaming_a_folder(
    finished, bucket, mount, monkeypatch, mounted
):
    workdir, move = as_path(mount / "run" if mounted else RUN), writing._move_file

    def move_or_die(source, target):
        if target.parts[-2:] == ("00000030", "model.json"):
            # A killed process cleans nothing up.
            patch.setattr(type(target), "unlink", lambda *_, **__: None)
            raise Killed
        move(source, target)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(writing, "_move_file", move_or_die)
        train(toy.config(), str(workdir), toy.recordings(), progress=False)
    assert (workdir / "checkpoints/00000030/params.npz").exists() and read_card(workdir).provenance["step"] == 20

    assert train(toy.config(), str(workdir), toy.recordings(), progress=False) == finished[1]
    toy.assert_same_weights(workdir, finished[0], atol=0)
    assert sorted(path.name for path in (workdir / "checkpoints").iterdir()) == ["00000030", "00000040"]
    for split in ("train", "validation"):
        assert toy.losses(workdir, split) == toy.losses(finished[0], split)
    assert any("tfevents" in path.name and path.read_bytes() for path in (workdir / "tensorboard").iterdir())


def test_weights_are_exported_to_a_bucket_and_measure_from_it(finished, bucket, monkeypatch):
    export_weights(finished[0], RUN, notes=["--workdir=gs://private/lab/run --data_dir=gs://private"])
    assert bucket.names() == ["bucket/runs/toy/model.json", "bucket/runs/toy/params.npz"]
    assert read_card(RUN).provenance["notes"] == ["--workdir=DATA/run --data_dir=DATA/"]
    jax.tree.map(np.testing.assert_array_equal, load_weights(RUN)[1], load_weights(finished[0])[1])
    monkeypatch.setattr(loading, "warm_up", lambda *_: None)
    assert loading.Loading(None, RUN, Settings.of(10.0, 10.0, 0.0, (40, 180))).method().name == "toy"
    with pytest.raises(InputError, match="already exists"):
        export_weights(finished[0], RUN)
    with pytest.raises(InputError, match=r"^gs://bucket/none: no such folder"):
        read_card("gs://bucket/none")


def test_a_bucket_out_of_reach_is_refused_before_any_recording_is_read(bucket, capfd):
    with pytest.raises(InputError, match=r"^gs://other/run\S*: the bucket cannot be used"):
        train(toy.config(), "gs://other/run", toy.Reported())
    assert not capfd.readouterr().out


def test_the_run_that_started_last_keeps_a_folder_in_a_bucket(bucket):
    first, second = (start.Lease(as_path(RUN)) for _ in range(2))
    second.check()
    with pytest.raises(InputError, match="another run has taken it over"):
        first.check()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Slow(toy.Toy):
    def example(self, excerpt, rng):
        time.sleep(0.02 * (rng is not None))
        return super().example(excerpt, rng)


def test_the_wait_for_a_slow_loader_is_logged_and_steps_are_traced(bucket):
    config = toy.config(model=Slow(), steps=15, checkpoint_every=15)
    train(config, RUN, toy.recordings(), progress=False, profile_steps=2)
    rows = [json.loads(line) for line in as_path(f"{RUN}/metrics.jsonl").read_text().splitlines()]
    shares = [row["input_wait_share"] for row in rows if row["split"] == "train"]
    assert 0 <= shares[0] < shares[-1] and 0.5 < shares[-1] < 1
    assert [key for key in bucket.names() if "/tensorboard/plugins/profile/" in key and key.endswith(".xplane.pb")]
