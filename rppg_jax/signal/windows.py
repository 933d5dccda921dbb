"""Cutting a signal into overlapping windows, and adding them back together."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

__all__ = ["frame", "hann", "overlap_add"]


@functools.partial(jax.jit, static_argnames=("size", "hop"))
def frame(x: ArrayLike, *, size: int, hop: int) -> jax.Array:
    """Returns the whole windows of (..., samples) `x` as (..., windows, size). Window i starts at sample i * hop."""
    x = jnp.asarray(x)
    if not (1 <= size <= x.shape[-1] and hop >= 1):
        raise ValueError(f"size must be from 1 to the {x.shape[-1]} samples and hop at least 1; got {size} and {hop}")
    return jnp.take(x, _indices(1 + (x.shape[-1] - size) // hop, size, hop), -1, mode="clip")


@functools.partial(jax.jit, static_argnames="hop")
def overlap_add(frames: ArrayLike, *, hop: int) -> jax.Array:
    """Sums (..., windows, size) `frames`, placed as `frame` cut them, into (..., (windows - 1) * hop + size).

    No taper is applied and the sum is not divided by the overlap.
    """
    if hop < 1:
        raise ValueError(f"hop must be at least 1, not {hop}")
    frames = jnp.asarray(frames)
    *batch, count, size = frames.shape
    return jnp.zeros((*batch, (count - 1) * hop + size), frames.dtype).at[..., _indices(count, size, hop)].add(frames)


def hann(size: int) -> np.ndarray:
    """Returns the periodic Hann taper, which sums to 1 at a hop of half an even `size`."""
    return (0.5 - 0.5 * np.cos(2 * np.pi * np.arange(size) / size)).astype(np.float32)


def _indices(count: int, size: int, hop: int) -> jax.Array:
    return hop * jnp.arange(count)[:, None] + jnp.arange(size)
