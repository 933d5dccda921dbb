"""Deciding what can be said about a clip, and why the rest cannot."""

import dataclasses
import statistics

import numpy as np

from rppg_jax.clip import MAX_STEP_S, Clip
from rppg_jax.method import SAMPLE_RATE_HZ, Method, Waveforms
from rppg_jax.readout.advice import UNSTEADY_LIGHT, advise, mostly_repeats, outside_band, too_slow
from rppg_jax.readout.confidence import confidence, evidence
from rppg_jax.readout.continuity import fresh_frames, holds_cut, jumps_s, sampled_share
from rppg_jax.readout.reading import BREATHING, FEATURES, HEART, Reading
from rppg_jax.readout.scene import Scene
from rppg_jax.readout.settings import MIN_BREATHING_S, MIN_HEART_S, MIN_VARIABILITY_S, Settings
from rppg_jax.result import Measurement, Reason, Window

_MIN_ANSWERED = 0.25  # Among many windows of noise a few pass by chance, so one alone does not make an overall rate.
_MIN_FACE = 0.9
_TAIL_S = 1.0  # So little after the last whole window is counted with it.
_VARIABILITY_CONFIDENCE = 0.95
_VARIABILITY_COHERENCE = 0.8
_VARIABILITY_NOISE_S = 0.012  # With more, RMSSD was over 15 ms off on synthetic validation clips.


@dataclasses.dataclass(frozen=True, eq=False)
class _Answer:
    windows: list[Window]
    rate_bpm: float | None
    confidence: float
    reason: Reason | None
    answered_s: np.ndarray


def read_vitals(
    clip: Clip, method: Method, waveforms: Waveforms, settings: Settings, scene: Scene | None = None
) -> Measurement:
    """Reads rates, beats and their variability from what `method` made of `clip`."""
    low_bpm, high_bpm = settings.band_bpm
    pulse, reading = _read_pulse(clip, waveforms, settings)
    fresh, scene = fresh_frames(clip), scene or Scene(clip)
    windows_s = window_times(clip.duration_s, settings.window_s, settings.hop_s)
    heart = _answer(clip, fresh, reading, method, scene, windows_s, MIN_HEART_S, settings.min_confidence)

    breathing_rate_bpm, breathing_reason, breathing_confidence = None, None, None
    if waveforms.breathing is not None:
        breaths = Reading(waveforms.breathing, waveforms.breathing_quality, BREATHING)
        spans_s = window_times(clip.duration_s, MIN_BREATHING_S, 5.0)
        answer = _answer(clip, fresh, breaths, method, None, spans_s, MIN_BREATHING_S, settings.min_confidence)
        breathing_rate_bpm, breathing_reason, breathing_confidence = answer.rate_bpm, answer.reason, answer.confidence

    beats_s, noise_s = reading.beats_s() if len(heart.answered_s) else (np.zeros(0), np.inf)
    beats_s = beats_s[np.searchsorted(heart.answered_s.ravel(), beats_s, side="right") % 2 == 1]
    precise = noise_s <= _VARIABILITY_NOISE_S
    sdnn_ms, rmssd_ms = _variability(reading, scene, method, beats_s) if precise else (None, None)
    warnings = [
        f"the face was lost and one was found elsewhere at {at_s:.1f} s; check that it is the same person"
        for at_s in jumps_s(clip)[:1]
    ]
    if heart.rate_bpm is not None and reading.halved:
        warnings.append("the strongest rhythm is at twice this rate, and was taken for its second harmonic")
    if heart.rate_bpm is not None and not 1.03 * low_bpm < heart.rate_bpm < 0.97 * high_bpm:
        warnings.append(
            f"the rate is at the edge of {low_bpm:g}-{high_bpm:g} bpm, and the truth may lie outside it; "
            "--band_bpm searches up to 30-240"
        )
    return Measurement(
        method=method.name,
        duration_s=round(clip.duration_s, 4),
        heart_rate_bpm=heart.rate_bpm,
        confidence=heart.confidence,
        reason=heart.reason,
        advice=_advice(heart.reason, clip, reading, scene, settings) if heart.reason else None,
        breathing_rate_bpm=breathing_rate_bpm,
        breathing_reason=breathing_reason,
        breathing_confidence=breathing_confidence,
        sdnn_ms=sdnn_ms,
        rmssd_ms=rmssd_ms,
        warnings=tuple(warnings),
        windows=tuple(heart.windows),
        beat_times_s=beats_s,
        times_s=np.arange(len(pulse)) / SAMPLE_RATE_HZ,
        pulse=pulse,
        breathing=waveforms.breathing,
    )


