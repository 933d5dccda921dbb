import contextlib
import csv
import inspect
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import rppg_jax
from rppg_jax.cli.main import main
from rppg_jax.synthetic.portrait import portrait_frames
from rppg_jax.video import write_video


def record(path, frames):
    write_video(path, frames, frame_rate_hz=20, options={"qp": 0, "preset": "ultrafast"})
    return str(path)


def face(duration_s, heart_rate_bpm):
    return portrait_frames(duration_s, heart_rate_bpm=heart_rate_bpm, frame_rate_hz=20, size=128)


def wall(duration_s):
    return np.random.default_rng(0).normal(128, 2, (20 * duration_s, 64, 64, 3)).astype(np.uint8)


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return record(tmp_path_factory.mktemp("cli") / "face.mp4", face(12, 84))


@pytest.fixture
def calls(monkeypatch):
    """Replaces `measure` with something that notes its arguments and then acts as if Ctrl-C were pressed."""
    noted, signature = [], inspect.signature(rppg_jax.measure)

    def interrupted(*args, **kwargs):
        noted.append(signature.bind(*args, **kwargs).arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(rppg_jax, "measure", interrupted)
    return noted


def test_json_and_files(video, tmp_path, capsys):
    outputs = [f"--windows_csv={tmp_path}/w.csv", f"--waveform_csv={tmp_path}/p.csv", f"--plot={tmp_path}/p.png"]
    assert main(["measure", video, "--method", "pos", "--json", "--progress", *outputs]) == 0
    result = strict_json(capsys.readouterr().out)
    assert (result["method"], result["reason"], result["breathing_rate_bpm"]) == ("pos", None, None)
    assert result["heart_rate_bpm"] == pytest.approx(84, abs=1)
    assert [(window["start_s"], window["end_s"]) for window in result["windows"]] == [(0, 10), (1, 11), (2, 12)]
    rows = csv.DictReader((tmp_path / "w.csv").read_text().splitlines())
    assert [float(row["heart_rate_bpm"]) for row in rows] == pytest.approx([84] * 3, abs=1)
    waveform = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)[30:-30]
    assert abs(np.corrcoef(waveform["pulse"], np.cos(2 * np.pi * 1.4 * waveform["time_s"]))[0, 1]) > 0.8
    assert Image.open(tmp_path / "p.png").width > 1000


def test_folder_with_a_times_file(tmp_path, capsys):
    for index, frame in enumerate(face(11, 66)):
        Image.fromarray(frame).save(tmp_path / f"{index}.bmp")
    (tmp_path / "5.bmp").write_bytes(b"")
    np.savetxt(tmp_path / "times.txt", 1.7e9 + np.arange(220) / 20, header="seconds")
    assert main(["measure", str(tmp_path), "--method=pos", f"--times_s={tmp_path}/times.txt"]) == 0
    out, err = capsys.readouterr()
    assert float(re.match(r"Heart rate +([\d.]+) bpm", out)[1]) == pytest.approx(66, abs=1)
    assert re.fullmatch(r"warning: .*1 of 220 frames are damaged.*\n", err)


@pytest.mark.parametrize(
    ("frames", "reason"),
    [
        pytest.param(lambda: wall(11), "no_face", id="wall"),
        pytest.param(lambda: face(12, None), "weak_signal", id="photograph"),
        pytest.param(lambda: face(2, 72), "too_short", id="two seconds"),
    ],
)
@pytest.mark.parametrize("method", [["--method=pos"], []], ids=["pos", "default"])
def test_no_pulse_gives_no_rate_and_a_reason(tmp_path, capsys, frames, reason, method):
    assert main(["measure", record(tmp_path / "clip.mp4", frames()), "--json", *method]) == 0
    result = strict_json(capsys.readouterr().out)
    assert (result["heart_rate_bpm"], result["reason"]) == (None, reason) and result["advice"]
    assert all((window["heart_rate_bpm"], window["reason"]) == (None, reason) for window in result["windows"])


@pytest.mark.parametrize("method", [["--method=pos"], []], ids=["pos", "default"])
def test_demo_prints_the_truth_beside_the_result(capsys, method):
    assert main(["demo", "--heart_rate_bpm=93", *method]) == 0
    measured, truth = re.match(r"Heart rate +([\d.]+) bpm.*\nTrue rate +([\d.]+)", capsys.readouterr().out).groups()
    assert truth == "93.0" and float(measured) == pytest.approx(93, abs=1)


