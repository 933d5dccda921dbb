import jax
import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax.signal.spectra import lomb_scargle, peak_frequency, periodogram, welch

NOISE = (100 + np.random.default_rng(0).normal(size=(2, 301))).astype(np.float32)


@pytest.mark.parametrize(("taper", "fft_size", "length"), [("boxcar", None, 301), ("hann", 1024, 222)])
def test_periodogram_equals_scipy(taper, fft_size, length):
    expected_hz, expected = scipy.signal.periodogram(NOISE[:, :length].astype(float), 30, taper, fft_size)
    frequencies_hz, power = periodogram(NOISE, sample_rate_hz=30, taper=taper, fft_size=fft_size, length=length)
    np.testing.assert_allclose(frequencies_hz, expected_hz)
    np.testing.assert_allclose(power, expected, atol=1e-5)


def test_welch_equals_scipy():
    expected_hz, expected = scipy.signal.welch(NOISE.astype(float), 30, nperseg=75, nfft=128)
    frequencies_hz, power = jax.jit(lambda x: welch(x, sample_rate_hz=30, size=75, fft_size=128))(NOISE)
    np.testing.assert_allclose(frequencies_hz, expected_hz)
    np.testing.assert_allclose(power, expected, atol=1e-5)


def test_lomb_scargle_equals_scipy_and_finds_a_tone_at_uneven_times():
    times_s = np.sort(np.random.default_rng(1).uniform(0, 20, 301))
    x = NOISE + np.sin(2 * np.pi * np.array([[1.2], [2.1]]) * times_s)
    frequencies_hz = np.linspace(0.5, 3, 251)
    power = lomb_scargle(x, times_s, frequencies_hz)
    expected = [scipy.signal.lombscargle(times_s, row - row.mean(), 2 * np.pi * frequencies_hz) for row in x]
    np.testing.assert_allclose(power, expected, atol=5e-3)
    np.testing.assert_allclose(peak_frequency(frequencies_hz, power, band_hz=(0.5, 3)), [1.2, 2.1], atol=0.01)


@given(st.floats(40, 200), st.floats(0, 6.3), st.sampled_from([1e-5, 1, 1e4]))
def test_six_seconds_of_a_tone_are_read_far_finer_than_a_bin(rate_bpm, phase, scale):
    x = scale * np.sin(2 * np.pi * rate_bpm / 60 * np.arange(180) / 30 + phase)
    spectrum = periodogram(x, sample_rate_hz=30, taper="hann", fft_size=512)
    assert 60 * peak_frequency(*spectrum, band_hz=(0.6, 3.5)) == pytest.approx(rate_bpm, abs=0.1)


def test_peak_keeps_to_its_band_and_is_nan_without_power():
    power = np.array([[9, 1, 2, 4, 3, 9], [9, 0, 0, 0, 0, 9], [1, 1, np.nan, 2, 1, 1]])
    np.testing.assert_array_equal(
        peak_frequency(np.arange(6), power, band_hz=(1, 4), refine=False), [3, np.nan, np.nan]
    )


def test_peak_follows_a_tone_under_grad():
    def peak_hz(tone_hz):
        x = jax.numpy.sin(2 * np.pi * tone_hz * np.arange(180) / 30)
        return peak_frequency(*periodogram(x, sample_rate_hz=30, taper="hann", fft_size=1024), band_hz=(0.6, 3.5))

    assert jax.jit(jax.grad(peak_hz))(1.31) == pytest.approx(1, abs=0.03)


def test_a_signal_is_never_cut_to_fit_the_transform():
    with pytest.raises(ValueError, match="301 samples"):
        periodogram(NOISE, sample_rate_hz=30, fft_size=256)