def _advice(reason: Reason, clip: Clip, reading: Reading, scene: Scene, settings: Settings) -> str:
    if reason == "weak_signal" and not too_slow(clip, settings) and not mostly_repeats(clip):
        spans_s = window_times(clip.duration_s, min(settings.window_s, clip.duration_s), 5.0)
        at_the_top = reading.rates_bpm(spans_s) > 0.99 * settings.band_bpm[1]
        if np.mean(at_the_top | (reading.inside(spans_s) < 0.5)) > 0.5:
            return outside_band(settings)
        if scene.is_unsteady(reading, spans_s):
            return UNSTEADY_LIGHT
    return advise(reason, clip, settings)


def read_latest(clip: Clip, method: Method, waveforms: Waveforms, settings: Settings) -> tuple[Window, float | None]:
    """Reads the window that ends with the clip, and the breathing rate of the last 30 s."""
    heart, breathing, _ = read_end(clip, method, waveforms, settings)
    return heart, breathing.heart_rate_bpm if breathing else None


def read_end(
    clip: Clip, method: Method, waveforms: Waveforms, settings: Settings
) -> tuple[Window, Window | None, str | None]:
    """Returns the pulse's last window, breathing's if there is one, and what to change if the first has no rate."""
    fresh = fresh_frames(clip)

    def last(reading: Reading, scene: Scene | None, length_s: float) -> Window:
        span_s = np.array([[clip.duration_s - length_s, clip.duration_s]])
        return _answer(clip, fresh, reading, method, scene, span_s, length_s, settings.min_confidence).windows[0]

    reading, scene = _read_pulse(clip, waveforms, settings)[1], Scene(clip)
    window = last(reading, scene, settings.window_s)
    advice = _advice("weak_signal", clip, reading, scene, settings) if window.reason else None
    if waveforms.breathing is None or clip.duration_s < MIN_BREATHING_S:
        return window, None, advice
    breaths = Reading(waveforms.breathing, waveforms.breathing_quality, BREATHING)
    return window, last(breaths, None, MIN_BREATHING_S), advice


def _read_pulse(clip: Clip, waveforms: Waveforms, settings: Settings) -> tuple[np.ndarray, Reading]:
    blank = np.full(max(round(clip.duration_s * SAMPLE_RATE_HZ), 1), np.nan, np.float32)
    pulse = blank if waveforms.pulse is None else waveforms.pulse
    return pulse, Reading(pulse, waveforms.pulse_quality, dataclasses.replace(HEART, band_bpm=settings.band_bpm))


def window_times(duration_s: float, window_s: float, hop_s: float) -> np.ndarray:
    """Returns (windows, 2) starts and ends of the whole windows, allowing for timestamps that were rounded."""
    starts_s = hop_s * np.arange(max(int(np.floor((duration_s + 0.02 - window_s) / hop_s)) + 1, 0), dtype=float)
    return np.round(starts_s[:, None] + [0, window_s], 6)


