"""The cheap linear maps on either side of a convolution's matrix products.

Each is written so that XLA fuses it into one vectorised loop, and names its own transpose: the one that JAX would
derive is made of reductions and padding, and is many times slower.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

Matrix = tuple[tuple[int, ...], ...]

TILE = 4
"""Winograd's F(4, 3) (Lavin and Gray 2016) gives this many outputs from 6 products, where the plain sum takes 12."""

FROM_PIXELS: Matrix = (
    (4, 0, -5, 0, 1, 0),
    (0, -4, -4, 1, 1, 0),
    (0, 4, -4, -1, 1, 0),
    (0, -2, -1, 2, 1, 0),
    (0, 2, -1, -2, 1, 0),
    (0, 4, 0, -5, 0, 1),
)
FROM_TAPS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]], np.float32) / 24
TO_PIXELS: Matrix = ((1, 1, 1, 1, 1, 0), (0, 1, -1, 2, -2, 0), (0, 1, 1, 4, 4, 0), (0, 1, -1, 8, -8, 1))


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 2, 3))
def combine(matrix: Matrix, x: jax.Array, axis: int, to: int) -> jax.Array:
    """Multiplies one axis by a small matrix, and moves it."""
    parts = jnp.unstack(x, axis=axis)
    rows = ([factor * part for factor, part in zip(row, parts, strict=True) if factor] for row in matrix)
    return jnp.stack([functools.reduce(jnp.add, terms) for terms in rows], to)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def spread_frames(taps: int, x: jax.Array) -> jax.Array:
    """Maps (groups, ..., time) to (groups, taps, ..., time): the frame that each tap sees, or zeros past the ends."""
    return jnp.stack([_delay(x, taps // 2 - tap) for tap in range(taps)], 1)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def add_frames(taps: int, x: jax.Array) -> jax.Array:
    """Maps (groups, taps, ..., time) to (groups, ..., time), adding each tap's share from the frame that it sees."""
    return functools.reduce(jnp.add, [_delay(x[:, tap], taps // 2 - tap) for tap in range(taps)])


def _delay(x: jax.Array, frames: int) -> jax.Array:
    return jax.lax.pad(x, np.zeros((), x.dtype), [*[(0, 0, 0)] * (x.ndim - 1), (frames, -frames, 0)])


combine.defvjp(
    lambda *arguments: (combine(*arguments), None),
    lambda matrix, axis, to, _, y: (combine(tuple(zip(*matrix, strict=True)), y, to, axis),),
)
spread_frames.defvjp(
    lambda taps, x: (spread_frames(taps, x), None),
    lambda taps, _, y: (functools.reduce(jnp.add, [_delay(y[:, tap], tap - taps // 2) for tap in range(taps)]),),
)
add_frames.defvjp(
    lambda taps, x: (add_frames(taps, x), None),
    lambda taps, _, y: (jnp.stack([_delay(y, tap - taps // 2) for tap in range(taps)], 1),),
)
