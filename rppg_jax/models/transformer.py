"""A transformer encoder, as in the Vision Transformer (Dosovitskiy et al. 2021)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike


class Block(nn.Module):
    """Self-attention, then a GELU network, each normalised first and added to its input."""

    heads: int
    hidden: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array, mask: jax.Array | None) -> jax.Array:
        attention = nn.MultiHeadDotProductAttention(self.heads, dtype=self.dtype, name="attention")
        x += attention(nn.LayerNorm(dtype=self.dtype, name="attention_norm")(x), mask=mask)
        hidden = nn.Dense(self.hidden, dtype=self.dtype, name="expand")(nn.LayerNorm(dtype=self.dtype, name="norm")(x))
        return x + nn.Dense(x.shape[-1], dtype=self.dtype, name="contract")(nn.gelu(hidden))


class Encoder(nn.Module):
    """Maps (..., tokens, width) to the same. Tokens where the (..., tokens) `valid` is false affect no other."""

    depth: int
    heads: int
    hidden: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array, valid: jax.Array | None = None) -> jax.Array:
        mask = None if valid is None else valid[..., None, None, :]
        for index in range(self.depth):
            x = Block(self.heads, self.hidden, self.dtype, name=f"block_{index}")(x, mask)
        return nn.LayerNorm(dtype=self.dtype, name="norm")(x)
