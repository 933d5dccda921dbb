import itertools
import tracemalloc

import numpy as np
import pytest

import rppg_jax
from rppg_jax.synthetic.portrait import portrait_frames

RATE_HZ = 15


@pytest.fixture(scope="module")
def beats():
    """Five whole beats at 75 bpm, which can be repeated."""
    return list(portrait_frames(4, heart_rate_bpm=75, frame_rate_hz=RATE_HZ, size=128))


@pytest.fixture(scope="module")
def made():
    return rppg_jax.Stream(window_s=6, hop_s=2)


@pytest.fixture
def stream(made):
    made.reset()
    return made


def play(stream, frames, start_s, duration_s):
    times_s = start_s + np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    return [stream.push(frame, time_s) for frame, time_s in zip(itertools.cycle(frames), times_s)]


def test_it_warms_up_then_gives_the_planted_rate(stream, beats):
    updates = list(dict.fromkeys(play(stream, beats, 1.7e9, 9)))
    assert [vitals.reason for vitals in updates] == ["warming_up"] * 3 + [None] * 2
    assert [vitals.tracked_s for vitals in updates] == pytest.approx([0, 2, 4, 6, 8], abs=0.1)
    assert [vitals.heart_rate_bpm for vitals in updates[3:]] == pytest.approx([75, 75], abs=1)
    assert updates[-1].pulse.shape == (180,) and updates[-1].breathing_rate_bpm is None


def test_a_lost_face_or_a_pause_starts_it_afresh(stream, beats):
    assert play(stream, beats, 0, 7)[-1].heart_rate_bpm
    gone = play(stream, [np.full_like(beats[0], 120)], 7, 2)[-1]
    assert (gone.reason, gone.heart_rate_bpm, gone.confidence) == ("no_face", None, 0)
    back = play(stream, beats, 9, 8)
    assert back[5 * RATE_HZ].reason == "warming_up" and back[-1].heart_rate_bpm == pytest.approx(75, abs=1)
    assert stream.push(beats[0], 30).reason == "warming_up"


def test_an_update_can_be_put_off_while_the_region_moves_on(stream, beats):
    first = stream.push(beats[0], 0)
    assert all(stream.push(frame, 0.1 * index, update=False) is first for index, frame in enumerate(beats[:40], 1))
    left, top, width, height = stream.push(beats[0], 4.1).face_box
    assert stream.push(beats[1], 4.2).tracked_s == 4.1
    assert stream.face_region.mean(0) == pytest.approx([left + width / 2, top + height / 2], abs=2)


def test_it_says_what_to_change(stream):
    still = list(portrait_frames(4, heart_rate_bpm=None, frame_rate_hz=RATE_HZ, size=128))
    weak = play(stream, still, 0, 7)[-1]
    assert weak.reason == "weak_signal" and "move closer" in weak.advice
    for start_s, level, advice in [(7, 120, "Face the camera"), (11, 3, "more light")]:
        assert advice in play(stream, [np.full_like(still[0], level)], start_s, 4)[-1].advice
    assert stream.face_region is None


def test_memory_stops_growing(beats):
    stream = rppg_jax.Stream(window_s=6, hop_s=1000)
    tracemalloc.start()
    try:
        held = []
        for start_s in (0, 32):
            play(stream, beats, start_s, 32)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] < 1.2 * held[0]


@pytest.mark.parametrize("time_s", [1.0, 0.5, np.nan, np.inf])
def test_times_must_rise(stream, beats, time_s):
    stream.push(beats[0], 1.0)
    with pytest.raises(rppg_jax.InputError, match="rising times"):
        stream.push(beats[1], time_s)


def test_a_bad_frame_is_refused_and_changes_nothing(stream, beats):
    play(stream, beats, 0, 1)
    with pytest.raises(rppg_jax.InputError, match="shape"):
        stream.push(np.zeros(5, np.uint8), 1.0)
    assert play(stream, beats, 1, 2)[-1].tracked_s == pytest.approx(2, abs=0.1)


def test_times_in_milliseconds_are_named(stream, beats):
    with pytest.raises(rppg_jax.InputError, match="in seconds"):
        for index, frame in enumerate(beats):
            stream.push(frame, 67.0 * index)
