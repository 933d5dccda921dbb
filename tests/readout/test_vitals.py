import json

import numpy as np
import pytest

from rppg_jax.clip import BODY, FACE, Clip
from rppg_jax.method import Method, Waveforms
from rppg_jax.pipeline import measure_clip

BEATS_S = np.cumsum(np.random.default_rng(0).normal(0.8, 0.03, 120)) - 2


def pulse(times_s):
    return np.cos(2 * np.pi * np.interp(times_s, BEATS_S, np.arange(len(BEATS_S))))


def read(times_s, found=None, wave=pulse, frozen=slice(0), quality=None, **options):
    def run(span):
        grid_s = span.grid_s(30)
        return Waveforms(wave(grid_s), np.sin(2 * np.pi * grid_s / 4), quality and np.full(len(grid_s), quality))

    found = np.ones(len(times_s), bool) if found is None else found
    noise = np.random.default_rng(0).integers(0, 300, (len(times_s), 1, 1, 1))
    noise[frozen] = 0
    pixels = np.broadcast_to((noise + np.array([40000, 30000, 25000])).astype(np.uint16), (len(times_s), 32, 32, 3))
    clip = Clip("clip", times_s, {FACE: pixels}, found, np.tile(np.float32([50, 50, 60, 0]), (len(times_s), 1)))
    result = measure_clip(clip, Method("planted", (FACE,), run), **options)
    json.dumps(result.to_dict(), allow_nan=False)
    return result


def test_a_long_clean_clip_gives_every_vital():
    result = read(np.arange(1800) / 30)
    intervals_s = np.diff(BEATS_S[(BEATS_S > 0) & (BEATS_S < 60)])
    assert result.heart_rate_bpm == pytest.approx(60 / intervals_s.mean(), abs=0.2)
    assert result.breathing_rate_bpm == pytest.approx(15, abs=0.2)
    assert result.sdnn_ms == pytest.approx(1000 * intervals_s.std(), rel=0.12)
    assert result.rmssd_ms == pytest.approx(1000 * np.sqrt(np.mean(np.diff(intervals_s) ** 2)), rel=0.15)
    assert [(window.start_s, window.end_s) for window in result.windows] == [(i, i + 10) for i in range(51)]


def test_each_quantity_has_its_least_duration():
    twenty, six, two = (read(np.arange(30 * duration_s) / 30) for duration_s in (20, 6, 2))
    assert (twenty.breathing_rate_bpm, twenty.breathing_reason, twenty.rmssd_ms) == (None, "too_short", None)
    assert (six.heart_rate_bpm, six.windows) == (pytest.approx(75, abs=2), ())
    assert (two.heart_rate_bpm, two.reason) == (None, "too_short")
    assert read(np.zeros(1)).reason == "too_short"


def test_a_gap_is_marked_whatever_the_confidence():
    result = read(np.append(np.arange(360), np.arange(420, 900)) / 30, min_confidence=0)
    assert [window.start_s for window in result.windows if window.reason == "gap"] == list(range(3, 14))
    assert not ((result.beat_times_s > 12) & (result.beat_times_s < 14)).any()
    assert np.isnan(result.pulse[370:410]).all()


def test_windows_after_the_face_has_left_say_so():
    times_s = np.arange(900) / 30
    result = read(times_s, found=times_s < 15, hop_s=5)
    assert [window.reason for window in result.windows] == [None, None, "no_face", "no_face", "no_face"]
    forced = read(times_s, found=times_s < 15, hop_s=5, min_confidence=0)
    assert [window.reason for window in forced.windows] == [None, None, None, "no_face", "no_face"]


@pytest.mark.parametrize("noise", [0, 1])
def test_noise_or_nothing_is_withheld_with_advice(noise):
    result = read(np.arange(900) / 30, wave=lambda t: noise * np.random.default_rng(0).standard_normal(len(t)))
    assert (result.heart_rate_bpm, result.reason, len(result.beat_times_s)) == (None, "weak_signal", 0)
    assert "move closer (the face is 60 px wide)" in result.advice


def test_too_few_frames_a_second_give_no_rate():
    result = read(np.arange(100) / 5)
    assert result.heart_rate_bpm is None
    assert "15 frames a second" in result.advice
    assert read(np.arange(100) / 5, min_confidence=0).heart_rate_bpm == pytest.approx(75, abs=1)


def test_a_stretch_that_is_frozen_or_slow_is_withheld_however_tidy_its_waveform():
    frozen = read(np.arange(600) / 30, frozen=slice(300, None), hop_s=10)
    slow = read(np.append(np.arange(300) / 30, 10 + np.arange(50) / 5), hop_s=10)
    for result in (frozen, slow):
        assert [window.reason for window in result.windows] == [None, "weak_signal"]
        assert result.beat_times_s.max() < 10


def test_time_after_the_last_window_is_not_trusted():
    result = read(np.arange(590) / 30, wave=lambda t: np.where(t < 11, pulse(t), pulse(1.2 * t)), hop_s=10)
    assert result.heart_rate_bpm == result.windows[0].heart_rate_bpm


def test_a_rate_well_outside_the_band_is_withheld():
    assert read(np.arange(600) / 30, wave=lambda t: np.cos(2 * np.pi * 212 / 60 * t)).heart_rate_bpm is None


def test_a_rate_at_the_edge_of_the_band_is_flagged():
    assert "edge of 40-75 bpm" in read(np.arange(600) / 30, band_bpm=(40, 75), min_confidence=0).warnings[0]


@pytest.mark.parametrize("option", [{"window_s": 1}, {"hop_s": 0}, {"min_confidence": 2}, {"band_bpm": (90, 60)}])
def test_wrong_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        read(np.arange(60) / 30, **option)


@pytest.mark.parametrize(("room_bpm", "answered"), [(None, True), (90, False), (45, False), (117, True)])
def test_a_rate_that_the_room_shares_is_withheld(room_bpm, answered):
    times_s = np.arange(450) / 30
    light = 30000 * (1 + 0.01 * np.sin(2 * np.pi * (room_bpm or 0) / 60 * times_s))
    pixels = (light[:, None, None, None] + np.random.default_rng(0).normal(0, 50, (450, 16, 16, 3))).astype(np.uint16)
    clip = Clip("clip", times_s, {BODY: pixels}, np.ones(450, bool), np.tile(np.float32([50, 50, 60, 0]), (450, 1)))
    method = Method("planted", (BODY,), lambda span: Waveforms(np.cos(2 * np.pi * 1.5 * span.grid_s(30))))
    assert measure_clip(clip, method).heart_rate_bpm == (pytest.approx(90, abs=0.5) if answered else None)
