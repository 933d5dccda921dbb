"""The default model's settings, training examples, loss and use as a method.

Flax and Optax are imported where they are used: measuring with a program from the cache needs neither.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from rppg_jax.clip import BODY, Crop, Span
from rppg_jax.method import SAMPLE_RATE_HZ, Method, Waveforms
from rppg_jax.models.base import Average, Excerpt, Params
from rppg_jax.models.chunks import overlap_add_new, overlap_add_whole
from rppg_jax.models.compact import CompactModel
from rppg_jax.models.patch_can.inputs import FLOW_STRIDE, LUMA, prepare
from rppg_jax.models.patch_can.steady import SMALL_FACE, SteadySpan, steady_whole
from rppg_jax.signal.detrend import detrend
from rppg_jax.signal.light import remove_light
from rppg_jax.signal.padding import pad, padded_size
from rppg_jax.signal.precision import full_precision
from rppg_jax.startup.programs import Program

if TYPE_CHECKING:
    from rppg_jax.models.patch_can.network import Network

_LABELS = ("pulse", "pulse_valid", "breathing", "breathing_valid")
_BREATHING_SMOOTHING = 6000.0  # Detrending that passes 5 breaths a minute.
_DETREND = Program(lambda x, length: detrend(x, smoothing=_BREATHING_SMOOTHING, length=length), "breathing")


@dataclasses.dataclass(frozen=True, kw_only=True)
class PatchCan(CompactModel):
    """Pulse and breathing, each with an estimate of its own quality, from two 16 px views.

    Attributes:
        samples: Length of a window.
        lag: Frames across which the change of colour is taken.
        widths: Channels of the 8x8 patches, of the 4x4 cells and of the temporal head.
        dilations: One temporal convolution for each.
        temporal_shift: Whether half of the patches' channels come from the steps before and after.
        attention: Whether cells are pooled under attention, or evenly.
        noise_reference: Whether the temporal head also gets what lies under the inverse attention and around the face.
        shoulders: Whether breathing is read from the body's motion too, or from the face alone.
        direct: Share of the pulse that comes from the linear path. At 0 that path is not trained either.
        grading: Share of the training windows that are given another camera's saturation, black level and gamma.
        steady_light: Whether the changes that the face shares with its surroundings are taken out of it first.
        direct_reach: Frames to either side that the linear path filters over. To favour a pulse's own rate over its
            second harmonic, it must reach about half an inter-beat interval.
        inverted_reversal: Whether the training windows that are played backwards have their changes negated too. A
            beat then still rises quickly and falls slowly, so the network can learn to time its rise.
        error_floor: If it is above 0, the pulse's squared error counts by its logarithm, down to about this share of
            the pulse's power. Clear windows then go on teaching the network to time beats, however many are faint.
    """

    samples: int = 256
    lag: int = 4
    widths: tuple[int, int, int] = (16, 48, 48)
    dilations: tuple[int, ...] = (1, 2, 4, 8, 3, 1)
    temporal_shift: bool = False
    attention: bool = True
    noise_reference: bool = True
    shoulders: bool = True
    direct: float = 0.0
    grading: float = 0.0
    steady_light: bool = False
    direct_reach: int = 12
    inverted_reversal: bool = False
    error_floor: float = 0.0

    def __post_init__(self) -> None:
        if self.samples % FLOW_STRIDE or not 64 <= self.samples <= 2048:
            raise ValueError(f"samples must be a multiple of {FLOW_STRIDE} from 64 to 2048, not {self.samples}")
        if any(width % 4 or not 4 <= width <= 1024 for width in self.widths):
            raise ValueError(f"widths must be multiples of 4 up to 1024, not {self.widths}")
        if not (0 <= self.direct <= 1 and 0 <= self.grading <= 1):
            raise ValueError(f"direct and grading must be from 0 to 1, not {self.direct} and {self.grading}")
        if not 0 <= self.error_floor <= 1:
            raise ValueError(f"error_floor must be from 0 to 1, not {self.error_floor}")
        if len(self.dilations) > 32 or not all(1 <= n <= self.samples // 4 for n in (self.lag, *self.dilations)):
            raise ValueError("lag and at most 32 dilations must each be from 1 to a quarter of the samples")
        if not 1 <= self.direct_reach <= self.samples // 2:
            raise ValueError(f"direct_reach must be from 1 to half of the samples, not {self.direct_reach}")

    @property
    def crops(self) -> tuple[Crop, ...]:
        return SMALL_FACE, BODY

    @property
    def excerpt_samples(self) -> int:
        return self.samples

    def module(self, dtype: DTypeLike = jnp.float32) -> "Network":
        from rppg_jax.models.patch_can.network import Network

        switches = (self.temporal_shift, self.attention, self.noise_reference, self.shoulders)
        return Network(self.widths, self.dilations, *switches, dtype, self.direct_reach)

    def init(self, key: jax.Array) -> Params:
        view = jnp.zeros((self.samples, 16, 16, 3))
        return self.module().init(key, prepare(view, view, lag=self.lag))["params"]

    def apply(self, params: Params, face: jax.Array, body: jax.Array, dtype: DTypeLike = jnp.float32) -> jax.Array:
        """Maps two (samples, 16, 16, 3) RGB views to the (samples, 5) outputs of `Network`."""
        return jnp.asarray(self.module(dtype).apply({"params": params}, prepare(face, body, lag=self.lag)))

    def draw(self, excerpt: Excerpt, rng: np.random.Generator | None) -> dict[str, np.ndarray]:
        drawn = {name: getattr(excerpt, name) for name in _LABELS}
        if rng is None:
            return drawn
        first = excerpt.crops[SMALL_FACE][0]
        grey = np.array_equal(first[..., 0], first[..., 1]) or rng.random() < 0.12
        mix = np.tile(LUMA, (3, 1)) if grey else np.diag(np.exp(rng.normal(0, 0.06, 3)))
        lamp = _flicker(rng, self.samples) if rng.random() < 0.15 else np.zeros((self.samples, 3))
        # Of a light that the surroundings do not show, nothing can be taken out, and the network must cope.
        reach = rng.random() < 0.7 if self.steady_light else 1
        exposure = np.exp(rng.normal(0, 0.15))
        for view, light in (("face", 1 + lamp), ("body", 1 + reach * lamp)):
            drawn[f"{view}_mixes"] = (light[:, :, None] * mix.T * exposure).astype(np.float32)
        if self.grading:
            drawn["graded"] = np.array(rng.random() < self.grading)
            drawn["grading"] = _grading(rng) if drawn["graded"] else np.array([1, 1, 1, 0], np.float32)
        # Played backwards, a clip is a new one with the same rate.
        direction = -1 if rng.random() < 0.3 else 1
        if self.inverted_reversal:
            drawn["sign"] = np.array(direction, np.float32)
        return {**drawn, "order": np.arange(self.samples, dtype=np.int32)[::direction]}

    def develop(self, crops: Mapping[Crop, Any], drawn: Mapping[str, Any]) -> dict[str, Any]:
        arrays = {"face": crops[SMALL_FACE], "body": crops[BODY], **{name: drawn[name] for name in _LABELS}}
        if "order" not in drawn:
            return arrays
        xp = _namespace(arrays["face"])
        views = [_mixed(arrays[view], drawn[f"{view}_mixes"]) for view in ("face", "body")]
        if self.grading:
            graded = _grade(drawn["grading"], *views)
            views = [xp.where(drawn["graded"], new, old) for new, old in zip(graded, views, strict=True)]
        arrays["face"], arrays["body"] = views
        ordered = {name: values[drawn["order"]] for name, values in arrays.items()}
        return {**ordered, "sign": drawn["sign"]} if self.inverted_reversal else ordered

    def loss(
        self, params: Params, example: Mapping[str, jax.Array], key: jax.Array, *, training: bool, dtype: DTypeLike
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        face, body = example["face"], example["body"]
        inputs = prepare(remove_light(face, body) if self.steady_light else face, body, lag=self.lag)
        sign = example.get("sign", 1.0)
        inputs = inputs._replace(change=sign * inputs.change, surround=sign * inputs.surround, flow=sign * inputs.flow)
        outputs = jnp.asarray(self.module(dtype).apply({"params": params}, inputs))
        pulse = sign * (example["pulse"] - _local_mean(example["pulse"], 24))
        pulse_loss, pulse_r = _waveform_loss(outputs[:, :2], pulse, example["pulse_valid"], 30, self.error_floor)
        slope = sign * _local_mean(jnp.asarray(jnp.gradient(example["breathing"])), 4)
        breathing_loss, breathing_r = _waveform_loss(outputs[:, 2:4], slope, example["breathing_valid"], reach=90)
        loss, metrics = pulse_loss + 0.3 * breathing_loss, {"pulse_r": pulse_r, "breathing_r": breathing_r}
        if self.direct:
            direct_loss, metrics["direct_r"], _ = _fit_loss(outputs[:, 4], pulse, example["pulse_valid"])
            loss += direct_loss
        return loss, metrics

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
        def pulse(face: jax.Array, body: jax.Array) -> jax.Array:
            return self._window(params, remove_light(face, body) if self.steady_light else face, body, dtype)[:, 0]

        return jax.vmap(pulse)(examples["face"], examples["body"]), {}

    def _window(self, params: Params, face: jax.Array, body: jax.Array, dtype: DTypeLike = jnp.float32) -> jax.Array:
        """Returns (samples, 5): the pulse and the slope of breathing, each with its quality, and the head's pulse."""
        head, pulse_logit, slope, breathing_logit, direct = self.apply(params, face, body, dtype).T
        pulse = (1 - self.direct) * head + self.direct * direct
        return jnp.stack([pulse, jax.nn.sigmoid(pulse_logit), slope, jax.nn.sigmoid(breathing_logit), head], -1)

    def waveforms(self, params: Params, face: jax.Array, body: jax.Array) -> dict[str, jax.Array]:
        """Gives what `method` does, as a pure function of up to `light.BLOCK` frames of each crop."""
        views = steady_whole(face, body, self.samples) if self.steady_light else face, body
        window = functools.partial(self._window, params)
        outputs = overlap_add_whole(views, window, samples=self.samples, hop=self.samples // 4)
        pulse, pulse_quality, slope, breathing_quality, _ = outputs.T
        breathing = detrend(jnp.cumsum(slope) / SAMPLE_RATE_HZ, smoothing=_BREATHING_SMOOTHING)
        return {
            "pulse": pulse,
            "breathing": breathing,
            "pulse_quality": pulse_quality,
            "breathing_quality": breathing_quality,
        }

    def method(self, params: Params) -> Method:
        # A subclass's code is not known to the cache.
        program = Program(self._window, self, tuned=True) if type(self) is PatchCan else jax.jit(self._window)
        run_window = functools.partial(program, jax.device_put(params))

        def run(span: Span) -> Waveforms:
            span = SteadySpan(span) if self.steady_light else span
            outputs = overlap_add_new(
                span, self.crops, run_window, run_window, samples=self.samples, hop=self.samples // 4
            )
            pulse, pulse_quality, slope, breathing_quality, head = outputs.T
            level = pad(np.cumsum(slope) / SAMPLE_RATE_HZ, padded_size(len(slope), 4096))
            breathing = np.asarray(_DETREND(level, np.int32(len(slope))))[: len(slope)]
            light = span.light() if isinstance(span, SteadySpan) else None
            return Waveforms(pulse, breathing, pulse_quality, breathing_quality, light, head if self.direct else None)

        return Method(self.name, self.crops, run, bridge=self.steady_light, reads_motion=self.shoulders)


def _flicker(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Returns the (samples, 3) relative changes of a lamp that flickers within the pulse band."""
    from rppg_jax.synthetic.lamps import PULSE_LIKE_HZ, draw_lamp  # Measuring has no use for the synthesizer.

    lamp = draw_lamp(rng, np.arange(samples) / SAMPLE_RATE_HZ, rng.uniform(*PULSE_LIKE_HZ))
    return lamp.changes(np.exp(rng.uniform(np.log(0.001), np.log(0.05))))


def _grading(rng: np.random.Generator) -> np.ndarray:
    """Returns another camera's saturation, gamma and gain, and its black level as a share of the skin's level."""
    factors = np.exp(rng.normal([0.2, 0.1, 0], [0.3, 0.25, 0.2]))
    return np.append(factors, max(rng.uniform(-0.3, 0.4), 0)).astype(np.float32)


def _grade(grading: Any, face: Any, body: Any) -> list[Any]:
    """Returns both views as the camera of `_grading` would show them. Grey stays grey."""
    xp, (saturation, gamma, gain, black) = _namespace(face), grading
    level = face[0, 4:12, 4:12].mean() + 1e-3
    mix = saturation * np.eye(3, dtype=np.float32) + (1 - saturation) * LUMA[:, None]
    views = ((_mixed(view, mix) - level * black) / (level - level * black) for view in (face, body))
    return [xp.minimum(xp.exp(gamma * xp.log(xp.maximum(view, 1e-4))) * (level * gain), 1) for view in views]


def _mixed(view: Any, mixes: Any) -> Any:
    """Multiplies the colours of (samples, 16, 16, 3) by one (3, 3) matrix, or by one for each sample."""
    # Accelerators multiply in reduced precision by default, which would bury the pulse.
    multiply = np.matmul if _namespace(view) is np else functools.partial(jnp.matmul, precision="highest")
    return multiply(view.reshape(len(view), -1, 3), mixes).reshape(view.shape)


def _namespace(values: Any) -> Any:
    return np if isinstance(values, np.ndarray) else jnp


@full_precision
def _local_mean(x: jax.Array, reach: int) -> jax.Array:
    from rppg_jax.models.patch_can.network import gaussian_weights

    return gaussian_weights(len(x), reach) @ x


@full_precision
def _fit_loss(
    wave: jax.Array, target: jax.Array, valid: jax.Array, floor: float = 0.0
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Returns the loss of a (samples,) waveform, its correlation (NaN for a flat target), and the scaled target.

    Correlation alone would let the network draw a clean wave from noise. The squared error shrinks the output where
    it is unsure, and to nothing where there is no pulse. `floor` is `PatchCan.error_floor`.
    """
    weights = valid / jnp.maximum(valid.sum(), 1)
    wave, target = wave * valid, (target - weights @ target) * valid
    present = weights @ target**2 > 0
    target *= jax.lax.rsqrt(weights @ target**2 + 1e-30)
    correlation = weights @ (wave * target) * jax.lax.rsqrt(weights @ wave**2 + 1e-3)
    error = weights @ (wave - target) ** 2
    if floor:
        # The factor leaves the gradient as it is where the error is half of the power.
        error = jnp.where(present, (0.5 + floor) * jnp.log1p(error / floor), error)
    loss = 0.5 * present * (1 - correlation) + 0.5 * error
    return loss, jnp.where(present, correlation, jnp.nan), target


def _waveform_loss(
    outputs: jax.Array, target: jax.Array, valid: jax.Array, reach: int, floor: float = 0.0
) -> tuple[jax.Array, jax.Array]:
    """Returns the loss of (samples, 2) waveform and quality logit, and the correlation.

    The quality learns the squared correlation within `reach` samples.
    """
    import optax

    loss, correlation, target = _fit_loss(outputs[:, 0], target, valid, floor)
    fixed = jax.lax.stop_gradient(outputs[:, 0] * valid)
    nearby = _local_mean(fixed * target, reach)
    nearby *= jax.lax.rsqrt(_local_mean(fixed**2, reach) * _local_mean(target**2, reach) + 1e-8)
    judged = optax.sigmoid_binary_cross_entropy(outputs[:, 1], jnp.clip(nearby, 0, 1) ** 2)
    return loss + 0.2 * (valid * judged).sum() / jnp.maximum(valid.sum(), 1), correlation
