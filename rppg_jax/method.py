"""The one signature that every method, classical or learned, has."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rppg_jax.clip import Clip, Crop, Span
from rppg_jax.errors import InputError
from rppg_jax.runtime import refuse_if_forked

__all__ = ["SAMPLE_RATE_HZ", "Method", "Waveforms"]

SAMPLE_RATE_HZ = 30.0
"""Rate of the even grid that every method's waveforms lie on."""

Calibration = Mapping[str, Mapping[str, float] | Sequence[float]]
"""Confidence weights for each output, by the names of their features. Format 1 has them as a list."""

MIN_SPAN_S = 2.0
"""Stretches of face shorter than this are not given to a method."""


@dataclasses.dataclass(frozen=True, eq=False)
class Waveforms:
    """What a method reads from video: (samples,) float32 arrays at `SAMPLE_RATE_HZ`, or None if it has no such output.

    Attributes:
        pulse: Rises with blood volume, where the method fixes a sign. Not a derivative.
        breathing: Rises on the in-breath, where the method fixes a sign. Not a derivative.
        pulse_quality: A model's own estimate, from 0 to 1, of how well `pulse` follows the truth.
        breathing_quality: The same for `breathing`.
        light: (samples, 3) the part of the skin's log RGB that the method took out as changing light, if it did.
            The readout otherwise fits the light itself.
        pulse_timing: A cleaner pulse, in step with `pulse`. Beats are counted in `pulse`, and then timed in this one.
    """

    pulse: np.ndarray | None = None
    breathing: np.ndarray | None = None
    pulse_quality: np.ndarray | None = None
    breathing_quality: np.ndarray | None = None
    light: np.ndarray | None = None
    pulse_timing: np.ndarray | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Method:
    """A way from crops to waveforms.

    Attributes:
        name: Its name in tables and results.
        crops: The views it reads.
        run: Maps a span to waveforms at the times `span.grid_s(SAMPLE_RATE_HZ)`.
        needs_colour: Whether grey video is refused.
        calibration: Confidence weights fitted for this method, by output. Without them general ones are used.
        bridge: Whether its spans run on across a moment in which the face is hidden, which `Span.sample` fills in.
        provenance: Where its weights came from, if they were loaded from a folder.
        reads_motion: Whether breathing is read from the picture's motion, which needs no face, before its own output.
    """

    name: str
    crops: tuple[Crop, ...]
    run: Callable[[Span], Waveforms]
    needs_colour: bool = False
    calibration: Calibration = dataclasses.field(default_factory=dict)
    bridge: bool = False
    provenance: Mapping[str, Any] | None = dataclasses.field(default=None, repr=False)
    reads_motion: bool = False

    def __call__(self, clip: Clip) -> Waveforms:
        """Runs on each span of a clip. Sample i is at i / SAMPLE_RATE_HZ seconds, and NaN outside the spans."""
        refuse_if_forked()
        if self.needs_colour and clip.is_grey:
            raise InputError(
                f"{clip.name}: the video is grey and {self.name} needs colour; use the method patch_can or green"
            )
        length = int(max(round(clip.duration_s * SAMPLE_RATE_HZ), clip.times_s[-1] * SAMPLE_RATE_HZ + 1.05))
        outputs: dict[str, np.ndarray] = {}
        for span in clip.spans(bridge=self.bridge):
            if span.last_s - span.start_s < MIN_SPAN_S:
                continue
            samples = np.round(span.grid_s(SAMPLE_RATE_HZ) * SAMPLE_RATE_HZ).astype(int)
            for name, values in vars(self.run(span)).items():
                if values is not None:
                    if name not in outputs:
                        outputs[name] = np.full((length, *np.shape(values)[1:]), np.nan, np.float32)
                    outputs[name][samples] = values
        if self.bridge:
            hidden = np.interp(np.arange(length) / SAMPLE_RATE_HZ, clip.times_s, clip.found) < 0.5
            for values in outputs.values():
                values[hidden] = np.nan
        return Waveforms(**outputs)