def _answer(
    clip: Clip,
    fresh: np.ndarray,
    reading: Reading,
    method: Method,
    scene: Scene | None,
    windows_s: np.ndarray,
    min_s: float,
    threshold: float,
) -> _Answer:
    """Reads a pulse against its `scene`, or without one, breathing."""
    # A clip that is shorter than a window has no windows, but may still have an overall rate.
    spans_s = windows_s if len(windows_s) else np.array([[0, max(clip.duration_s, 1e-3)]])
    lengths_s = spans_s[:, 1] - spans_s[:, 0]
    rates_bpm = reading.rates_bpm(spans_s)
    known = np.minimum((reading.known_s(spans_s) + 0.1) / lengths_s, 1)
    # A tidy wave says nothing where the video could not have shown it, or where it lies outside the band.
    sampled = np.minimum(sampled_share(clip, fresh, spans_s, reading.rhythm.band_bpm[1]) / 0.9, 1)
    chances = confidence(evidence(reading, scene, spans_s), method, "breathing" if scene is None else "pulse")
    if scene is not None:
        odds = chances * scene.odds(reading, spans_s)
        chances = odds / (odds + 1 - chances)
    chances *= (known * sampled) ** 2 * reading.in_band(spans_s)
    if scene is not None:
        chances *= scene.trust(reading, spans_s) * reading.inside(spans_s) * reading.unrivalled(spans_s)
    before = np.flatnonzero(np.diff(clip.times_s) > MAX_STEP_S)
    gaps_s = clip.times_s[before] + MAX_STEP_S / 2, clip.times_s[before + 1] - MAX_STEP_S / 2
    has_gap = np.searchsorted(gaps_s[0], spans_s[:, 1]) > np.searchsorted(gaps_s[1], spans_s[:, 0])
    first, stop = np.searchsorted(clip.times_s, spans_s).T
    faces = np.append(0, np.cumsum(clip.found))
    seen = (faces[stop] - faces[first]) / np.maximum(stop - first, 1)
    has_cut = holds_cut(clip, spans_s) & (seen > 0)

    windows = []
    for index, (start_s, end_s) in enumerate(spans_s.tolist()):
        reason: Reason | None = None
        chance = round(float(chances[index]), 4)
        if has_gap[index]:
            reason, chance = "gap", 0.0
        elif has_cut[index] and lengths_s[index] >= min_s - 0.02:
            reason, chance = "cut", 0.0
        elif lengths_s[index] < min_s - 0.02:
            reason, chance = "too_short" if seen[index] or clip.duration_s < 2.5 else "no_face", 0.0
        elif np.isnan(rates_bpm[index]) or chance < threshold:
            reason = "no_face" if seen[index] < _MIN_FACE else "weak_signal"
        windows.append(Window(start_s, end_s, None if reason else round(float(rates_bpm[index]), 2), chance, reason))

    listed = windows if len(windows_s) else []
    answered = np.array([window.reason is None for window in windows])
    weak = sum(window.reason == "weak_signal" for window in windows)
    answered_s = _union(spans_s[answered])
    if answered[-1] and clip.duration_s - answered_s[-1, 1] < _TAIL_S:
        answered_s[-1, 1] = clip.duration_s
    confidences = np.array([window.confidence for window in windows])
    if not answered.any() or answered.sum() < _MIN_ANSWERED * (answered.sum() + weak):
        reasons = [window.reason for window in windows if window.reason]
        if weak or "cut" in reasons:  # The face was there to be measured, so its absence elsewhere is not the cause.
            reasons = [reason for reason in reasons if reason == ("weak_signal" if weak else "cut") or reason == "gap"]
        return _Answer(listed, None, round(float(confidences.mean()), 4), statistics.mode(reasons), answered_s)
    rate_bpm = float(np.average(reading.rates_bpm(answered_s), weights=reading.known_s(answered_s)))
    return _Answer(listed, round(rate_bpm, 2), round(float(confidences[answered].mean()), 4), None, answered_s)


def _union(spans_s: np.ndarray) -> np.ndarray:
    """Merges (spans, 2) times that touch, given in order."""
    if not len(spans_s):
        return spans_s
    apart = spans_s[1:, 0] > spans_s[:-1, 1]
    return np.stack([spans_s[np.append(True, apart), 0], spans_s[np.append(apart, True), 1]], axis=1)


def _variability(
    reading: Reading, scene: Scene, method: Method, beats_s: np.ndarray
) -> tuple[float | None, float | None]:
    """Returns SDNN and RMSSD in ms from the intervals that are clean, if those add up to long enough."""
    if len(beats_s) < 3:
        return None, None
    intervals_s = np.diff(beats_s)
    around_s = (beats_s[:-1] + intervals_s / 2)[:, None] + [-5, 5]
    features = evidence(reading, scene, around_s)
    coherence = 1 / (1 + np.exp(-features[:, FEATURES.index("coherence")]))
    clean = (confidence(features, method, "pulse") >= _VARIABILITY_CONFIDENCE) & (coherence >= _VARIABILITY_COHERENCE)
    # Both measures are of normal beats: not premature ones, nor an interval that spans a break.
    clean &= np.abs(intervals_s * reading.rates_bpm(around_s) / 60 - 1) < 0.25
    pairs = clean[1:] & clean[:-1]
    if intervals_s[1:][pairs].sum() < MIN_VARIABILITY_S:
        return None, None
    rmssd_s = np.sqrt(np.mean(np.diff(intervals_s)[pairs] ** 2))
    return round(1000 * float(intervals_s[clean].std(ddof=1)), 1), round(1000 * float(rmssd_s), 1)
