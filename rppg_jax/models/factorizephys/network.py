"""FactorizePhys's layers."""

from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from rppg_jax.models.spacetime import layers
from rppg_jax.models.spacetime.convolution import convolve
from rppg_jax.models.spacetime.layers import Pointwise, Training

Attention = Literal["always", "training", "never"]

WIDTHS = (0, 1, 1, 1, 2, 2, 2, 2, 2, 1, 0)
"""For each layer before the output, which of the three `filters` it has."""

_FLOOR = 1e-6


class FactorizePhysNetwork(nn.Module):
    """Twelve convolutions that shrink normalised differences of frames to one pixel.

    Attributes:
        filters: The three widths.
        big: The form for 128 px, with a third stride and earlier attention. The other takes 72 px.
        attention: When the factorised attention runs. Its weights exist unless `never`.
        steps: Of the factorisation.
        offset: Added to the features and to the mask, once each starts from zero, before they are multiplied.
        residual: Whether that product is added to the features, or replaces them.
        dropout: Share of whole channels dropped after every third layer.
        dtype: What it computes in.
    """

    filters: tuple[int, int, int]
    big: bool
    attention: Attention
    steps: int
    offset: float
    residual: bool
    dropout: float
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, clips: jax.Array, training: Training | None = None) -> jax.Array:
        strided, attended = ((2, 4, 7), 6) if self.big else ((2, 5), 9)
        attends = self.attention == "always" or (self.attention == "training" and (training or self.is_initializing()))
        x = jnp.diff(clips, axis=1)
        x = _standardise(layers.time_last(x), layers.frame_moments(x)).astype(self.dtype)
        for number, width in enumerate(WIDTHS, 1):
            side = 4 if self.big and number == 10 else 3
            kernel = _Kernel((3, side, side, x.shape[1], self.filters[width]), name=f"layer{number}")()
            padded, stride = number == 1 and not self.big, 1 + (number in strided)
            x = _standardise(*convolve(x, kernel, padded=padded, stride=stride, tanh=True))
            if training and not number % 3:
                x *= layers.dropout(jnp.ones_like(x[..., :1, :1, :1]), self.dropout, training)
            if attends and number == attended:
                gated = _Factorised(self.steps, self.offset, name="attention")(x.astype(jnp.float32)).astype(x.dtype)
                x = x + gated if self.residual else gated
        kernel = _Kernel((3, 3, 3, x.shape[1], 1), name="output")()
        return convolve(x.astype(jnp.float32), kernel, padded=False)[0].reshape(len(x), -1)


class _Kernel(nn.Module):
    shape: tuple[int, ...]

    @nn.compact
    def __call__(self) -> jax.Array:
        return self.param("kernel", layers.kernel_init, self.shape)


class _Factorised(nn.Module):
    """Multiplies features by a mask made from their approximation of rank one."""

    steps: int
    offset: float

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        def pointwise(features: int, name: str) -> Pointwise:
            init = nn.initializers.variance_scaling(2.0, "fan_out", "normal")
            return Pointwise(features, use_bias=name == "narrow", kernel_init=init, name=name)

        width, x = x.shape[1], _from_zero(x)
        narrow = jnp.moveaxis(nn.relu(pointwise(width // 2, "narrow")(x)), -1, 2)
        # The paper gives each frame a row. The released weights cut (channels, time, ...) into as many rows as it lies.
        approximation = jax.vmap(self._rank_one)(narrow.reshape(len(x), x.shape[-1], -1)).reshape(narrow.shape)
        mask = pointwise(width, "widen")(nn.relu(pointwise(width // 2, "mix")(jnp.moveaxis(approximation, 2, -1))))
        gated = (x + self.offset) * (_from_zero(mask) + self.offset)
        gated -= gated.mean((2, 3, 4), keepdims=True)
        return _standardise(gated, layers.moments(gated))

    @nn.nowrap
    def _rank_one(self, matrix: jax.Array) -> jax.Array:
        """Factorises by Lee and Seung's multiplicative updates. The gradient passes through the last alone."""

        def update(factor: jax.Array, other: jax.Array, matrix: jax.Array) -> jax.Array:
            return factor * jnp.matmul(other, matrix, precision="highest") / (factor * jnp.sum(other**2) + _FLOOR)

        fixed = jax.lax.stop_gradient(matrix)
        column, row = jnp.full(len(matrix), len(matrix) ** -0.5), jnp.ones(matrix.shape[1])
        for _ in range(self.steps):
            row = update(row, column, fixed)
            column = update(column, row, fixed.T)
        return jnp.outer(column, update(row, column, matrix))


def _from_zero(x: jax.Array) -> jax.Array:
    """Subtracts each clip's least value. It is found by its place, which keeps the gradient safe from rounding."""
    flat = x.reshape(len(x), -1)
    return (flat - jnp.take_along_axis(flat, flat.argmin(1, keepdims=True), 1)).reshape(x.shape)


def _standardise(x: jax.Array, moments: jax.Array) -> jax.Array:
    mean, square = moments[:, 0], moments[:, 1]
    gain = jax.lax.rsqrt(jnp.maximum(square - mean**2, 0) + layers.EPSILON)
    return layers.rescale(x, gain, -mean * gain)
