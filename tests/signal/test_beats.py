import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax.signal.beats import find_beats, mean_rate_bpm


@given(st.floats(40, 200), st.floats(0.1, 0.25))
def test_beats_of_a_tone_are_timed_within_a_millisecond(rate_bpm, first_s):
    x = np.cos(2 * np.pi * rate_bpm / 60 * (np.arange(300) / 30 - first_s))
    times_s, mask = find_beats(x, sample_rate_hz=30, min_interval_s=0.25)
    beats_s = np.asarray(times_s)[np.asarray(mask)]
    np.testing.assert_allclose(beats_s, first_s + np.arange(len(beats_s)) * 60 / rate_bpm, atol=1e-3)
    assert beats_s[-1] > 9.9 - 60 / rate_bpm
    assert mean_rate_bpm(times_s, mask) == pytest.approx(rate_bpm, abs=0.02)


def test_a_batch_has_the_peaks_that_scipy_finds():
    x = np.random.default_rng(0).normal(size=(3, 200)).astype(np.float32)
    expected = np.zeros(x.shape, bool)
    expected[scipy.signal.argrelmax(x, axis=-1, order=6)] = True
    _, mask = find_beats(x, sample_rate_hz=30, min_interval_s=0.2, min_height=1.5)
    np.testing.assert_array_equal(mask, expected & (x > 1.5))


def test_a_flat_top_is_one_beat_and_the_edge_of_a_gap_is_none():
    times_s, mask = find_beats(np.array([0, 1, 1, 0, 0, 0, 2, np.nan, 0, 0]), sample_rate_hz=1, min_interval_s=2)
    assert np.asarray(times_s)[np.asarray(mask)].tolist() == [1.5]
    assert np.isnan(mean_rate_bpm(times_s, mask))
