import csv
import json
import os

import numpy as np
import pytest

from rppg_jax.cli.main import main
from rppg_jax.synthetic.portrait import portrait_frames
from rppg_jax.video import write_video
from rppg_jax.video.find import find_videos


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("videos")
    (folder / "deep").mkdir()
    for name, bpm in (("=a.mp4", 66), ("deep/c.MKV", 102)):
        frames = portrait_frames(6, heart_rate_bpm=bpm, frame_rate_hz=15, size=128)
        write_video(folder / name, frames, frame_rate_hz=15, options={"qp": 0, "preset": "ultrafast"})
    for name in ("b.mp4", "._a.mp4", "notes.txt", "cover.jpg"):
        (folder / name).write_text("not a video")
    (folder / "deep" / "loop").symlink_to(folder)
    (folder / "latest").symlink_to(folder / "deep")
    return folder


def test_a_folder_gives_one_table_and_a_bad_file_does_not_stop_it(folder, capsys):
    assert main(["measure", str(folder), "--json"]) == 1
    out, err = capsys.readouterr()
    results = json.loads(out)["results"]
    assert [os.path.relpath(result["video"], folder) for result in results] == ["=a.mp4", "b.mp4", "deep/c.MKV"]
    assert [result.get("heart_rate_bpm") for result in results] == pytest.approx([66, None, 102], abs=1)
    assert "b.mp4: not a video" in results[1]["error"] and err.count("b.mp4: not a video") == 1


def test_names_stay_text_in_the_csv(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert main(["measure", "=a.mp4", "deep/c.MKV", f"--summary_csv={tmp_path}/all.csv"]) == 0
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text().splitlines()))
    assert [(row["video"], row["error"]) for row in rows] == [("'=a.mp4", ""), ("deep/c.MKV", "")]
    printed = [float(line.split()[0]) for line in capsys.readouterr().out.splitlines()[1:]]
    np.testing.assert_allclose([printed, [float(row["heart_rate_bpm"]) for row in rows]], [[66, 102]] * 2, atol=1)


def test_outputs_for_one_video_are_refused(folder, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["measure", str(folder), "--plot=a.png"])
    assert "--plot" in capsys.readouterr().err


def test_a_bad_checkpoint_is_named_once(folder, capsys):
    assert main(["measure", str(folder), "--checkpoint=nowhere"]) == 1
    assert capsys.readouterr().err.count("nowhere") == 1


def test_with_times_a_folder_is_its_images_if_they_outnumber_its_videos(folder, tmp_path):
    assert len(find_videos([str(folder)], timed=True)) == 3
    for name in ("0.png", "1.png", "source.mp4"):
        (tmp_path / name).touch()
    assert find_videos([str(tmp_path)], timed=True) == [str(tmp_path)]
