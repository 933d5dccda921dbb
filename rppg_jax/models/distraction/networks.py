"""The learned denoisers. Each maps (..., time, inputs) to a (..., time) waveform."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from rppg_jax.models.transformer import Encoder

ATTENTION_HEADS = 4


class Lstm(nn.Module):
    """One direction of one layer, on (time, ..., inputs). Gates are ordered input, forget, cell, output."""

    width: int
    reverse: bool = False
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        # One large product outside the loop is much cheaper than a small one at each step.
        driven = nn.Dense(4 * self.width, dtype=self.dtype, kernel_init=nn.initializers.glorot_uniform(), name="input")(
            x
        )
        shape = (self.width, 4 * self.width)
        kernel = self.param("recurrent", nn.initializers.glorot_uniform(), shape).astype(self.dtype)

        def step(state: tuple[jax.Array, jax.Array], drive: jax.Array) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
            cell, hidden = state
            enter, keep, candidate, leave = jnp.split(drive + hidden @ kernel, 4, -1)
            cell = nn.sigmoid(keep + 1) * cell + nn.sigmoid(enter) * jnp.tanh(candidate)  # It starts out remembering.
            hidden = nn.sigmoid(leave) * jnp.tanh(cell)
            return (cell, hidden), hidden

        rest = jnp.zeros_like(driven[0, ..., : self.width])
        return jax.lax.scan(step, (rest, rest), driven, reverse=self.reverse)[1]


class BidirectionalLstm(nn.Module):
    """The paper's denoiser: `depth` layers of `width` units in each direction, and a linear output."""

    width: int = 128
    depth: int = 2
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        x = jnp.moveaxis(x, -2, 0)
        for layer in range(self.depth):
            forward = Lstm(self.width, False, self.dtype, name=f"forward_{layer}")(x)
            x = jnp.concatenate([forward, Lstm(self.width, True, self.dtype, name=f"backward_{layer}")(x)], -1)
        return jnp.moveaxis(nn.Dense(1, dtype=self.dtype, name="output")(x)[..., 0], 0, -1).astype(jnp.float32)


class Transformer(nn.Module):
    """Self-attention over the samples of a window, each embedded with its neighbours and a sinusoidal position."""

    width: int = 128
    depth: int = 2
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        time = x.shape[-2]
        # A lone sample has no slope or phase for attention to match.
        padded = jnp.pad(x, [(0, 0)] * (x.ndim - 2) + [(4, 4), (0, 0)])
        x = jnp.concatenate([padded[..., tap : tap + time, :] for tap in range(9)], -1)
        angles = np.outer(np.arange(time), np.geomspace(1, 1 / time, self.width // 2))
        positions = np.concatenate([np.sin(angles), np.cos(angles)], -1).astype(self.dtype)
        x = nn.Dense(self.width, dtype=self.dtype, name="embedding")(x) + positions
        x = Encoder(self.depth, ATTENTION_HEADS, 2 * self.width, self.dtype, name="encoder")(x)
        return nn.Dense(1, dtype=self.dtype, name="output")(x)[..., 0].astype(jnp.float32)
