"""Situations that users of such tools report, from frames to result."""

import itertools
import tracemalloc

import numpy as np
import pytest

import rppg_jax
from rppg_jax.clip import FACE
from rppg_jax.face.extract import extract_clip
from rppg_jax.synthetic.portrait import portrait_frames
from rppg_jax.video import read_frames

RATE_HZ = 15


def face(duration_s, rate_bpm):
    """Repeats four seconds, which hold whole beats at any multiple of 15 bpm."""
    beats = list(portrait_frames(4, heart_rate_bpm=rate_bpm, frame_rate_hz=RATE_HZ, size=128))
    return list(itertools.islice(itertools.cycle(beats), duration_s * RATE_HZ))


@pytest.mark.parametrize("rate_bpm", [45, 180])
def test_slow_and_fast_pulses_are_not_capped(rate_bpm):
    result = rppg_jax.measure(face(12, rate_bpm), frame_rate_hz=RATE_HZ, method="pos")
    assert result.heart_rate_bpm == pytest.approx(rate_bpm, abs=0.5)


def test_no_rate_is_given_after_the_face_has_left():
    frames = face(10, 75) + [np.full((128, 128, 3), 120, np.uint8)] * (10 * RATE_HZ)
    result = rppg_jax.measure(frames, frame_rate_hz=RATE_HZ, method="pos", hop_s=10)
    assert [window.reason for window in result.windows] == [None, "no_face"]
    assert [window.heart_rate_bpm for window in result.windows] == [pytest.approx(75, abs=1), None]
    assert np.isnan(result.pulse[result.times_s > 10.5]).all()


def test_frames_pushed_one_by_one_agree_with_the_whole_video():
    frames, stream = face(12, 90), rppg_jax.Stream(method="pos")
    live = [stream.push(frame, index / RATE_HZ) for index, frame in enumerate(frames)][-1]
    whole = rppg_jax.measure(frames, frame_rate_hz=RATE_HZ, method="pos")
    assert live.heart_rate_bpm == pytest.approx(whole.heart_rate_bpm, abs=0.5)


def test_full_hd_frames_are_cropped_and_let_go():
    frame = np.zeros((1080, 1920, 3), np.uint8)
    arrays = (frame.copy() for _ in range(40))
    tracemalloc.start()
    try:
        clip = extract_clip(read_frames(arrays, frame_rate_hz=30), [FACE], name="hd", box=(800, 400, 300, 300))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(clip.times_s) == 40 and peak_bytes < 12 * frame.nbytes
