"""PhysNet's layers."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from rppg_jax.models.spacetime.convolution import halve
from rppg_jax.models.spacetime.layers import NormalisedConvolution, Training, pooled_output, time_last

ENCODER_LAYERS = 9


class PhysNetNetwork(nn.Module):
    """Nine convolutions that shrink the picture sixteen times and time four times, and two that restore time.

    Attributes:
        filters: Channels of the first layer, the second, and all the rest.
        dtype: What it computes in.
    """

    filters: tuple[int, int, int]
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, clips: jax.Array, training: Training | None = None) -> jax.Array:
        x = time_last(clips.astype(self.dtype))
        for number in range(1, ENCODER_LAYERS + 1):
            taps = (1, 5, 5) if number == 1 else (3, 3, 3)
            layer = NormalisedConvolution(
                self.filters[min(number, 3) - 1], taps, pool=number in (1, 3, 5, 7), name=f"encoder{number}"
            )
            x = nn.relu(layer(x, training))
            x = halve(x, -1) if number in (3, 5) else x
        for number in (1, 2):
            spread = jnp.stack([x, jnp.zeros_like(x)], -1).reshape(*x.shape[:-1], -1)
            layer = NormalisedConvolution(self.filters[2], (4, 1, 1), recast=_transposed, name=f"decoder{number}")
            x = nn.elu(layer(spread, training))
        return pooled_output(x)


def _transposed(kernel: jax.Array) -> jax.Array:
    """Returns five centred taps that, on frames with zeros between, act as four of a transposed convolution."""
    return jnp.concatenate([kernel[::-1], jnp.zeros_like(kernel[:1])])
