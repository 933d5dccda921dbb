import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rppg_datasets
from rppg_jax.evaluation.results import read_results

EXPERIMENTS = Path(__file__).parents[2] / "experiments"


def run(script, *flags):
    return subprocess.run([sys.executable, EXPERIMENTS / script, *flags], capture_output=True, text=True)


def test_evaluate_scores_a_prepared_dataset_and_never_overwrites(tmp_path):
    sizes = {"train_clips": 0, "validation_clips": 0, "test_clips": 1, "test_duration_s": 6}
    (recording,) = rppg_datasets.prepare("synthetic", data_dir=tmp_path, workers=1, **sizes)
    out_dir = tmp_path / "scores" / "first"
    flags = ["--dataset=synthetic", f"--data_dir={tmp_path}", "--methods=green", "--protocol=mtts_can", "--window_s=0"]
    done = run("evaluate.py", *flags, f"--out_dir={out_dir}")
    assert done.returncode == 0, done.stderr
    assert done.stdout == (out_dir / "tables.md").read_text()
    assert {path.name for path in out_dir.glob("*.png")} == {"heart_scatter.png", "heart_bland_altman.png"}
    found = read_results(out_dir)
    assert found.rows[0].reference_bpm == pytest.approx(recording.heart_rate_bpm.values.mean(), abs=1)
    assert (found.source["data"]["dataset"], found.protocol["window_s"]) == ("synthetic", None)

    again = run("evaluate.py", *flags, f"--out_dir={out_dir}")
    assert again.returncode == 1
    assert again.stderr.endswith("already holds something; give a new or empty folder as out_dir\n")

    compared = run("evaluate.py", *flags, "--conditions=flicker,grey", "--workers=1", f"--out_dir={tmp_path / 'all'}")
    assert compared.stdout == (tmp_path / "all/comparison.md").read_text(), compared.stderr
    assert [line.split()[1] for line in compared.stdout.splitlines()[-4:]] == ["original", "flicker", "grey", "ms"]
    assert repr(read_results(tmp_path / "all/original").rows) == repr(found.rows)
    assert read_results(tmp_path / "all/flicker").rows[0].snr_db != found.rows[0].snr_db


def test_evaluate_lgi_bridges_missed_frames(tmp_path):
    rgb = np.array([170, 130, 110]) * (1 + 0.003 * np.sin(2 * np.pi * 1.5 * np.arange(750) / 25))[:, None]
    rgb[[0, 1, 300, 301]] = 0
    np.savez(tmp_path / "00_talk.npz", rgb=rgb, fps=25.0, hr_time_s=np.arange(31.0), hr_bpm=np.full(31, 80.0))
    done = run("evaluate_lgi.py", f"--manual_dir={tmp_path}", "--methods=green")
    cells = [line.split("|")[2].split() for line in done.stdout.splitlines() if "green" in line]
    assert [counts for _, counts in cells] == ["(3/3)", "(1/1)"], done.stderr
    assert [float(error) for error, _ in cells] == pytest.approx([10, 10], abs=0.4)
