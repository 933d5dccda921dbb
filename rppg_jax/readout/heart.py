"""How the heart's rate is read: its rhythm, its evidence and its checks."""

import dataclasses

import numpy as np

from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.readout import evidence
from rppg_jax.readout.beats import Beats
from rppg_jax.readout.config import THRESHOLDS
from rppg_jax.readout.decide import Check, Vital, falling, video_checks
from rppg_jax.readout.evidence import Evidence, Sources
from rppg_jax.readout.phase import Prior
from rppg_jax.readout.settings import DEFAULT_BAND_BPM, MIN_HEART_S

# The tilt makes up for codecs and networks, which dim the quicker beats.
_PRIOR = Prior(band_bpm=DEFAULT_BAND_BPM, window_s=8.0, smooth_s=0.9, agility=0.008, tilt=0.25, faint=0.7)


def heart_rhythm(
    pulse: np.ndarray,
    quality: np.ndarray | None = None,
    band_bpm: tuple[float, float] = DEFAULT_BAND_BPM,
    timing: np.ndarray | None = None,
) -> Beats:
    """Finds the beats of a (samples,) pulse at `SAMPLE_RATE_HZ`, which is NaN where unknown.

    `quality` and `timing` are a method's `pulse_quality` and `pulse_timing`.
    """
    return Beats(pulse, quality, dataclasses.replace(_PRIOR, band_bpm=band_bpm), timing)


def _follow(sources: Sources) -> Beats:
    pulse = sources.waveforms.pulse
    if pulse is None:
        pulse = np.full(max(round(sources.clip.duration_s * SAMPLE_RATE_HZ), 1), np.nan, np.float32)
    return heart_rhythm(
        pulse, sources.waveforms.pulse_quality, sources.settings.band_bpm, sources.waveforms.pulse_timing
    )


def _describe(sources: Sources, rhythm: Beats, windows_s: np.ndarray) -> Evidence:
    table = evidence.of_video(sources, rhythm, windows_s) | evidence.of_wave(rhythm, windows_s)
    table |= evidence.of_beats(rhythm, windows_s)
    table |= evidence.of_rivals(rhythm, windows_s) | evidence.of_scene(sources.scene, rhythm, windows_s)
    # A new method may see a pulse that the skin's mean colour hides, so for those a very tidy wave counts as much.
    tidy = np.interp(
        np.maximum(table["context_coherence"], table["context_beat_fit"]), THRESHOLDS.tidy_logits, np.log([0.1, 5])
    )
    return table | {"in_skin_or_tidy": np.maximum(table["in_skin"], tidy)}


def _apart_from_key_frames(table: Evidence) -> np.ndarray:
    """Returns the factor by which the probability falls when its odds fall."""
    odds = THRESHOLDS.key_frame_odds ** (1 - falling(table["in_key_frames"], THRESHOLDS.in_step))
    return odds / (odds * table["probability"] + 1 - table["probability"])


HEART = Vital(
    output="pulse",
    tolerance_bpm=5.0,
    follow=_follow,
    describe=_describe,
    features={
        **dict.fromkeys(("bias", "log_duration"), 0),
        **dict.fromkeys(("coherence", "context_coherence", "beat_fit", "context_beat_fit", "fade", "in_skin"), 1),
        **dict.fromkeys(("quality", "context_quality", "worst_quality"), 1),
        **dict.fromkeys(("quick_gap", "slow_gap", "track_gap", "slip_gap", "doubt", "unevenness"), -1),
        **dict.fromkeys(("randomness", "in_room", "in_motion", "motion"), -1),
    },
    checks=(
        *video_checks(MIN_HEART_S),
        Check("band_edge", lambda e: e["clipped"] < THRESHOLDS.band_slack),
        Check("outside_band", lambda e: falling(e["outside_band"], THRESHOLDS.outside_band)),
        Check("light", lambda e: falling(e["in_room"], THRESHOLDS.in_step)),
        Check("half_rate", lambda e: falling(e["at_half_rate"], THRESHOLDS.half_rate)),
        Check("key_frames", _apart_from_key_frames),
        # Resampling and codecs leave faint rhythms in a photograph, which are tidy enough to outweigh a low quality.
        Check("no_pulse", lambda e: falling(1 / (1 + np.exp(e["context_quality"])), THRESHOLDS.no_pulse)),
    ),
)
