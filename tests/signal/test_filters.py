import jax
import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax.signal.filters import bandpass


def scipy_bandpass(x, sample_rate_hz, band_hz, order, **options):
    sections = scipy.signal.butter(order, band_hz, "bandpass", fs=sample_rate_hz, output="sos")
    return scipy.signal.sosfiltfilt(sections, x.astype(np.float64), **options)


@pytest.mark.parametrize(
    ("sample_rate_hz", "band_hz", "order"),
    [(30, (0.75, 2.5), 1), (30, (0.08, 0.5), 2), (30, (0.7, 2.5), 3), (256, (0.08, 0.5), 3), (25, (0.5, 11), 4)],
)
def test_equals_scipy_on_a_faint_signal_over_a_large_offset(sample_rate_hz, band_hz, order):
    x = (150 + np.random.default_rng(0).normal(0, 0.3, (2, 3, 6000))).astype(np.float32)
    expected = scipy_bandpass(x, sample_rate_hz, band_hz, order)
    result = bandpass(x, sample_rate_hz=sample_rate_hz, band_hz=band_hz, order=order)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, expected, atol=1e-4 * np.abs(expected).max())


@given(st.integers(2, 200), st.floats(0.05, 2), st.floats(1.2, 7))
def test_any_band_and_length_equal_scipy_whatever_the_padding_holds(length, low_hz, ratio):
    x = np.full(200, np.nan, np.float32)
    x[:length] = np.random.default_rng(length).normal(size=length)
    band_hz = (low_hz, low_hz * ratio)
    result = np.asarray(bandpass(x, sample_rate_hz=30, band_hz=band_hz, order=2, length=length))
    expected = scipy_bandpass(x[:length], 30, band_hz, 2, padlen=min(15, length - 1))
    np.testing.assert_allclose(result[:length], expected, atol=1e-4)
    assert not result[length:].any()


def test_gradient_under_jit_and_vmap_is_the_filter_transposed():
    x, weights = np.random.default_rng(1).normal(size=(2, 2, 40)).astype(np.float32)

    def weighted(row, row_weights):
        return bandpass(row, sample_rate_hz=30, band_hz=(0.7, 2.5), order=1) @ row_weights

    expected = weights @ scipy_bandpass(np.eye(40), 30, (0.7, 2.5), 1).T
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(weighted)))(x, weights), expected, atol=1e-4)


def test_a_missing_sample_is_not_turned_into_a_number():
    x = np.ones(200, np.float32)
    x[100] = np.nan
    assert np.isnan(bandpass(x, sample_rate_hz=30, band_hz=(0.7, 2.5), order=2)).all()


@pytest.mark.parametrize(("band_hz", "order"), [((0, 2), 1), ((2, 1), 1), ((1, 15), 1), ((1, 2), 0)])
def test_impossible_designs_are_refused(band_hz, order):
    with pytest.raises(ValueError, match="must"):
        bandpass(np.zeros(100), sample_rate_hz=30, band_hz=band_hz, order=order)
