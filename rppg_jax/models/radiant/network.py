"""Signal embeddings, a class token, the transformer encoder and the waveform head."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from rppg_jax.models.transformer import Encoder

_MIX_GAIN = 4.0  # These few weights must travel much further than the others, at the same learning rate.


class Network(nn.Module):
    """Maps (signals, channels, samples) tokens and their (signals,) validity to a float32 (outputs,) waveform.

    There is no positional embedding, so the order of the signals does not matter. Several channels are first mixed
    to two, alike at every sample: the embedding stays linear, and its colour weights are learned once, not per sample.
    """

    width: int
    depth: int
    heads: int
    hidden: int
    outputs: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, tokens: jax.Array, valid: jax.Array) -> jax.Array:
        if (channels := tokens.shape[1]) > 1:
            mix = self.param("mix", lambda _: jnp.eye(2, channels) / _MIX_GAIN)
            tokens = (_MIX_GAIN * mix[:, :, None] * tokens[:, None]).sum(2)
        embedded = nn.Dense(self.width, dtype=self.dtype, name="embedding")(tokens.reshape(len(tokens), -1))
        first = self.param("class_token", nn.initializers.zeros, (self.width,))
        x = jnp.concatenate([first[None].astype(self.dtype), embedded])
        x = Encoder(self.depth, self.heads, self.hidden, self.dtype, name="encoder")(x, jnp.append(True, valid))
        head = nn.Dense(self.outputs, dtype=self.dtype, kernel_init=nn.initializers.normal(0.02), name="head")
        return jnp.where(valid.any(), head(x[0]).astype(jnp.float32), 0)
