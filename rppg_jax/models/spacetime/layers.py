"""Layers on (clips, channels, height, width, time), with statistics and dropout that do not depend on the devices."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator

import flax.linen as nn
import jax
import jax.numpy as jnp

from rppg_jax.models.base import BATCH_STATS, Average
from rppg_jax.models.can import layers as can_layers
from rppg_jax.models.spacetime.convolution import convolve, multiply

EPSILON = 1e-5
_MOMENTUM = 0.9

kernel_init = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform")
"""PyTorch's default. Before a normalisation, the kernel's scale sets how far a published learning rate moves it."""


@dataclasses.dataclass(frozen=True)
class Training:
    """What one pass of a network needs in training.

    Attributes:
        keys: (clips,) each clip's own random key.
        average: Over the whole batch, for its statistics.
    """

    keys: jax.Array
    average: Average
    _draws: Iterator[int] = dataclasses.field(default_factory=itertools.count)

    def next_keys(self) -> jax.Array:
        return jax.vmap(jax.random.fold_in, (0, None))(self.keys, next(self._draws))


def dropout(x: jax.Array, rate: float, training: Training | None) -> jax.Array:
    """Drops values of (clips, ...), each clip by its own key."""
    if training is None or not rate:
        return x
    return jax.vmap(lambda clip, key: can_layers.dropout(clip, rate, key))(x, training.next_keys())


def time_last(frames: jax.Array) -> jax.Array:
    """Reorders (clips, time, height, width, channels) for these layers."""
    return frames.swapaxes(1, 4)


def moments(x: jax.Array) -> jax.Array:
    """Returns the float32 (clips, 2, channels) mean and mean square, as `convolve` does."""
    x = x.astype(jnp.float32).reshape(*x.shape[:2], -1)
    return jnp.stack([x.mean(2), jnp.square(x).mean(2)], 1)


def frame_moments(clips: jax.Array) -> jax.Array:
    """Returns `moments` of (clips, time, height, width, channels). Whole frames are added first, which vectorises."""
    frames = clips.reshape(*clips.shape[:2], -1)
    over_time = jnp.stack([frames.mean(1), jnp.square(frames).mean(1)], 1)
    return over_time.reshape(len(clips), 2, -1, clips.shape[-1]).mean(2)


def rescale(x: jax.Array, gain: jax.Array, offset: jax.Array) -> jax.Array:
    """Applies a gain and an offset, each (channels,) or (clips, channels)."""
    return (x * gain[..., None, None, None] + offset[..., None, None, None]).astype(x.dtype)


class BatchNorm(nn.Module):
    """Batch normalisation with PyTorch's constants, as a gain and an offset for the caller to apply."""

    features: int

    def setup(self) -> None:
        self.scale = self.param("scale", nn.initializers.ones, (self.features,))
        self.bias = self.param("bias", nn.initializers.zeros, (self.features,))
        self.mean = self.variable(BATCH_STATS, "mean", jnp.zeros, self.features)
        self.variance = self.variable(BATCH_STATS, "variance", jnp.ones, self.features)

    def __call__(self, measured: jax.Array, training: Training | None) -> tuple[jax.Array, jax.Array]:
        """Takes `moments`, which only training reads."""
        mean, variance = self.mean.value, self.variance.value
        if training is not None:
            mean, square = training.average(measured)
            variance = jnp.maximum(square - mean**2, 0)
            for running, value in ((self.mean, mean), (self.variance, variance)):
                running.value = _MOMENTUM * running.value + (1 - _MOMENTUM) * value
        gain = self.scale * jax.lax.rsqrt(variance + EPSILON)
        return gain, self.bias - mean * gain


class NormalisedConvolution(nn.Module):
    """A padded convolution and batch normalisation, which would cancel any bias.

    Attributes:
        features: Channels out.
        taps: The kernel's time, height and width.
        pool: Whether to keep the largest of each 2x2 pixels. It commutes with a ReLU that follows.
        recast: Makes the kernel to convolve with from the stored one.
    """

    features: int
    taps: tuple[int, int, int] = (3, 3, 3)
    pool: bool = False
    recast: Callable[[jax.Array], jax.Array] | None = None

    @nn.compact
    def __call__(self, x: jax.Array, training: Training | None) -> jax.Array:
        kernel = self.param("kernel", kernel_init, (*self.taps, x.shape[1], self.features))
        norm = BatchNorm(self.features, name="norm")
        # Pooling comes first, on a quarter of the memory. Under a negative scale it must then find the smallest.
        sign = jnp.where(self.pool & (norm.scale < 0), -1.0, 1.0)
        y, measured = convolve(x, (self.recast(kernel) if self.recast else kernel) * sign, padded=True, pool=self.pool)
        gain, offset = norm(measured.at[:, 0].multiply(sign), training)
        return rescale(y, gain * sign, offset)


class Pointwise(nn.Module):
    """A dense layer on the channels of (clips, channels, ...)."""

    features: int
    use_bias: bool = True
    kernel_init: nn.initializers.Initializer = kernel_init

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel = self.param("kernel", self.kernel_init, (x.shape[1], self.features)).astype(x.dtype)
        y = multiply(kernel.T, x.reshape(*x.shape[:2], -1))
        if self.use_bias:
            y += self.param("bias", nn.initializers.zeros, (self.features,)).astype(x.dtype)[:, None]
        return y.reshape(len(x), self.features, *x.shape[2:])


def pooled_output(x: jax.Array) -> jax.Array:
    """Averages over the picture and mixes the channels into float32 (clips, time). Call it from a compact module."""
    return Pointwise(1, name="output")(x.astype(jnp.float32).mean((2, 3)))[:, 0]
