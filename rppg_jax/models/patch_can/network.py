"""The network: patches gated by appearance, attention pooling, and gated convolutions in time.

Nearly all of the work is dense matrix products, which every backend runs well. It steps two frames at a time.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from rppg_jax.models.patch_can.inputs import FLOW_STRIDE, Inputs

_HEADS = 4


def _shift(x: jax.Array, steps: int) -> jax.Array:
    """Returns x[t + steps] at each t, and zeros beyond the ends."""
    padding = [(-steps, steps, 0)] + [(0, 0, 0)] * (x.ndim - 1)
    return jax.lax.pad(x, jnp.zeros((), x.dtype), padding)


def _patches(x: jax.Array) -> jax.Array:
    """Folds each 2x2 block of (..., side, side, channels) into the channels."""
    *batch, side, _, channels = x.shape
    blocks = x.reshape(*batch, side // 2, 2, side // 2, 2 * channels).swapaxes(-2, -3)
    return blocks.reshape(*batch, side // 2, side // 2, 4 * channels)


class Describe(nn.Module):
    """Turns (cells, features) statistics of a window into descriptors that know their place and the whole."""

    width: int
    dtype: DTypeLike

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        place = self.param("place", nn.initializers.normal(0.1), (len(x), self.width)).astype(self.dtype)
        x = nn.gelu(nn.Dense(self.width, dtype=self.dtype)(x) + place)
        whole = nn.Dense(self.width, dtype=self.dtype)(x.mean(0))
        return nn.gelu(nn.Dense(self.width, dtype=self.dtype)(x) + whole)


class Gated(nn.Module):
    """Maps (steps, cells, channels) linearly, with each cell's outputs scaled by its (cells, features) descriptor."""

    width: int
    dtype: DTypeLike

    @nn.compact
    def __call__(self, x: jax.Array, descriptors: jax.Array) -> jax.Array:
        gate = 1 + nn.Dense(self.width, dtype=self.dtype, kernel_init=nn.initializers.normal(0.02))(descriptors)
        return nn.soft_sign(nn.Dense(self.width, dtype=self.dtype)(x) * gate / 2) * 2


class Pool(nn.Module):
    """Averages (steps, cells, channels) over the cells, with attention heads that each weigh a share of the channels.

    Attention follows a cell's descriptor, and how restless the cell is at the moment. Returns the average under the
    attention, the average under its inverse, and the (steps, cells, heads) attention.
    """

    dtype: DTypeLike
    attention: bool = True

    @nn.compact
    def __call__(self, x: jax.Array, descriptors: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        steps, cells, channels = x.shape
        logits = jnp.zeros((steps, cells, _HEADS), self.dtype)
        if self.attention:
            unrest = nn.Dense(_HEADS, dtype=self.dtype, kernel_init=nn.initializers.zeros)(x**2)
            logits = sum((_shift(unrest, step) for step in range(-3, 4)), logits) / 4
            logits += nn.Dense(_HEADS, dtype=self.dtype)(descriptors)
        weights = nn.softmax(logits, axis=1)
        inverse = nn.softmax(-logits, axis=1)
        attended, ignored = ((x * jnp.repeat(w, channels // _HEADS, -1)).sum(1) for w in (weights, inverse))
        return attended, ignored, weights


class Temporal(nn.Module):
    """Residual gated convolutions over (steps, channels), each also gated by the power over the whole window."""

    width: int
    dilations: tuple[int, ...]
    dtype: DTypeLike

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        x = nn.Dense(self.width, dtype=self.dtype)(x)
        for dilation in self.dilations:
            power = (x.astype(jnp.float32) ** 2).mean(0) + 1e-3
            scaled = x * jax.lax.rsqrt(power.mean()).astype(x.dtype)
            taps = jnp.concatenate([_shift(scaled, dilation * tap) for tap in range(-2, 3)], -1)
            value, gate = jnp.split(nn.Dense(2 * self.width, dtype=self.dtype)(taps), 2, -1)
            whole = nn.Dense(self.width, dtype=self.dtype, kernel_init=nn.initializers.zeros)(jnp.log(power))
            x += 0.5 * value * nn.sigmoid(gate + whole)
        return x


class Output(nn.Module):
    """Returns (frames, 2) from (frames / stride, channels): a waveform, and the logit of its quality."""

    stride: int
    dtype: DTypeLike

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        wave = nn.Dense(self.stride, dtype=self.dtype, kernel_init=nn.initializers.normal(0.03))(x).reshape(-1)
        power = sum(_shift(x**2, step) for step in range(-6, 7, 2)) / 7
        evidence = jnp.concatenate([jnp.log(power + 0.1), jnp.broadcast_to(x.mean(0), x.shape)], -1)
        quality = nn.Dense(1, dtype=self.dtype)(nn.gelu(nn.Dense(24, dtype=self.dtype)(evidence)))
        return jnp.stack([wave, jnp.repeat(quality[:, 0], self.stride)], -1).astype(jnp.float32)


class Network(nn.Module):
    """Maps one window's `Inputs` to (frames, 4): the pulse, the slope of breathing, and after each its quality logit.

    See `PatchCan` for the options.
    """

    widths: tuple[int, int, int]
    dilations: tuple[int, ...]
    temporal_shift: bool
    attention: bool
    noise_reference: bool
    shoulders: bool
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: Inputs) -> jax.Array:
        steps, dtype = len(inputs.change) // 2, self.dtype
        fine = Describe(32, dtype)(_patches(inputs.appearance).reshape(64, -1))
        coarse = Describe(48, dtype)(_patches(fine.reshape(8, 8, -1)).reshape(16, -1))
        body = Describe(32, dtype)(inputs.body)

        x = _patches(inputs.change).reshape(steps, 2, 64, -1)
        x = Gated(self.widths[0], dtype)(jnp.concatenate([x[:, 0], x[:, 1]], -1), fine)
        x = _patches(x.reshape(steps, 8, 8, -1)).reshape(steps, 16, -1)
        if self.temporal_shift:
            # By a channel's place within its patch, so that all four patches of a cell are treated alike.
            group = jnp.arange(x.shape[-1]) % self.widths[0] % 4
            x = jnp.where(group == 0, _shift(x, 1), jnp.where(group == 1, _shift(x, -1), x))
        pooled, ignored, attention = Pool(dtype, self.attention)(Gated(self.widths[1], dtype)(x, coarse), coarse)
        self.sow("intermediates", "attention", attention)
        streams = [2 * pooled]
        if self.noise_reference:
            surround = inputs.surround.reshape(steps, 2, 16, 3).swapaxes(1, 2).reshape(steps, 16, 6)
            streams += [ignored / 2, Pool(dtype)(Gated(16, dtype)(surround, body), body)[0] / 2]
        trunk = Temporal(self.widths[2], self.dilations, dtype)(jnp.concatenate(streams, -1))

        # Breathing shows in the pulse too, but must not pull the pulse's features its way.
        slow = jax.lax.stop_gradient(jnp.concatenate([trunk / 4, pooled], -1))
        streams = [slow.reshape(2 * steps // FLOW_STRIDE, FLOW_STRIDE // 2, -1).mean(1)]
        if self.shoulders:
            streams += Pool(dtype)(Gated(32, dtype)(inputs.flow, body), body)[:2]
        breath = Temporal(32, (1, 2, 4, 8), dtype)(jnp.concatenate(streams, -1))
        return jnp.concatenate([Output(2, dtype)(trunk), Output(FLOW_STRIDE, dtype)(breath)], -1)
