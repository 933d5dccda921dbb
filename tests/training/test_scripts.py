import subprocess
import sys
from pathlib import Path

import rppg_datasets
from rppg_datasets import uploading
from rppg_jax.weights import read_card


def script(name, *arguments):
    path = Path(__file__).parents[2] / "experiments" / f"{name}.py"
    return subprocess.run([sys.executable, path, *arguments], capture_output=True, text=True, timeout=600)


def test_train_on_two_prepared_parts_in_a_bucket_and_on_disk_then_export_and_draw(tmp_path, bucket, monkeypatch):
    monkeypatch.setattr(uploading, "private_folder", lambda name: tmp_path / name)
    folders, run = ["gs://bucket/data", tmp_path / "data"], "gs://bucket/run"
    sizes = {"train_clips": 1, "test_clips": 0, "train_duration_s": 1.5, "validation_duration_s": 1.5, "workers": 1}
    for part in (0, 1):
        options = {"data_dir": folders[part], "first_index": part, "validation_clips": 1 - part}
        rppg_datasets.prepare("synthetic/models", **options, **sizes)
    data = ["--dataset=synthetic", f"--data_dir={folders[0]}"]
    changes = ["filters=3,3", "dense=2", "windows=2", "preprocessing.crop.kind=tracked", "preprocessing.crop.size=12"]
    changes += ["preprocessing.crop.scale=1.8", "preprocessing.crop.drop=0.2"]
    arguments = ["--config=mt_hybrid_can_paper", f"--workdir={run}", *data, f"--data_dir={folders[1]}", "--workers=1"]
    trained = script("train", *arguments, "--set=steps=2", "--set=batch_size=1", *(f"--set=model.{x}" for x in changes))
    assert trained.returncode == 0, trained.stderr
    assert "Best of 2 steps" in trained.stdout and "Step 2, validation:" in trained.stderr

    assert script("export_weights", f"--checkpoint={run}", f"--out_dir={tmp_path / 'out'}").returncode == 0
    provenance = read_card(tmp_path / "out").provenance
    assert [provenance["data"][split]["recordings"] for split in ("training", "validation")] == [2, 1]
    assert "--config=mt_hybrid_can_paper --workdir=DATA/run" in provenance["command"]

    drawn = script("draw_attention", f"--checkpoint={tmp_path / 'out'}", *data, f"--out={tmp_path / 'masks.png'}")
    assert drawn.returncode == 0, drawn.stderr
    assert (tmp_path / "masks.png").read_bytes().startswith(b"\x89PNG")
