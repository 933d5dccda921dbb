"""A clip with what contact sensors measured beside it: the unit of training and evaluation."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from rppg_jax.clip import MAX_STEP_S, Clip

__all__ = ["Recording", "Reference"]


@dataclasses.dataclass(frozen=True, eq=False)
class Reference:
    """One sensor channel at its own sample times.

    Attributes:
        times_s: (samples,) float64, strictly increasing, on the clip's clock. They may start before 0.
        values: (samples,) float32.
        valid: (samples,) bool, false in dropouts, where values mean nothing.
    """

    times_s: np.ndarray
    values: np.ndarray
    valid: np.ndarray

    def at(self, times_s: np.ndarray, max_step_s: float = MAX_STEP_S) -> tuple[np.ndarray, np.ndarray]:
        """Interpolates by time. Returns float32 values, and a mask that is false where they are not known.

        A value is known between two valid samples at most `max_step_s` apart. Unknown values are finite filler.
        """
        known_s, known = self.times_s[self.valid], self.values[self.valid]
        if len(known_s) < 2:
            return np.zeros(len(times_s), np.float32), np.zeros(len(times_s), bool)
        after = np.clip(np.searchsorted(known_s, times_s), 1, len(known_s) - 1)
        inside = (times_s >= known_s[0] - 1e-3) & (times_s <= known_s[-1] + 1e-3)
        close = known_s[after] - known_s[after - 1] <= max_step_s
        return np.interp(times_s, known_s, known).astype(np.float32), inside & close


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """A labelled clip. A reference that was not recorded is None.

    Attributes:
        clip: The crops. `clip.name` is the recording's stable key.
        subject: The person, for splits and intervals.
        task: What they were doing.
        attributes: Conditions to break results down by, such as `glasses` or `skin_type`. A clip that has no pulse
            in it has `pulse` set to `none`, a pulse reference of zeros and no heart rate.
        pulse: Pulse waveform, rising with blood volume, in any unit.
        breathing: Breathing waveform, rising on the in-breath, in any unit.
        heart_rate_bpm: The source's own heart rate.
        breathing_rate_bpm: The source's own breathing rate.
    """

    clip: Clip
    subject: str
    task: str
    attributes: Mapping[str, str] = dataclasses.field(default_factory=dict)
    pulse: Reference | None = None
    breathing: Reference | None = None
    heart_rate_bpm: Reference | None = None
    breathing_rate_bpm: Reference | None = None
