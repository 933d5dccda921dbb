"""EfficientPhys's layers, in its convolutional form."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from rppg_jax.models.can import layers as can_layers
from rppg_jax.models.spacetime import convolution
from rppg_jax.models.spacetime.layers import BatchNorm, Training, dropout, frame_moments, kernel_init


class EfficientPhysNetwork(nn.Module):
    """TS-CAN's motion branch on normalised differences of frames, with masks made from its own features.

    Attributes:
        frame_depth: Frames in a window, within which channels are shifted.
        filters: Widths of the first and the second pair of convolutions.
        dense: Width of the head.
        dropout: Rates after pooling and in the head.
        dtype: What it computes in.
    """

    frame_depth: int
    filters: tuple[int, int]
    dense: int
    dropout: tuple[float, float]
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, clips: jax.Array, training: Training | None = None) -> jax.Array:
        x = jnp.diff(clips, axis=1)
        gain, offset = BatchNorm(x.shape[-1], name="norm")(frame_moments(x), training)
        x = (x * gain + offset).reshape(len(x), -1, self.frame_depth, *x.shape[2:])
        if training is None and convolution.on_cpu():
            # One window at a time stays in the cache.
            scan = nn.scan(
                lambda module, _, window: (None, module._on_windows(window, None)),
                variable_broadcast="params",
                split_rngs={"params": False},
            )
            return scan(self, None, x.reshape(-1, *x.shape[2:]))[1].reshape(len(x), -1)
        return self._on_windows(x, training).reshape(len(x), -1)

    @nn.nowrap
    def _on_windows(self, x: jax.Array, training: Training | None) -> jax.Array:
        def dense(features: int, name: str) -> nn.Dense:
            return nn.Dense(features, dtype=self.dtype, kernel_init=kernel_init, name=name)

        for stage, width in enumerate(self.filters):
            for number, padded in ((2 * stage + 1, True), (2 * stage + 2, False)):
                layer = can_layers.Convolution(width, padded, dtype=self.dtype, name=f"motion{number}")
                x = layer(can_layers.temporal_shift(x))
            mask = can_layers.attention_mask(dense(1, f"attention{stage + 1}")(x))
            x = dropout(can_layers.average_pool(x * mask.astype(x.dtype), in_time=False), self.dropout[0], training)
        x = jnp.tanh(dense(self.dense, "hidden")(x.reshape(*x.shape[:-3], -1)))
        return dense(1, "output")(dropout(x, self.dropout[1], training)).astype(jnp.float32)
