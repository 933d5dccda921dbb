"""The CAN family as trainable models: network, preprocessing, loss and postprocessing."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from rppg_jax import runtime
from rppg_jax.clip import BODY, Crop, Span
from rppg_jax.errors import InputError
from rppg_jax.method import Method, Waveforms
from rppg_jax.models.base import Average, Excerpt, Params
from rppg_jax.models.can.inputs import Preprocessing, preprocess, span_statistics, whole_statistics
from rppg_jax.models.can.network import TASKS, CanNetwork, CanOutput, Variant
from rppg_jax.models.can.outputs import Objective, Postprocessing, postprocess, task_loss
from rppg_jax.models.chunks import overlap_add_new, overlap_add_whole
from rppg_jax.models.compact import CompactModel
from rppg_jax.models.registry import CAN_NAMES
from rppg_jax.recording import Recording
from rppg_jax.signal.padding import pad

_VARIANTS: tuple[Variant, ...] = ("2d", "ts", "3d", "hybrid")
_MAX_SEQUENCE = 2048
_WITHOUT_SHOULDERS = 0.25  # The share of training windows that teach a network to do without that view.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Can(CompactModel):
    """One of the eight convolutional attention networks. The defaults are the published ones.

    Attributes:
        name: One of `CAN_NAMES`. Those that start with `mt` also give breathing.
        vital: What a network with one output learns. The others learn both.
        filters: See `CanNetwork`, as for `dense`, `dropout` and `motion_bias`.
        frame_depth: Frames in a window, the unit within which the network looks across time.
        windows: Consecutive windows in a sequence, which is one training example and one chunk in measuring.
        overlap: Whether measuring blends sequences that overlap by about half. It takes twice as long, and removes
            the steps between windows, which otherwise repeat at 30 / frame_depth Hz.
        shift: Training windows are rolled sideways and upwards by up to this many pixels. If the face is always in the
            middle, the dense layer finds it by its place, and the attention need not learn what skin is.
    """

    vital: Literal["pulse", "breathing"] = "pulse"
    filters: tuple[int, int] = (32, 64)
    dense: int = 128
    dropout: tuple[float, float] = (0.25, 0.5)
    motion_bias: bool = True
    frame_depth: int = 10
    windows: int = 18
    overlap: bool = False
    shift: int = 0
    preprocessing: Preprocessing = dataclasses.field(default_factory=Preprocessing)
    postprocessing: Postprocessing = dataclasses.field(default_factory=Postprocessing)
    objective: Objective = dataclasses.field(default_factory=Objective)

    def __post_init__(self) -> None:
        if self.name not in CAN_NAMES:
            raise ValueError(f"a CAN's name must be one of {', '.join(CAN_NAMES)}, not {self.name!r}")
        if min(*self.filters, self.dense, self.windows) < 1:
            raise ValueError(f"filters, dense and windows must be at least 1: {self.filters, self.dense, self.windows}")
        if not all(0 <= rate < 1 for rate in self.dropout):
            raise ValueError(f"dropout must be in [0, 1), not {self.dropout}")
        if not 0 <= self.shift <= self.preprocessing.crop.size:
            raise ValueError(f"shift must be from 0 to the crop's size, not {self.shift}")
        least = 10 if self.variant in ("3d", "hybrid") else 1
        if self.frame_depth < least:
            raise ValueError(f"{self.name} needs a frame_depth of at least {least}, not {self.frame_depth}")
        if not 2 <= self.frame_depth * self.windows <= _MAX_SEQUENCE:
            raise ValueError(f"frame_depth x windows must be 2-{_MAX_SEQUENCE}, not {self.frame_depth * self.windows}")
        if self.variant == "hybrid" and not self.averages_appearance:
            raise ValueError(f"{self.name} takes one appearance frame a window, so average_appearance cannot be false")

    @property
    def variant(self) -> Variant:
        return next(variant for variant in _VARIANTS if self.name.endswith(f"{variant}_can"))

    @property
    def tasks(self) -> tuple[str, ...]:
        return TASKS if self.name.startswith("mt") else (self.vital,)

    @property
    def averages_appearance(self) -> bool:
        chosen = self.preprocessing.average_appearance
        return self.variant in ("ts", "hybrid") if chosen is None else chosen

    @property
    def crops(self) -> tuple[Crop, ...]:
        return (self.preprocessing.crop, BODY) if self.preprocessing.shoulders else (self.preprocessing.crop,)

    @property
    def excerpt_samples(self) -> int:
        return self.windows * self.frame_depth + 1

    def module(self, dtype: DTypeLike = jnp.float32) -> CanNetwork:
        return CanNetwork(
            self.variant, len(self.tasks), self.filters, self.dense, self.dropout, self.motion_bias, dtype
        )

    def init(self, key: jax.Array) -> Params:
        size, channels = self.preprocessing.crop.size, 4 if self.preprocessing.scaling == "robust" else 3
        motion, appearance = jnp.zeros((self.frame_depth, size, size, channels)), jnp.zeros((1, size, size, 3))
        return self.module().init(key, motion, appearance)["params"]

    def apply(
        self,
        params: Params,
        frames: ArrayLike,
        statistics: ArrayLike | None = None,
        body: ArrayLike | None = None,
        *,
        dropout_key: jax.Array | None = None,
        dtype: DTypeLike = jnp.float32,
    ) -> CanOutput:
        """Preprocesses and runs (windows x frame_depth + 1, size, size, 3) RGB from 0 to 1, for any number of windows.

        The result's batch axis is the windows. For `statistics` and `body` see `preprocess`. Dropout applies if it has
        a key.
        """
        inputs = preprocess(frames, self.preprocessing, statistics, body)
        motion, appearance = (x.reshape(-1, self.frame_depth, *x.shape[1:]) for x in inputs)
        return self.run_windows(params, motion, appearance, dropout_key=dropout_key, dtype=dtype)

    def run_windows(
        self,
        params: Params,
        motion: jax.Array,
        appearance: jax.Array,
        *,
        dropout_key: jax.Array | None = None,
        dtype: DTypeLike = jnp.float32,
    ) -> CanOutput:
        """Runs on preprocessed (windows, frame_depth, size, size, channels) inputs. Appearance is averaged here."""
        if self.averages_appearance:
            appearance = appearance.mean(1, keepdims=True)
        rngs = {} if dropout_key is None else {"dropout": dropout_key}
        output = self.module(dtype).apply({"params": params}, motion, appearance, training=bool(rngs), rngs=rngs)
        assert isinstance(output, CanOutput)
        return output

    def accepts(self, recording: Recording) -> bool:
        return any(getattr(recording, task) is not None for task in self.tasks)

    def summarise(self, span: Span) -> Mapping[str, np.ndarray]:
        if self.preprocessing.scaling == "video":
            return {"statistics": span_statistics(span, self.preprocessing)}
        return {}

    def draw(self, excerpt: Excerpt, rng: np.random.Generator | None) -> dict[str, np.ndarray]:
        example = dict(excerpt.summary)
        for task in self.tasks:
            known = getattr(excerpt, f"{task}_valid")
            valid = known[1:] & known[:-1]
            steps = np.diff(getattr(excerpt, task).astype(np.float64)) * valid
            deviation = steps[valid].std() if valid.any() else 0.0
            # A reference that is flat, or a straight line, holds no waveform.
            scale = 1 / deviation if deviation > 1e-3 * np.abs(steps).max() else 0.0
            example[task], example[f"{task}_valid"] = (steps * scale).astype(np.float32), valid
        if self.preprocessing.shoulders:
            example["shoulders"] = np.array(rng is None or rng.random() >= _WITHOUT_SHOULDERS)
        return example

    def develop(self, crops: Mapping[Crop, Any], drawn: Mapping[str, Any]) -> dict[str, Any]:
        return {**dict(zip(("frames", "body"), (crops[crop] for crop in self.crops), strict=False)), **drawn}

    def _values(
        self, params: Params, example: Mapping[str, jax.Array], key: jax.Array | None, dtype: DTypeLike
    ) -> jax.Array:
        frames, body = example["frames"], example.get("body")
        if self.shift and key is not None:
            offsets = jax.random.randint(jax.random.fold_in(key, 1), (2,), -self.shift, self.shift + 1)
            frames = jnp.roll(frames, offsets, (1, 2))
        if body is not None:
            body = jnp.where(example["shoulders"], body, jax.image.resize(frames, body.shape, "linear"))
        return self.apply(params, frames, example.get("statistics"), body, dropout_key=key, dtype=dtype).values

    def loss(
        self, params: Params, example: Mapping[str, jax.Array], key: jax.Array, *, training: bool, dtype: DTypeLike
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        values = self._values(params, example, key if training else None, dtype)
        total, metrics = jnp.zeros(()), {}
        for index, task in enumerate(self.tasks):
            loss, metrics[f"{task}_correlation"] = task_loss(
                values[..., index].ravel(), example[task], example[f"{task}_valid"], self.objective, task
            )
            total += loss * (self.objective.breathing_weight if task == "breathing" else 1.0)
        return total, metrics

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
        if "pulse" not in self.tasks:
            raise InputError(f"this {self.name} learns breathing, which needs labels; set model.vital=pulse")

        def pulse(example: Mapping[str, jax.Array], key: jax.Array) -> jax.Array:
            return self._values(params, example, key if training else None, dtype)[
                ..., self.tasks.index("pulse")
            ].ravel()

        return jax.vmap(pulse)(examples, keys), {}

    def _differences(
        self, params: Params, statistics: jax.Array | None, frames: jax.Array, body: jax.Array | None = None
    ) -> jax.Array:
        values = self.apply(params, frames, statistics, body).values.reshape(-1, len(self.tasks))
        return jnp.pad(values, ((0, 1), (0, 0)))

    def _finish(self, differences: jax.Array, length: jax.Array | None = None) -> dict[str, jax.Array]:
        rows = zip(self.tasks, differences, strict=True)
        return {task: postprocess(row, self.postprocessing, task, length) for task, row in rows}

    def waveforms(self, params: Params, frames: jax.Array) -> dict[str, jax.Array]:
        """Gives what `method` does on the first crop alone, as a pure function of (frames, size, size, 3) RGB."""
        return self._finish(self.over_whole(frames, functools.partial(self._differences, params)).T)

    def method(self, params: Params) -> Method:
        params = jax.device_put(params)
        network, finish = jax.jit(self._differences, compiler_options=runtime.compiler_options()), jax.jit(self._finish)

        def run(span: Span) -> Waveforms:
            differences = self.over_span(span, functools.partial(network, params), key=network)
            waveforms = finish(pad(differences.T), len(differences))
            return Waveforms(**{task: np.asarray(values)[: len(differences)] for task, values in waveforms.items()})

        return Method(self.name, self.crops, run)

    def over_span(self, span: Span, run: Callable[..., ArrayLike], key: Hashable | None = None) -> np.ndarray:
        """Blends the (frames, outputs) that `run(statistics, frames)` gives for each sequence of a span.

        The `BODY` view follows the frames, if the model reads it and the clip holds it.
        With a `key`, a stream runs only its new sequences; see `overlap_add_new`.
        """
        hop, weights = self._blending()
        chunk = functools.partial(run, self.summarise(span).get("statistics"))
        crops = crops_in(self, span)
        return overlap_add_new(span, crops, chunk, key, samples=self.excerpt_samples, hop=hop, weights=weights)

    def over_whole(self, frames: jax.Array, run: Callable[..., jax.Array]) -> jax.Array:
        """Does what `over_span` does on frames that are in memory, and can be traced."""
        hop, weights = self._blending()
        statistics = whole_statistics(frames, self.preprocessing) if self.preprocessing.scaling == "video" else None
        chunk = functools.partial(run, statistics)
        return overlap_add_whole([frames], chunk, samples=self.excerpt_samples, hop=hop, weights=weights)

    def _blending(self) -> tuple[int, np.ndarray]:
        """Returns the hop between sequences, and the weight of each of their frames."""
        depth = self.frame_depth
        hop, weights = depth * self.windows, np.ones(depth * self.windows)
        if self.overlap:
            # An odd number of half windows, so that one sequence's window edges meet the next one's middles.
            hop = max((self.windows - 1) // 2 * depth + depth // 2, 1)
            weights = np.hanning(len(weights) + 2)[1:-1] * np.tile(np.hanning(depth + 2)[1:-1] ** 0.5, self.windows)
        # A sequence's last frame only closes the last difference.
        return hop, np.append(weights, 1e-12)


def crops_in(model: Can, span: Span) -> tuple[Crop, ...]:
    """Returns the crops that a CAN reads of a span. It does without the `BODY` view where the clip has none."""
    return model.crops if BODY in span.clip.crops else model.crops[:1]
