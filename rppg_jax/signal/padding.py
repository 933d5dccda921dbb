"""Padding signals to a few fixed sizes, so that a new length is not a new compilation.

Functions that take a `length` treat only that many leading samples as the signal, give for them what they would give
without the padding, and return zeros after them. `length` may be traced, and is shared by the whole batch.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

__all__ = ["pad", "padded_size"]


def padded_size(length: int, smallest: int = 1024) -> int:
    """Returns the first of `smallest` times 1, 4, 16 and so on that holds `length` samples."""
    size = smallest
    while size < length:
        size *= 4
    return size


def pad(x: np.ndarray, size: int | None = None) -> np.ndarray:
    """Returns (..., samples) `x` as float32 with zeros appended up to `size`, by default `padded_size(samples)`."""
    padded = np.zeros((*x.shape[:-1], padded_size(x.shape[-1]) if size is None else size), np.float32)
    padded[..., : x.shape[-1]] = x
    return padded


def masked(x: jax.Array, length: ArrayLike) -> jax.Array:
    """Returns (..., samples) `x` with zeros from `length` on, whatever was there."""
    return jnp.where(jnp.arange(x.shape[-1]) < length, x, 0)


def as_float(x: ArrayLike) -> jax.Array:
    """Returns `x` in at least float32."""
    x = jnp.asarray(x)
    return x.astype(jnp.promote_types(x.dtype, jnp.float32))
