"""What is known about each window, as a table of named columns. Nothing is decided here."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from rppg_jax.clip import Clip
from rppg_jax.method import SAMPLE_RATE_HZ, Waveforms
from rppg_jax.motion.cells import Cells
from rppg_jax.motion.movement import Movement, read_movement
from rppg_jax.motion.view import movement_in_view
from rppg_jax.readout import continuity
from rppg_jax.readout.beats import Beats
from rppg_jax.readout.config import THRESHOLDS
from rppg_jax.readout.rhythm import Rhythm
from rppg_jax.readout.scene import Scene
from rppg_jax.readout.settings import Settings
from rppg_jax.readout.windows import widened, window_sums

Evidence = dict[str, np.ndarray]
"""A (windows,) column for each name."""

Cycles = TypeVar("Cycles")
"""What a vital sign's cycles are found as: a `Rhythm`, `Beats` or `Breaths`."""

_BLOCK = 256
_OVERTONES = (1, 1 / 2, 1 / 3)  # Rounding and codecs give a flicker overtones, which a method may follow.


@dataclasses.dataclass(eq=False)
class Sources:
    """A clip and what a method made of it. Whatever is derived from them is worked out once, when it is first needed.

    Attributes:
        scene: May be assigned by a caller who has it already.
        cells: The whole picture's motion, if the video is at hand.
        others: The (frames, 4) poses of everyone else in that video.
        origin_s: Where the clip starts in its video, for the times that a user gives or reads.
    """

    clip: Clip
    waveforms: Waveforms
    settings: Settings
    cells: Cells | None = dataclasses.field(default=None, kw_only=True)
    others: Sequence[np.ndarray] = dataclasses.field(default=(), kw_only=True)
    origin_s: float = dataclasses.field(default=0.0, kw_only=True)
    _rhythms: dict[object, Any] = dataclasses.field(default_factory=dict, init=False)

    @functools.cached_property
    def scene(self) -> Scene:
        return Scene(self.clip, self.waveforms.light)

    @functools.cached_property
    def fresh(self) -> np.ndarray:
        return continuity.fresh_frames(self.clip)

    @functools.cached_property
    def movement(self) -> Movement | None:
        """How the body moves: in `cells`, or else in the clip's `BODY` view. None without either."""
        return movement_in_view(self.clip) if self.cells is None else read_movement(self.cells, self.clip, self.others)

    def rhythm(self, follow: Callable[["Sources"], Cycles]) -> Cycles:
        """Returns what a vital sign's `follow` finds here."""
        if follow not in self._rhythms:
            self._rhythms[follow] = follow(self)
        return self._rhythms[follow]


def of_video(sources: Sources, rhythm: Rhythm, windows_s: np.ndarray) -> Evidence:
    """Returns whether the video could have shown the rhythm at all.

    `known`, `sampled` and `seen` are the shares of each window that have a waveform, fresh frames that come often
    enough for the band, and a face. `gap` and `cut` say whether it holds one.
    """
    clip, lengths_s = sources.clip, windows_s[:, 1] - windows_s[:, 0]
    return {
        "length_s": lengths_s,
        "known": np.minimum((rhythm.known_s(windows_s) + 0.1) / lengths_s, 1),
        "sampled": continuity.sampled_share(clip, sources.fresh, windows_s, rhythm.band_bpm[1]),
        "seen": continuity.seen_share(clip, windows_s),
        "gap": continuity.holds_gap(clip, windows_s),
        "cut": continuity.holds_cut(clip, windows_s),
    }


