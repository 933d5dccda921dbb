"""The times of a waveform's peaks, and their mean rate."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rppg_jax.signal.padding import as_float
from rppg_jax.signal.spectra import vertex

__all__ = ["find_beats", "mean_rate_bpm"]


@functools.partial(jax.jit, static_argnames=("sample_rate_hz", "min_interval_s"))
def find_beats(
    x: ArrayLike, *, sample_rate_hz: float, min_interval_s: float, min_height: ArrayLike = -np.inf
) -> tuple[jax.Array, jax.Array]:
    """Finds the peaks of (..., samples) `x` that are the highest point within `min_interval_s` either side.

    Returns times in seconds and a mask, both shaped like `x`: `times_s[mask]` are the beats, each placed between
    samples by a parabola. Of equal peaks the first counts. The ends, and samples beside a NaN, are never beats.

    Args:
        min_height: Beats must be higher than this. Broadcasts against `x`.
    """
    if not (sample_rate_hz > 0 and min_interval_s >= 0):
        raise ValueError(f"needs a positive sample rate and interval, not {sample_rate_hz} Hz and {min_interval_s} s")
    x = as_float(x)
    size, batch = x.shape[-1], x.ndim - 1
    reach = max(int(min_interval_s * sample_rate_hz), 1)
    edges = [(0, 0)] * batch + [(reach, reach)]
    known = jnp.where(jnp.isnan(x), -jnp.inf, x)
    highest = jax.lax.reduce_window(
        jax.lax.stop_gradient(known), -jnp.inf, jax.lax.max, (1,) * batch + (reach,), (1,) * x.ndim, edges
    )
    around = jnp.pad(known, [(0, 0)] * batch + [(1, 1)], constant_values=-jnp.inf)
    before, after = around[..., :-2], around[..., 2:]
    mask = (x > highest[..., :size]) & (x >= highest[..., -size:]) & (x > min_height)
    mask &= jnp.isfinite(before) & jnp.isfinite(after)
    offset = vertex(*(jnp.where(mask, values, 0) for values in (before, x, after)))
    return (jnp.arange(size) + offset) / sample_rate_hz, mask


@jax.jit
def mean_rate_bpm(times_s: ArrayLike, mask: ArrayLike) -> jax.Array:
    """Returns (...) 60 (beats - 1) / (last - first) over the (..., samples) masked times; NaN with under two beats."""
    count = jnp.sum(mask, -1)
    span_s = jnp.where(mask, times_s, -jnp.inf).max(-1) - jnp.where(mask, times_s, jnp.inf).min(-1)
    return jnp.where(count > 1, 60 * (count - 1) / jnp.where(count > 1, span_s, 1), jnp.nan)
