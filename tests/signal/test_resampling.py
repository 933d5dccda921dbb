import numpy as np
import pytest
import scipy.signal

from rppg_jax.signal.resampling import interpolate, resample


@pytest.mark.parametrize(("sample_rate_hz", "new_rate_hz"), [(120, 30), (25, 30)])
def test_resample_equals_scipy(sample_rate_hz, new_rate_hz):
    x = np.random.default_rng(0).normal(size=(2, 601))
    expected = scipy.signal.resample_poly(x, new_rate_hz, sample_rate_hz, axis=-1, padtype="edge")
    np.testing.assert_allclose(resample(x, sample_rate_hz=sample_rate_hz, new_rate_hz=new_rate_hz), expected, atol=3e-3)


def test_flicker_does_not_fold_into_the_pulse_band_at_an_awkward_rate():
    times_s = np.arange(1200) / 59.94
    x = 200 + np.sin(2 * np.pi * 1.2 * times_s) + np.sin(2 * np.pi * 28 * times_s)
    result = np.asarray(resample(x, sample_rate_hz=59.94, new_rate_hz=30))
    expected = 200 + np.sin(2 * np.pi * 1.2 * np.arange(len(result)) / 30)
    np.testing.assert_allclose(result[10:-10], expected[10:-10], atol=5e-3)


def test_interpolate_equals_numpy_and_marks_gaps():
    times_s = np.array([0, 0.125, 0.25, 2, 2.25])
    x = np.random.default_rng(0).normal(size=(2, 5))
    new_times_s = np.array([-0.1, 0, 0.2, 0.25, 1, 2, 2.1, 2.25, 2.3])
    expected = np.array([np.interp(new_times_s, times_s, row) for row in x])
    expected[:, [0, 4, 8]] = np.nan
    np.testing.assert_allclose(interpolate(x, times_s, new_times_s, max_step_s=0.5), expected, atol=1e-5)