def test_every_keyword_has_a_flag_and_ctrl_c_is_quiet(tmp_path, calls, capsys):
    (tmp_path / "t").write_text("0\n0.1\n")
    first = "--method POS --window_s 8 --hop_s 2 --min_confidence 0 --band_bpm 50 150 --frame_rate_hz 25 --face 1"
    second = "--checkpoint model --box 1 2 30 40 --crop first --crop_scale 1.5 --progress"
    assert main(["measure", "a.mp4", *first.split()]) == 130
    assert main(["measure", "a.mp4", *second.split(), f"--times_s={tmp_path}/t"]) == 130
    assert capsys.readouterr() == ("", "")
    keywords = inspect.signature(rppg_jax.pipeline.measure).parameters
    assert calls[1].pop("times_s").tolist() == [0, 0.1]
    assert calls[0].keys() == keywords.keys()
    assert [{key: value for key, value in call.items() if value != keywords[key].default} for call in calls] == [
        {"source": "a.mp4", "method": "pos", "window_s": 8, "hop_s": 2, "min_confidence": 0, "band_bpm": (50, 150)}
        | {"frame_rate_hz": 25, "face": 1},
        {"source": "a.mp4", "checkpoint": "model", "box": (1, 2, 30, 40), "crop": "first", "crop_scale": 1.5}
        | {"progress": True},
    ]


@pytest.mark.parametrize(("content", "cause"), [(None, "no such file"), (b"", "empty"), (b"hello", "not a video")])
def test_unreadable_input_exits_with_1_and_one_line(tmp_path, capfd, content, cause):
    path = tmp_path / "clip.mp4"
    if content is not None:
        path.write_bytes(content)
    assert main(["measure", str(path), "--method=pos", "--json"]) == 1
    out, err = capfd.readouterr()
    assert not out and re.fullmatch(rf"rppg-jax: {re.escape(str(path))}: .*{cause}.*\n", err)


@pytest.mark.parametrize(
    "command",
    [
        "",
        "measure",
        "measure a.mp4 --method nonesuch",
        "measure a.mp4 --method pos --checkpoint model",
        "measure a.mp4 --window_s 2",
        "measure a.mp4 --hop_s nan",
        "measure a.mp4 --min_confidence 50",
        "measure a.mp4 --band_bpm 200 40",
        "measure a.mp4 --box 0 0 0 10",
        "measure a.mp4 --face -1",
        "measure a.mp4 --plot b.mp4",
        "demo --heart_rate_bpm 7",
    ],
)
def test_wrong_usage_exits_with_2(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert "error:" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("a.mp4 --plot nowhere/p.png", "does not exist"),
        ("a.mp4 --windows_csv a.mp4", "is an input"),
        ("a.mp4 --windows_csv link", "is an input"),
        ("a.mp4 --windows_csv frames", "is a folder"),
        ("a.mp4 --windows_csv o.csv --waveform_csv ./o.csv", "two outputs"),
        ("frames --plot frames/0.png", "part of an input"),
        ("frames --plot frames/plot.png", "read as a frame"),
    ],
)
def test_outputs_are_checked_before_measuring(tmp_path, monkeypatch, calls, capsys, command, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "frames").mkdir()
    (tmp_path / "frames" / "0.png").touch()
    (tmp_path / "a.mp4").touch()
    (tmp_path / "link").symlink_to("a.mp4")
    assert main(["measure", *command.split()]) == 1
    assert cause in capsys.readouterr().err and not calls


def test_closed_pipe_is_quiet_and_costs_no_file(tmp_path, capsys):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, contextlib.redirect_stdout(pipe):
        status = main(["measure", record(tmp_path / "a.mp4", wall(1)), "--method=pos", f"--windows_csv={tmp_path}/w"])
    assert status == 141 and not capsys.readouterr().err and (tmp_path / "w").exists()


def imported_by(*argv):
    command = [sys.executable, "-X", "importtime", "-m", "rppg_jax", *argv]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return set(re.findall(r"\| +(\w+)\S*$", log, re.MULTILINE))


def test_commands_import_only_what_they_need(video):
    heavy = {"matplotlib", "orbax", "tensorflow_datasets", "rppg_datasets"}
    assert imported_by("measure", "--help") & {"rppg_jax", "jax", *heavy} == {"rppg_jax"}
    assert imported_by("measure", video, "--method=pos") & {"av", *heavy} == {"av"}
