"""PhysFormer's layers. Its tokens keep their grid, (clips, channels, height, width, time), throughout."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from rppg_jax.models.spacetime import layers
from rppg_jax.models.spacetime.layers import BatchNorm, NormalisedConvolution, Pointwise, Training

TUBE = 4
"""Side of a token in the stem's pixels, and its length in frames."""


class PhysFormerNetwork(nn.Module):
    """A stem that shrinks the picture eight times, a transformer on tubes of it, and two layers that restore time.

    Attributes:
        width: Channels of a token.
        hidden: Channels inside a block's feed-forward part.
        depth: Blocks.
        heads: Of attention.
        theta: How far queries and keys are differences in time: 0 is a plain convolution.
        temperature: What attention's scores are divided by. It is below the usual root of a head's width, to sharpen.
        dropout: On attention, and on what each half of a block adds.
        dtype: What it computes in.
    """

    width: int
    hidden: int
    depth: int
    heads: int
    theta: float
    temperature: float
    dropout: float
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, clips: jax.Array, training: Training | None = None) -> jax.Array:
        x = layers.time_last(clips.astype(self.dtype))
        for number, (share, taps) in enumerate([(4, (1, 5, 5)), (2, (3, 3, 3)), (1, (3, 3, 3))], 1):
            x = nn.relu(NormalisedConvolution(self.width // share, taps, pool=True, name=f"stem{number}")(x, training))
        x = _Tubes(name="tubes")(x)
        for number in range(1, self.depth + 1):
            block = _Block(self.hidden, self.heads, self.theta, self.temperature, self.dropout, name=f"block{number}")
            x = block(x, training)
        for number in (1, 2):
            layer = NormalisedConvolution(self.width // number, (3, 1, 1), name=f"decoder{number}")
            x = nn.elu(layer(jnp.repeat(x, 2, -1), training))
        return layers.pooled_output(x)


class _Tubes(nn.Module):
    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        width = x.shape[1]
        kernel = self.param("kernel", layers.kernel_init, (TUBE, TUBE, TUBE, width, width)).astype(x.dtype)
        bias = self.param("bias", nn.initializers.zeros, (width,)).astype(x.dtype)
        x = x.reshape(len(x), width, *(part for side in x.shape[2:] for part in (side // TUBE, TUBE)))
        return jnp.einsum("niarbcte,ercio->noabt", x, kernel) + bias[:, None, None, None]


class _Block(nn.Module):
    hidden: int
    heads: int
    theta: float
    temperature: float
    dropout: float

    @nn.compact
    def __call__(self, x: jax.Array, training: Training | None) -> jax.Array:
        width, drop = x.shape[1], functools.partial(layers.dropout, rate=self.dropout, training=training)
        layer_norm = functools.partial(nn.LayerNorm, dtype=x.dtype, reduction_axes=1, feature_axes=1)
        differing = functools.partial(NormalisedConvolution, width, recast=self._with_difference)

        y = layer_norm(name="attention_norm")(x)
        parts = differing(name="query")(y, training), differing(name="key")(y, training)
        query, key, value = (
            part.reshape(len(x), self.heads, width // self.heads, -1)
            for part in (*parts, Pointwise(width, use_bias=False, name="value")(y))
        )
        attention = nn.softmax(((query / self.temperature).mT @ key).astype(jnp.float32)).astype(x.dtype)
        y = (value @ drop(attention).mT).reshape(x.shape)
        x += drop(Pointwise(width, kernel_init=nn.initializers.glorot_uniform(), name="mix")(y))

        y = nn.elu(
            NormalisedConvolution(self.hidden, (1, 1, 1), name="expand")(layer_norm(name="local_norm")(x), training)
        )
        y = nn.elu(_Depthwise(name="local")(y, training))
        return x + drop(NormalisedConvolution(width, (1, 1, 1), name="contract")(y, training))

    @nn.nowrap
    def _with_difference(self, kernel: jax.Array) -> jax.Array:
        """Takes a share of the centre value off each value of the frames before and after, through the centre tap."""
        return kernel.at[1, 1, 1].add(-self.theta * (kernel[0] + kernel[2]).sum((0, 1)))


class _Depthwise(nn.Module):
    """A normalised 3x3x3 convolution of each channel on its own."""

    @nn.compact
    def __call__(self, x: jax.Array, training: Training | None) -> jax.Array:
        channels, height, width, time = x.shape[1:]
        kernel = self.param("kernel", layers.kernel_init, (3, 3, 3, 1, channels)).astype(x.dtype)
        padded = jnp.pad(x, [(0, 0), (0, 0), (1, 1), (1, 1), (1, 1)])
        terms = (
            padded[:, :, row : row + height, column : column + width, frame : frame + time]
            * kernel[frame, row, column].reshape(-1, 1, 1, 1)
            for frame, row, column in np.ndindex(3, 3, 3)
        )
        y = functools.reduce(jnp.add, terms)
        return layers.rescale(y, *BatchNorm(channels, name="norm")(layers.moments(y), training))
