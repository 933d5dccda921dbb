"""EfficientPhys as a trainable model."""

import dataclasses
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from rppg_jax import runtime
from rppg_jax.models.efficientphys.network import EfficientPhysNetwork
from rppg_jax.models.spacetime.model import ClipModel


@dataclasses.dataclass(frozen=True, kw_only=True)
class EfficientPhys(ClipModel):
    """The defaults are rPPG-Toolbox's. See `ClipModel` and `EfficientPhysNetwork` for the settings."""

    name: str = "efficientphys"
    frames: int = 180
    inputs: Literal["differences", "standardised", "raw"] = "standardised"
    frame_depth: int = 10
    filters: tuple[int, int] = (32, 64)
    dense: int = 128
    dropout: tuple[float, float] = (0.25, 0.5)

    takes_differences: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if min(sizes := (*self.filters, self.dense, self.frame_depth)) < 1:
            raise ValueError(f"filters, dense and frame_depth must be at least 1, not {sizes}")
        if not all(0 <= rate < 1 for rate in self.dropout):
            raise ValueError(f"dropout must be in [0, 1), not {self.dropout}")
        if self.crop.size < 10:
            raise ValueError(f"efficientphys needs at least 10 px, not {self.crop.size}")
        super().__post_init__()

    @property
    def frame_multiple(self) -> int:
        return self.frame_depth

    def module(self, dtype: DTypeLike = jnp.float32) -> EfficientPhysNetwork:
        return EfficientPhysNetwork(self.frame_depth, self.filters, self.dense, self.dropout, dtype)

    def compiler_options(self) -> dict[str, Any]:
        return runtime.compiler_options()

    def clip_loss(self, output: jax.Array, target: jax.Array, valid: jax.Array) -> jax.Array:
        """Returns the mean squared error."""
        return jnp.mean(jnp.where(valid, output - target, 0) ** 2)
