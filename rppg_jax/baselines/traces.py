"""Steps that the classical methods share."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rppg_jax.signal.padding import as_float, masked

PAPER_BAND_HZ = (0.7, 2.5)

TINY = 1e-20
"""Keeps a quotient or a root's gradient finite on a constant trace, and is lost in the rounding of any other."""


def checked(traces: ArrayLike, length: ArrayLike | None) -> tuple[jax.Array, jax.Array]:
    """Returns float (..., 3, samples) traces with zeros for padding, and their length."""
    traces = as_float(traces)
    if traces.ndim < 2 or traces.shape[-2] != 3:
        raise ValueError(f"traces must be (..., 3, samples) with time last, not {traces.shape}")
    length = jnp.asarray(traces.shape[-1] if length is None else length)
    return masked(traces, length), length


def relative(x: jax.Array, length: ArrayLike) -> jax.Array:
    """Returns x / mean(x) - 1 along time: exactly zero for a constant, black included."""
    change = masked(x - x[..., :1], length)
    mean_change = change.sum(-1, keepdims=True) / length
    level = x[..., :1] + mean_change
    return masked(change - mean_change, length) / jnp.where(level > 0, level, 1)


def deviation(x: jax.Array, length: ArrayLike) -> jax.Array:
    """Returns the (..., 1) standard deviation along time."""
    centred = masked(x - masked(x, length).sum(-1, keepdims=True) / length, length)
    return jnp.sqrt((centred**2).sum(-1, keepdims=True) / length + TINY)


def in_windows(
    function: Callable[[jax.Array], jax.Array], x: jax.Array, length: jax.Array, *, size: int, hop: int, taper: bool
) -> jax.Array:
    """Applies `function` to sliding windows of (..., rows, samples) `x`, and averages its overlapping results.

    `function` maps (..., windows, rows, size) to (..., windows, size). The last window ends with the signal, so that no
    sample is left out. A signal shorter than `size` is one window, followed by padding.
    """
    total = x.shape[-1]
    starts, last = jnp.arange(0, max(total - size, 0) + hop, hop), jnp.maximum(length - size, 0)
    index = jnp.minimum(starts, last)[:, None] + jnp.arange(size)
    # Hann, sampled between its zeros: the first and last samples have only one window to come from.
    shape = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2 if taper else np.ones(size)
    weights = (starts < last + hop)[:, None] * jnp.asarray(shape, x.dtype)
    pieces = function(jnp.swapaxes(jnp.take(x, index, -1, mode="clip"), -2, -3))
    sums = jnp.zeros((*pieces.shape[:-2], total), x.dtype).at[..., index].add(pieces * weights)
    cover = jnp.zeros(total, x.dtype).at[index].add(weights)
    return masked(sums / jnp.where(cover > 0, cover, 1), length)
