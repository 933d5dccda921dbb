"""Examples whose pixels travel as stored, in 16 bits, and are resampled and augmented on the device."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rppg_jax.clip import WHITE, Crop
from rppg_jax.models.base import Excerpt, Model

PACKED = "packed pixels"
"""The entry of a compact example that `training.packing` fills. Its other entries are those of `draw`."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class CompactModel(Model):
    """A model whose `example` comes in two halves: the loader runs `draw`, and the device `develop`.

    A subclass that overrides `example` is given float32 pixels in the loader, like any other `Model`.
    """

    @abc.abstractmethod
    def draw(self, excerpt: Excerpt, rng: np.random.Generator | None) -> dict[str, np.ndarray]:
        """Returns the labels and every random choice. Of the crops it may read only the first sample, unmirrored."""

    @abc.abstractmethod
    def develop(self, crops: Mapping[Crop, Any], drawn: Mapping[str, Any]) -> dict[str, Any]:
        """Returns what `loss` takes, from crops as `Excerpt` holds them. It must work in both NumPy and JAX."""

    def example(self, excerpt: Excerpt, rng: np.random.Generator | None) -> dict[str, np.ndarray]:
        return self.develop(excerpt.crops, self.draw(excerpt, rng))


def is_compact(model: Model) -> bool:
    """Whether the two halves stand for the model's `example`."""
    return type(model).example is CompactModel.example


def unpack(model: Model, example: Mapping[str, Any]) -> Mapping[str, jax.Array]:
    """Turns ONE example from the loader into what `model.loss` takes. Any but a compact one is that already."""
    if PACKED not in example:
        return example
    assert isinstance(model, CompactModel)
    packed, views = example[PACKED], []
    for frames in packed["frames"]:
        rows = frames.reshape(len(frames), -1)
        lower, upper = (jnp.take(rows, packed["below"] + i, 0, mode="clip").astype(jnp.float32) for i in (0, 1))
        values = ((lower + packed["share"][:, None] * (upper - lower)) * (1 / WHITE)).reshape(-1, *frames.shape[1:])
        views.append(jnp.where(packed["flip"], values[:, :, ::-1], values) if "flip" in packed else values)
    drawn = {name: values for name, values in example.items() if name != PACKED}
    return model.develop(dict(zip(model.crops, views, strict=True)), drawn)
