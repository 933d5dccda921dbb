"""PhysNet as a trainable model."""

import dataclasses

import jax.numpy as jnp
from jax.typing import DTypeLike

from rppg_jax.models.physnet.network import PhysNetNetwork
from rppg_jax.models.spacetime.model import ClipModel


@dataclasses.dataclass(frozen=True, kw_only=True)
class PhysNet(ClipModel):
    """The defaults are rPPG-Toolbox's. See `ClipModel` and `PhysNetNetwork` for the settings."""

    name: str = "physnet"
    frames: int = 128
    filters: tuple[int, int, int] = (16, 32, 64)

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.filters) < 1 or self.crop.size < 16:
            raise ValueError(f"physnet needs filters above 0 and at least 16 px, not {self.filters, self.crop.size}")

    @property
    def frame_multiple(self) -> int:
        return 4

    def module(self, dtype: DTypeLike = jnp.float32) -> PhysNetNetwork:
        return PhysNetNetwork(self.filters, dtype)
