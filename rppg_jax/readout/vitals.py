"""Putting together what can be said about a clip."""

import dataclasses

import numpy as np

from rppg_jax.method import SAMPLE_RATE_HZ, Method
from rppg_jax.readout.decide import Readings, Vital, read_windows
from rppg_jax.readout.evidence import Sources
from rppg_jax.readout.explain import heart_advice, heart_warnings
from rppg_jax.readout.heart import HEART
from rppg_jax.readout.intervals import beat_series, is_irregular
from rppg_jax.readout.summary import BreathingSummary, summarise, summarise_breathing
from rppg_jax.readout.variability import read_variability
from rppg_jax.readout.windows import covering, window_times
from rppg_jax.result import Measurement, Window


def read_vitals(sources: Sources, method: Method) -> Measurement:
    """Reads rates, beats and their variability from what `method` made of a clip."""
    clip, settings = sources.clip, sources.settings
    sizes_s = settings.window_s, settings.hop_s
    heart = read_windows(HEART, sources, method, covering(0.0, clip.duration_s, *sizes_s))
    pulse, listed = summarise(heart, clip.duration_s), len(window_times(clip.duration_s, *sizes_s))
    series = beat_series(heart.rhythm, pulse.answered_s)
    variability = read_variability(series, clip.duration_s, irregular=is_irregular(heart, series))
    result = Measurement(
        method=method.name,
        duration_s=round(clip.duration_s, 4),
        heart_rate_bpm=pulse.rate_bpm,
        confidence=pulse.confidence,
        reason=pulse.reason,
        cause=pulse.cause,
        advice=heart_advice(pulse.reason, sources, heart) if pulse.reason else None,
        breathing_rate_bpm=None,
        breathing_reason=None,
        **vars(variability),
        warnings=heart_warnings(sources, heart, pulse.rate_bpm),
        windows=tuple(heart_window(heart, index) for index in range(listed)),
        beat_times_s=series.times_s,
        beat_intervals_s=series.intervals_s,
        beat_confidence=series.confidence,
        beat_normal=series.normal,
        times_s=np.arange(len(heart.rhythm.waveform)) / SAMPLE_RATE_HZ,
        pulse=heart.rhythm.waveform,
        breathing=None,
    )
    breathing = summarise_breathing(sources, method, 0.0, clip.duration_s, pulse.rate_bpm)
    return result if breathing is None else _with_breathing(result, breathing)


def read_end(vital: Vital, sources: Sources, method: Method, length_s: float) -> Readings:
    """Reads the one window that ends with the clip."""
    end_s = sources.clip.duration_s
    return read_windows(vital, sources, method, np.array([[end_s - length_s, end_s]]))


def heart_window(readings: Readings, index: int) -> Window:
    return Window(*readings.row(index), cause=readings.causes[index])


def _with_breathing(result: Measurement, breathing: BreathingSummary) -> Measurement:
    # The motion is read in steps of three samples, so its waveform may end a little sooner or later.
    waveform = np.pad(breathing.waveform, (0, 3), "edge")[: len(result.times_s)]
    return dataclasses.replace(
        result,
        breathing_rate_bpm=breathing.rate_bpm,
        breathing_confidence=breathing.confidence,
        breathing_reason=breathing.reason,
        breathing_cause=breathing.cause,
        breathing_advice=breathing.advice,
        breathing_box=breathing.box,
        breathing_pauses_s=breathing.pauses_s,
        breathing_windows=breathing.windows,
        breath_times_s=breathing.breath_times_s,
        breathing=waveform,
        warnings=(*result.warnings, *breathing.warnings),
    )
