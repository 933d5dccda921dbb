"""The default model on hearts that are slow or uneven, from the pixels to the beats."""

import dataclasses
import itertools

import cv2
import numpy as np
import pytest

import rppg_jax
from rppg_datasets.window_rates import read_video_rates
from rppg_jax.synthetic.actor import drawn_actor
from rppg_jax.synthetic.codecs import round_trip
from rppg_jax.synthetic.conditions import Conditions
from rppg_jax.synthetic.pulse import blood_volume
from rppg_jax.synthetic.render import render
from rppg_jax.synthetic.vitals import make_vitals
from rppg_jax.video import read_frames
from tests.readout.test_beats import breathing_heart, true_spreads_ms

CLEAR = Conditions("chin_rest", "II", False, "steady", "fixed", "colour", "none", "alive", 128, 30.0, 0.0, 14)
DOUBLES = pytest.mark.xfail(strict=True, reason="a strong dicrotic wave hides a pulse that is below the band")
SMOOTHS = pytest.mark.xfail(strict=True, reason="the network draws a rhythm more evenly than it is")


def rendered(beats_s, duration_s, seed=0):
    """Returns the frames of a still face in steady light, with one of the renderer's pulse shapes on these beats."""
    rng = np.random.default_rng(seed)
    vitals = make_vitals(rng, duration_s)
    volume = blood_volume(rng, beats_s, vitals.times_s, None)
    vitals = dataclasses.replace(vitals, blood_volume=volume / volume.std())
    frames = render(rng, drawn_actor(seed), CLEAR, vitals, np.arange(30 * duration_s) / 30)
    return list(round_trip(rng, frames, CLEAR))


def assert_right_or_withheld(result, beats_s):
    for window in result.windows:
        inside_s = beats_s[(beats_s >= window.start_s) & (beats_s < window.end_s)]
        assert window.heart_rate_bpm in (None, pytest.approx(60 / np.diff(inside_s).mean(), abs=5))


@pytest.mark.parametrize(("seed", "bpm"), [(0, 33), pytest.param(1, 31, marks=DOUBLES), (2, 36)])
def test_a_slow_pulse_is_not_read_at_double_its_rate(seed, bpm):
    frames = rendered(np.arange(-4, 28, 60 / bpm), 20, seed)
    assert rppg_jax.measure(frames, band_bpm=(30, 240)).heart_rate_bpm == pytest.approx(bpm, abs=0.5)
    assert rppg_jax.measure(frames).heart_rate_bpm is None


@SMOOTHS
def test_sinus_arrhythmia_is_measured_within_a_tenth():
    beats_s = breathing_heart(50, depth_s=0.075)
    result = rppg_jax.measure(rendered(beats_s, 45))
    assert (result.sdnn_ms, result.rmssd_ms) == pytest.approx(true_spreads_ms(beats_s, 45), rel=0.1)


@SMOOTHS
def test_intervals_that_vary_at_random_are_irregular_and_counted_rightly():
    beats_s = np.cumsum(0.85 * np.random.default_rng(0).normal(1, 0.2, 70).clip(0.5)) - 3
    result = rppg_jax.measure(rendered(beats_s, 45))
    assert_right_or_withheld(result, beats_s)
    assert (result.irregular, result.rmssd_ms, result.variability_reasons["rmssd_ms"]) == (True, None, "irregular")


@pytest.mark.parametrize(("seconds", "change"), [(12, "half the size"), (20, "grey")])
def test_the_faint_start_of_a_real_clip_is_right_or_withheld(shared_data, seconds, change):
    def changed(rgb):
        return cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY) if change == "grey" else cv2.pyrDown(rgb)

    frames = itertools.takewhile(lambda x: x.time_s < seconds, read_frames(shared_data / "ubfc/subject12/vid.mp4"))
    times_s, pictures = zip(*((frame.time_s, changed(frame.rgb())) for frame in frames), strict=True)
    result = rppg_jax.measure(pictures, times_s=times_s)
    right = (None, pytest.approx(read_video_rates(shared_data / "ubfc", 10.0)["subject12"][0], abs=5))
    assert result.windows[0].heart_rate_bpm in right and result.heart_rate_bpm in right
