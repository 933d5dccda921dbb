"""A CAN, inverse-mask noise pooling and a denoiser for each vital sign, as one model."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from rppg_jax.clip import Crop
from rppg_jax.errors import InputError
from rppg_jax.method import SAMPLE_RATE_HZ, Method, Waveforms
from rppg_jax.models.base import Average, Excerpt, Model, Params
from rppg_jax.models.can.model import Can
from rppg_jax.models.distraction.conditioning import Conditioning
from rppg_jax.models.distraction.disturbing import disturb
from rppg_jax.models.distraction.encoding import SpanEncoder, encode, to_signals
from rppg_jax.models.distraction.heads import Head, cut, denoise
from rppg_jax.models.distraction.pooling import Masking
from rppg_jax.recording import Recording
from rppg_jax.signal.precision import full_precision

__all__ = ["Distraction", "DistractionOutput"]


class DistractionOutput(NamedTuple):
    """What `Distraction.apply` computes.

    Attributes:
        waveforms: For each task, (frames,) denoised.
        signals: For each task, (4, frames) conditioned: red, green and blue noise, then the encoder's estimate.
        attention: (windows, frame_depth or 1, height, width), the encoder's first mask.
    """

    waveforms: dict[str, jax.Array]
    signals: dict[str, jax.Array]
    attention: jax.Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class Distraction(Model):
    """Inverse-attention denoising. The defaults are the paper's.

    Its parameters are `encoder`, which training leaves as it is, and one entry for each learned head.

    Attributes:
        encoder: Any CAN. It decides the crop, and which of the two heads are used.
        disturbed: Share of the pulse head's training windows that get a further disturbance; see `disturb`.
    """

    name: str = "distraction"
    encoder: Can = Can(name="2d_can")  # noqa: RUF009 (it is frozen)
    masking: Masking = dataclasses.field(default_factory=Masking)
    conditioning: Conditioning = dataclasses.field(default_factory=Conditioning)
    pulse: Head = dataclasses.field(default_factory=Head)
    breathing: Head = dataclasses.field(default_factory=Head)
    disturbed: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.disturbed <= 1:
            raise ValueError(f"disturbed must be from 0 to 1, not {self.disturbed}")
        if self.disturbed and not (self.conditioning.scale == "deviation" and self.conditioning.noise_floor):
            raise ValueError("disturbed needs conditioning.scale=deviation and a conditioning.noise_floor above 0")
        for task, head in (("pulse", self.pulse), ("breathing", self.breathing)):
            top_hz = getattr(self.conditioning, f"{task}_band_hz")[1]
            if 2 * top_hz * head.stride >= SAMPLE_RATE_HZ:
                raise ValueError(f"{task}.stride {head.stride} is too coarse for a band up to {top_hz} Hz; lower it")

    @property
    def heads(self) -> dict[str, Head]:
        return {task: getattr(self, task) for task in self.encoder.tasks}

    @property
    def learned_heads(self) -> dict[str, Head]:
        return {task: head for task, head in self.heads.items() if head.learned}

    @property
    def crops(self) -> tuple[Crop, ...]:
        return self.encoder.crops

    @property
    def excerpt_samples(self) -> int:
        return max(head.extent for head in self.heads.values())

    def module(self, dtype: DTypeLike = jnp.float32) -> nn.Module:
        """Returns the first learned head's network, or without one the encoder's."""
        return next(iter(self.learned_heads.values()), self.encoder).module(dtype)

    def init(self, key: jax.Array) -> Params:
        parts: dict[str, Can | Head] = {"encoder": self.encoder, **self.learned_heads}
        return {name: part.init(jax.random.fold_in(key, index)) for index, (name, part) in enumerate(parts.items())}

    def apply(self, params: Params, frames: ArrayLike) -> DistractionOutput:
        """Runs every stage on (windows x frame_depth + 1, size, size, 3) RGB from 0 to 1 at `SAMPLE_RATE_HZ`.

        It is pure, for `jit`, `vmap` and `pmap`. Memory grows with the frames; `method` takes any length.
        """
        changes, attention = encode(self.encoder, params["encoder"], [self.masking], frames)
        signals = {task: x[0] for task, x in to_signals(changes.T, self.encoder.tasks, self.conditioning).items()}
        waveforms = {task: denoise(head, params.get(task), signals[task]) for task, head in self.heads.items()}
        return DistractionOutput(waveforms, signals, attention)

    def span_encoder(self, encoder_params: Params) -> SpanEncoder:
        return SpanEncoder(self.encoder, encoder_params, [self.masking], self.conditioning)

    def accepts(self, recording: Recording) -> bool:
        return any(getattr(recording, task) is not None for task in self.learned_heads)

    def example(self, excerpt: Excerpt, rng: np.random.Generator | None) -> dict[str, np.ndarray]:
        """Cuts a window for each head from the encoder's cached outputs; see `training.second_stage`."""
        places = (excerpt.times_s - excerpt.summary["start_s"]) * SAMPLE_RATE_HZ
        example = {}
        for task, head in self.learned_heads.items():
            spare = len(places) - head.extent
            first = spare // 2 if rng is None else rng.integers(spare + 1)
            example[task] = cut(excerpt.summary[task], places[first : first + head.extent : head.stride])
            if task == "pulse" and rng is not None and self.disturbed and rng.random() < self.disturbed:
                example[task] = disturb(example[task], rng, sample_rate_hz=SAMPLE_RATE_HZ / head.stride)
        return example

    def loss(
        self, params: Params, example: Mapping[str, jax.Array], key: jax.Array, *, training: bool, dtype: DTypeLike
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        heads = self.learned_heads.items()
        errors = {f"{task}_error": head.loss(params[task], example[task], dtype) for task, head in heads}
        return jnp.stack(list(errors.values())).sum(), errors

    def batch_pulses(
        self,
        params: Params,
        examples: Mapping[str, jax.Array],
        keys: jax.Array,
        average: Average,
        *,
        training: bool,
        dtype: DTypeLike,
    ) -> tuple[jax.Array, Params]:
        if "pulse" not in self.learned_heads:
            raise InputError("only a pulse head can learn without labels; set model.pulse.kind to lstm or transformer")
        waves = self.pulse.run(params["pulse"], examples["pulse"][..., :4], dtype)
        return jax.image.resize(waves, (len(waves), self.pulse.window * self.pulse.stride), "linear"), {}

    def method(self, params: Params) -> Method:
        params = jax.device_put(params)
        encoder = self.span_encoder(params["encoder"])

        return Method(self.name, self.crops, lambda span: Waveforms(**self._denoise(params, encoder(span))))

    def waveforms(self, params: Params, frames: jax.Array) -> dict[str, jax.Array]:
        """Gives what `method` does on the first crop alone, as a pure function of (frames, size, size, 3) RGB."""
        changes = self.encoder.over_whole(
            frames, lambda statistics, x: encode(self.encoder, params["encoder"], [self.masking], x, statistics)[0]
        )
        return self._denoise(params, to_signals(changes.T, self.encoder.tasks, self.conditioning))

    def _denoise(self, params: Params, signals: Mapping[str, Any]) -> dict[str, Any]:
        outputs = {}
        for task, head in self.heads.items():
            outputs[task] = denoise(head, params.get(task), signals[task][0])
            if head.learned and self.conditioning.scale == "deviation":
                own = outputs[task] - signals[task][0][3] if head.residual else outputs[task]
                outputs[f"{task}_quality"] = _quality(own, head.extent)
        return outputs


@full_precision
def _quality(waveform: Any, samples: int) -> Any:
    """The least-squares estimate of a target of unit deviation has its correlation with the target as its size."""
    xp: Any = jnp if isinstance(waveform, jax.Array) else np
    taper = np.hanning(2 * samples + 1)
    power, weight = xp.convolve(waveform**2, taper), np.convolve(np.ones(len(waveform)), taper)
    return xp.minimum(xp.sqrt(power[samples:-samples] / weight[samples:-samples]), 1).astype(np.float32)
