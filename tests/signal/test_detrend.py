import jax
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax.signal.detrend import detrend


def by_definition(x, smoothing):
    x, size = x.astype(np.float64), len(x)
    second = scipy.sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (size - 2, size))
    return x - scipy.sparse.linalg.spsolve((scipy.sparse.identity(size) + smoothing**2 * second.T @ second).tocsc(), x)


@pytest.mark.parametrize("smoothing", [500, 5000])
def test_five_minutes_at_120_hz_are_right_in_float32(smoothing):
    rng = np.random.default_rng(0)
    x = (120 + np.cumsum(rng.normal(0, 0.05, 36000)) + 0.3 * np.sin(np.arange(36000) / 16)).astype(np.float32)
    result = detrend(x, smoothing=smoothing)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, by_definition(x - x.mean(), smoothing), atol=2e-5)


@given(st.integers(3, 300), st.sampled_from([0.5, 50, 100, 500]))
def test_any_length_equals_the_definition_whatever_the_padding_holds(length, smoothing):
    x = np.full((2, 300), np.nan, np.float32)
    x[:, :length] = np.random.default_rng(length).normal(size=(2, length))
    result = np.asarray(detrend(x, smoothing=smoothing, length=length))
    np.testing.assert_allclose(result[:, :length], [by_definition(row[:length], smoothing) for row in x], atol=1e-4)
    assert not result[:, length:].any()


def test_gradient_is_the_same_symmetric_operator():
    x, weights = np.random.default_rng(1).normal(size=(2, 80)).astype(np.float32)
    gradient = jax.jit(jax.grad(lambda row: detrend(row, smoothing=50) @ weights))(x)
    np.testing.assert_allclose(gradient, by_definition(weights, 50), atol=1e-4)


def test_equals_the_toolbox(shared_data):
    reference = np.load(shared_data / "reference" / "toolbox_classical.npz")
    np.testing.assert_allclose(
        detrend(reference["rgb"][:, 1], smoothing=100), reference["green_detrended_lambda100"], atol=1e-4
    )


def test_no_smoothing_is_refused():
    with pytest.raises(ValueError, match="smoothing"):
        detrend(np.zeros(10), smoothing=0)