def of_wave(rhythm: Rhythm, windows_s: np.ndarray) -> Evidence:
    """Returns how tidy the wave is, and how far the rate moves when its cycles are counted in other ways."""
    phase, context_s = rhythm.phase, widened(windows_s, THRESHOLDS.context_s)
    rates_bpm = rhythm.counted_bpm(rhythm.cycles, windows_s)

    def logit(part: np.ndarray, whole: np.ndarray, spans_s: np.ndarray) -> np.ndarray:
        share = window_sums(np.where(rhythm.known, part, 0), spans_s) / (window_sums(whole, spans_s) + 1e-6)
        share = np.clip(share, 0.01, 0.98)
        return np.log(share / (1 - share))

    def gap(cycles: np.ndarray) -> np.ndarray:
        return np.log1p(np.abs(rhythm.counted_bpm(cycles, windows_s) - rates_bpm))

    # This is the wave's amplitude along its phase, relative to its loudness nearby. Its mean is 1 for a tone.
    in_phase = np.sqrt(2 * phase.power) * np.sign(phase.wave) * np.cos(2 * np.pi * rhythm.cycles)
    return {
        "bias": np.ones(len(windows_s)),
        "log_duration": np.log(np.clip(rhythm.known_s(windows_s), 2, 30) / 10),
        "coherence": logit(phase.coherent, phase.power, windows_s),
        "context_coherence": logit(phase.coherent, phase.power, context_s),
        "quick_gap": gap(phase.quick_cycles),
        "slow_gap": gap(phase.slow_cycles),
        "track_gap": gap(phase.track_cycles),
        "fade": np.log(np.clip(_lowest(rhythm, in_phase, windows_s), 0.05, 1)),
        "quality": logit(rhythm.quality, rhythm.known, windows_s),
        "context_quality": logit(rhythm.quality, rhythm.known, context_s),
        "worst_quality": np.log(np.clip(_lowest(rhythm, rhythm.quality, windows_s), 0.02, 1) / 0.5),
        "clipped": np.abs(rates_bpm / np.clip(rates_bpm, *rhythm.band_bpm) - 1),
    }


def of_beats(beats: Beats, windows_s: np.ndarray) -> Evidence:
    """Returns how well the decoded beats fit the wave, how sure the decoder is of them, and how uneven they are."""
    context_s = widened(windows_s, THRESHOLDS.context_s)
    times_s = np.arange(len(beats.known)) / SAMPLE_RATE_HZ
    doubts = np.interp(times_s, beats.times_s, 1 - beats.confidence)
    changes = np.interp(times_s, beats.times_s[1:-1], np.abs(np.diff(np.log(np.diff(beats.times_s)))))
    evened = np.sign(beats.phase.wave) * np.sqrt(beats.phase.power)

    def mean(values: np.ndarray, spans_s: np.ndarray) -> np.ndarray:
        return window_sums(values * beats.known, spans_s) / np.maximum(window_sums(beats.known, spans_s), 1)

    def fit(spans_s: np.ndarray) -> np.ndarray:
        share = np.clip(beats.locked(evened, spans_s) + beats.locked(evened, spans_s, 2), 0.01, 0.98)
        return np.log(share / (1 - share))

    slip_bpm = beats.counted_bpm(beats.expected_cycles, windows_s) - beats.counted_bpm(beats.cycles, windows_s)
    return {
        "beat_fit": fit(windows_s),
        "context_beat_fit": fit(context_s),
        "slip_gap": np.log1p(np.abs(slip_bpm)),
        "doubt": np.log1p(mean(doubts, windows_s) / 0.02),
        "unevenness": np.log1p(mean(changes, context_s) / 0.05),
        "randomness": mean(np.interp(times_s, beats.times_s, beats.random_odds), context_s) / 5,
    }


