"""FactorizePhys as a trainable model."""

import dataclasses
from typing import ClassVar, Literal

import jax.numpy as jnp
from jax.typing import DTypeLike

from rppg_jax.models.factorizephys.network import Attention, FactorizePhysNetwork
from rppg_jax.models.spacetime.model import ClipModel

SIZE, BIG_SIZE = 72, 128
_MAX_STEPS = 64


@dataclasses.dataclass(frozen=True, kw_only=True)
class FactorizePhys(ClipModel):
    """The defaults are rPPG-Toolbox's. See `ClipModel` and `FactorizePhysNetwork`; a crop of 128 px means `big`."""

    name: str = "factorizephys"
    frames: int = 160
    inputs: Literal["differences", "standardised", "raw"] = "raw"
    target: Literal["differences", "waveform"] = "waveform"
    filters: tuple[int, int, int] = (8, 12, 16)
    attention: Attention = "always"
    steps: int = 4
    offset: float = 1.0
    residual: bool = True
    dropout: float = 0.1

    takes_differences: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.crop.size not in (SIZE, BIG_SIZE):
            raise ValueError(f"factorizephys shrinks {SIZE} or {BIG_SIZE} px to one pixel, not {self.crop.size}")
        if min(self.filters) < 2 or not 0 <= self.steps <= _MAX_STEPS or not 0 <= self.dropout < 1:
            given = self.filters, self.steps, self.dropout
            raise ValueError(f"filters must be at least 2, steps 0-{_MAX_STEPS} and dropout in [0, 1), not {given}")

    @property
    def frame_multiple(self) -> int:
        return 1

    def module(self, dtype: DTypeLike = jnp.float32) -> FactorizePhysNetwork:
        big = self.crop.size == BIG_SIZE
        return FactorizePhysNetwork(
            self.filters, big, self.attention, self.steps, self.offset, self.residual, self.dropout, dtype
        )
