"""PhysFormer as a trainable model, with its loss on the spectrum."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from rppg_jax import runtime
from rppg_jax.clip import Crop
from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.models.base import BATCH_STATS, Params
from rppg_jax.models.physformer.network import TUBE, PhysFormerNetwork
from rppg_jax.models.spacetime.model import ClipModel, centred

_RATES_BPM = np.arange(40, 180)
_MAX_DEPTH = 96


@dataclasses.dataclass(frozen=True, kw_only=True)
class PhysFormer(ClipModel):
    """The defaults are rPPG-Toolbox's. See `ClipModel` and `PhysFormerNetwork` for the other settings.

    Attributes:
        spectrum_weight: Of the two losses on the spectrum, beside one minus the correlation.
        l2: Each weight times this is added to its gradient, as by the `weight_decay` of PyTorch's Adam.
    """

    name: str = "physformer"
    frames: int = 160
    crop: Crop = Crop("first", 128, 1.5)  # noqa: RUF009 (it is frozen)
    width: int = 96
    hidden: int = 144
    depth: int = 12
    heads: int = 4
    theta: float = 0.7
    temperature: float = 2.0
    dropout: float = 0.1
    spectrum_weight: float = 1.0
    l2: float = 5e-5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.crop.size % (8 * TUBE):
            raise ValueError(f"physformer needs a multiple of {8 * TUBE} px, not {self.crop.size}")
        if min(self.hidden, self.heads) < 1 or not 1 <= self.depth <= _MAX_DEPTH:
            sizes = self.hidden, self.heads, self.depth
            raise ValueError(f"hidden and heads must be at least 1, and depth 1-{_MAX_DEPTH}, not {sizes}")
        if self.width < 4 or self.width % self.heads:
            raise ValueError(f"width must be at least 4 and a multiple of the {self.heads} heads, not {self.width}")
        if self.temperature <= 0 or not 0 <= self.dropout < 1 or min(self.spectrum_weight, self.l2) < 0:
            raise ValueError("temperature must be above 0, dropout in [0, 1), and spectrum_weight and l2 at least 0")

    @property
    def frame_multiple(self) -> int:
        return TUBE

    def module(self, dtype: DTypeLike = jnp.float32) -> PhysFormerNetwork:
        return PhysFormerNetwork(
            self.width, self.hidden, self.depth, self.heads, self.theta, self.temperature, self.dropout, dtype
        )

    def compiler_options(self) -> dict[str, Any]:
        # XLA's older emitters compile in about half the time, which counts with twelve blocks.
        return runtime.usable_options({"xla_cpu_use_fusion_emitters": False})

    def clip_loss(self, output: jax.Array, target: jax.Array, valid: jax.Array) -> jax.Array:
        """Adds the spectrum's cross-entropy with the true rate, and its divergence from a bell of 1 bpm around it."""
        logits = jax.nn.log_softmax(_spectrum(centred(output, valid)))
        rate = jnp.argmax(_spectrum(centred(target, valid)))
        log_bell = jax.scipy.stats.norm.logpdf(jnp.arange(len(_RATES_BPM)) - rate)
        on_spectrum = jnp.sum(jnp.exp(log_bell) * (log_bell - logits)) - logits[rate]
        weight = jnp.where(target.any(), self.spectrum_weight * valid.mean(), 0)
        return super().clip_loss(output, target, valid) + weight * on_spectrum

    def batch_loss(
        self, params: Params, examples: Mapping[str, jax.Array], *arguments: Any, **options: Any
    ) -> tuple[jax.Array, dict[str, jax.Array], Params]:
        losses, metrics, statistics = super().batch_loss(params, examples, *arguments, **options)
        learned = jax.tree.leaves({name: group for name, group in params.items() if name != BATCH_STATS})
        penalty = 0.5 * self.l2 * sum(jnp.sum(values**2) for values in learned)
        # It moves the weights, but stays out of the loss that checkpoints are ranked by.
        return losses + (penalty - jax.lax.stop_gradient(penalty)), metrics, statistics


def _spectrum(x: jax.Array) -> jax.Array:
    """Returns each whole rate's share of the power of (frames,) under a Hann window."""
    angles = 2 * np.pi * np.outer(_RATES_BPM / 60, np.arange(len(x)) / SAMPLE_RATE_HZ)
    waves = (np.stack([np.cos(angles), np.sin(angles)]) * np.hanning(len(x))).astype(np.float32)
    power = jnp.sum(jnp.matmul(waves, x, precision="highest") ** 2, 0)
    return power / (power.sum() + 1e-12)
