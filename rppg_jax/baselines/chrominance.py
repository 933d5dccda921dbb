"""CHROM and POS: two colour differences, mixed in short windows so that what motion adds to both cancels."""

import functools
import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from rppg_jax.baselines.traces import PAPER_BAND_HZ, checked, deviation, in_windows, relative
from rppg_jax.signal.filters import bandpass

__all__ = ["chrom", "pos"]


@functools.partial(jax.jit, static_argnames=("sample_rate_hz", "band_hz", "window_s"))
def chrom(
    traces: ArrayLike,
    *,
    sample_rate_hz: float,
    band_hz: tuple[float, float] = PAPER_BAND_HZ,
    window_s: float = 1.6,
    length: ArrayLike | None = None,
) -> jax.Array:
    """Returns the (..., samples) CHROM pulse of (..., 3, samples) traces (de Haan and Jeanne 2013)."""
    traces, length = checked(traces, length)
    hop = math.ceil(window_s * sample_rate_hz / 2 - 1e-9)
    filled = jnp.minimum(length, 2 * hop)

    def mix(windows: jax.Array) -> jax.Array:
        red, green, blue = jnp.moveaxis(relative(windows, filled), -2, 0)
        differences = jnp.stack([3 * red - 2 * green, 1.5 * red + green - 1.5 * blue])
        x, y = bandpass(differences, sample_rate_hz=sample_rate_hz, band_hz=band_hz, order=3, length=filled)
        return x - deviation(x, filled) / deviation(y, filled) * y

    return in_windows(mix, traces, length, size=2 * hop, hop=hop, taper=True)


@functools.partial(jax.jit, static_argnames=("sample_rate_hz", "window_s"))
def pos(
    traces: ArrayLike, *, sample_rate_hz: float, window_s: float = 1.6, length: ArrayLike | None = None
) -> jax.Array:
    """Returns the (..., samples) plane-orthogonal-to-skin pulse of (..., 3, samples) traces (Wang et al. 2017)."""
    traces, length = checked(traces, length)
    size = math.ceil(window_s * sample_rate_hz - 1e-9)
    filled = jnp.minimum(length, size)

    def mix(windows: jax.Array) -> jax.Array:
        red, green, blue = jnp.moveaxis(relative(windows, filled), -2, 0)
        x, y = green - blue, green + blue - 2 * red
        return -(x + deviation(x, filled) / deviation(y, filled) * y)

    return in_windows(mix, traces, length, size=size, hop=1, taper=False)