def of_rivals(rhythm: Rhythm, windows_s: np.ndarray) -> Evidence:
    """Returns the shares of a pulse wave's power at half its rate, and in the strongest line outside the band."""
    steps = np.pad(np.nan_to_num(np.diff(rhythm.waveform)), (0, max(_BLOCK + 1 - len(rhythm.waveform), 0)))
    blocks = np.lib.stride_tricks.sliding_window_view(steps, _BLOCK)[:: _BLOCK // 4]
    rates_bpm = 60 * np.fft.rfftfreq(_BLOCK, 1 / SAMPLE_RATE_HZ)
    # The steps are scaled back to levels only down to the slowest pulse, which leaves the drift out.
    power = np.abs(np.fft.rfft(blocks * np.hanning(_BLOCK)) / np.maximum(rates_bpm, 40)) ** 2
    lines = (power[:, :-2] + power[:, 1:-1] + power[:, 2:]) / (power.sum(1, keepdims=True) + 1e-30)
    peaks = (power[:, 1:-1] >= power[:, :-2]) & (power[:, 1:-1] >= power[:, 2:])
    (low_bpm, high_bpm), margin_bpm = rhythm.band_bpm, THRESHOLDS.outside_margin_bpm
    outside = (rates_bpm[1:-1] < low_bpm - margin_bpm) | (rates_bpm[1:-1] > high_bpm + margin_bpm)
    times_s = (np.arange(len(blocks)) + 2) * (_BLOCK // 4) / SAMPLE_RATE_HZ
    return {
        "at_half_rate": rhythm.locked(rhythm.phase.wave, windows_s, 0.5),
        "outside_band": np.interp(windows_s.mean(1), times_s, (lines * peaks * outside).max(1)),
    }


def of_scene(scene: Scene, rhythm: Rhythm, windows_s: np.ndarray) -> Evidence:
    """Returns where else the rhythm shows. A pulse is in the skin, and not in the light, the room or the motion."""
    around_s = widened(windows_s, THRESHOLDS.scene_context_s)

    def locked(signals: np.ndarray) -> np.ndarray:
        return np.max([rhythm.locked(x, around_s) for x in signals], 0)

    speed = np.sqrt(window_sums((scene.head**2).sum(0), windows_s) / (windows_s[:, 1] - windows_s[:, 0]))
    skin, light = (window_sums(x[0] ** 2, windows_s) for x in (scene.skin, scene.light))
    return {
        "in_skin": np.log(np.clip(locked(scene.skin), 0.01, 0.5) / 0.1),
        "in_room": _in_room(scene, rhythm, around_s),
        "in_motion": locked(scene.head),
        "in_key_frames": locked(scene.key_frames),
        "motion": np.log1p(speed / 0.05),
        "light_to_skin": light / (skin + 1e-30),
    }


def _in_room(scene: Scene, rhythm: Rhythm, windows_s: np.ndarray) -> np.ndarray:
    """Returns the share of the light's change that keeps step with the rhythm."""
    skin, light = (window_sums(x[0] ** 2, windows_s) + 1e-12 for x in (scene.skin, scene.light))
    left, right, on_skin = (
        np.max([rhythm.locked(x, windows_s, overtone) for overtone in _OVERTONES], 0)
        for x in (*scene.room, scene.light[0])
    )
    greenness = window_sums(scene.light[0] * scene.light[1], windows_s) / light
    size = np.sqrt(light / (np.diff(windows_s)[:, 0] * SAMPLE_RATE_HZ))
    like_a_pulse = np.interp(greenness, THRESHOLDS.pulse_greenness, (0, 1))
    on_skin *= 1 - like_a_pulse * np.interp(size, THRESHOLDS.pulse_size, (1, 0))
    # A lamp shows on both sides of the head, whereas a television is on one side.
    return np.maximum(np.minimum(left, right), on_skin * light / (light + THRESHOLDS.trace_of_light * skin))


def _lowest(rhythm: Rhythm, values: np.ndarray, windows_s: np.ndarray) -> np.ndarray:
    """Returns the least mean of (samples,) values over a moment within each window. Unknown values count as 0."""
    moment_s = THRESHOLDS.moment_s
    starts_s = np.linspace(windows_s[:, 0], np.maximum(windows_s[:, 1] - moment_s, windows_s[:, 0]), 24)
    sums = window_sums(np.where(rhythm.known, values, 0), starts_s.reshape(-1, 1) + np.array([0, moment_s]))
    return sums.reshape(starts_s.shape).min(0) / (moment_s * SAMPLE_RATE_HZ)
