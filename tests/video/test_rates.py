"""Awkward videos through the whole of `measure`."""

import io

import numpy as np
import pytest

import rppg_jax
from rppg_jax.synthetic.portrait import portrait_frames
from rppg_jax.video import write_video
from tests.video.helpers import Pipe, with_matrix

X264 = {"qp": 0, "preset": "ultrafast"}


def face(times_s):
    return portrait_frames(0, heart_rate_bpm=72, times_s=times_s, size=128)


def video(frames, **options):
    file = io.BytesIO()
    write_video(file, frames, **{"frame_rate_hz": 30, "options": X264, "container": "mp4", **options})
    return file


def test_frame_rate_that_halves_midway():
    times_s = np.concatenate([np.arange(180) / 30, 6 + np.arange(95) / 15])
    result = rppg_jax.measure(video(face(times_s), times_s=times_s), method="pos")
    assert [window.heart_rate_bpm for window in result.windows] == pytest.approx([72] * 3, abs=1)
    assert result.heart_rate_bpm == pytest.approx(72, abs=1)


def test_browser_webm(tmp_path):
    times_s, pipe = np.cumsum(np.random.default_rng(0).integers(30, 70, 240)) / 1000, Pipe()
    options = {"crf": 4, "b": "20M", "qmax": 6, "deadline": "realtime", "cpu-used": 8}
    write_video(
        pipe, face(times_s), frame_rate_hz=1000, times_s=times_s, codec="libvpx", options=options, container="webm"
    )
    (tmp_path / "recording.webm").write_bytes(pipe.data)
    result = rppg_jax.measure(tmp_path / "recording.webm", method="pos")
    assert result.heart_rate_bpm == pytest.approx(72, abs=1)


def test_two_second_gap_is_not_bridged():
    times_s = np.concatenate([np.arange(200), np.arange(240, 400)]) / 20
    result = rppg_jax.measure(video(face(times_s), frame_rate_hz=20, times_s=times_s), method="pos", hop_s=10)
    assert [window.reason for window in result.windows] == [None, "gap"]
    assert result.windows[0].heart_rate_bpm == pytest.approx(72, abs=1)
    assert np.isnan(result.pulse[(result.times_s > 10.1) & (result.times_s < 11.9)]).all()


def test_phone_held_upright():
    sideways = (np.rot90(frame) for frame in face(np.arange(220) / 20))
    result = rppg_jax.measure(with_matrix(video(sideways, frame_rate_hz=20), 0, 1, -1, 0), method="pos")
    assert result.heart_rate_bpm == pytest.approx(72, abs=1)


def test_infrared_with_ten_bits_in_sixteen():
    grey = (frame[..., 1].astype(np.uint16) * 4 for frame in face(np.arange(220) / 20))
    file = video(grey, frame_rate_hz=20, codec="ffv1", options={}, pixel_format="gray16le", container="matroska")
    assert rppg_jax.measure(file, method="green").heart_rate_bpm == pytest.approx(72, abs=1)
    with pytest.raises(rppg_jax.InputError, match="grey and pos needs colour"):
        rppg_jax.measure(file, method="pos")
