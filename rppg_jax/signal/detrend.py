"""Smoothness-priors detrending (Tarvainen, Ranta-aho and Karjalainen 2002)."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rppg_jax.signal.padding import as_float, masked

__all__ = ["detrend"]

_Pair = tuple[jax.Array, jax.Array]


def detrend(x: ArrayLike, *, smoothing: float, length: ArrayLike | None = None) -> jax.Array:
    """Returns (..., samples) `x` less the trend that minimises |x - trend|^2 + smoothing^2 |second differences|^2.

    The trend's normal equations have a condition number of 16 smoothing^2, too much for float32. The same trend is the
    Kalman smoother of an integrated random walk, which is well conditioned and takes linear time, so that is used.

    Args:
        smoothing: Tarvainen's lambda. The response is a half at about sample rate / (2 pi sqrt(smoothing)).
        length: Samples before the padding; see `rppg_jax.signal.padding`.
    """
    if not 0 < smoothing < np.inf:
        raise ValueError(f"smoothing must be positive and finite, not {smoothing}")
    size = np.shape(x)[-1]
    return _residual(x, _gains(float(smoothing), size), size if length is None else length)


@functools.lru_cache(maxsize=16)
def _gains(smoothing: float, size: int) -> np.ndarray:
    """Returns (steps, 3) level gains, slope gains and inverse innovation variances, up to where they stop changing."""
    level, cross, slope = 1e8, 0.0, 1e8  # Nothing is known of the first level and slope.
    rows = []
    for _ in range(min(size, 32 + int(20 * smoothing**0.5))):
        weight = 1 / (level + 1)
        rows.append(((level + cross) * weight, cross * weight, weight))
        level, cross, slope = level * weight, cross * weight, slope - cross * cross * weight
        level, cross, slope = level + 2 * cross + slope, cross + slope, slope + smoothing**-2
    return np.array(rows)


@jax.jit
def _residual(x: jax.Array, gains: jax.Array, length: jax.Array) -> jax.Array:
    x = as_float(x)
    gains = jnp.take(gains.astype(x.dtype), jnp.arange(x.shape[-1]), 0, mode="clip")

    # Working on steps and prediction errors keeps a large offset or drift out of the rounding.
    def predict(state: _Pair, inputs: _Pair) -> tuple[_Pair, jax.Array]:
        (error, slope), (rise, (level_gain, slope_gain, weight)) = state, inputs
        return (rise - slope + error - level_gain * error, slope + slope_gain * error), weight * error

    def smooth(state: _Pair, inputs: _Pair) -> tuple[_Pair, jax.Array]:
        (level, slope), (error, (level_gain, slope_gain, _)) = state, inputs
        residual = error - level_gain * level - slope_gain * slope
        return (level + residual, level + slope), residual

    rest = (jnp.zeros(x.shape[:-1], x.dtype),) * 2
    rises = masked(jnp.diff(x, append=x[..., -1:]), length - 1)
    errors = jax.lax.scan(predict, rest, (jnp.moveaxis(rises, -1, 0), gains))[1]
    errors = jnp.moveaxis(masked(jnp.moveaxis(errors, 0, -1), length), -1, 0)
    return jnp.moveaxis(jax.lax.scan(smooth, rest, (errors, gains), reverse=True)[1], 0, -1)
