"""Fitting the confidence of methods to how often they are right."""

import collections
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from tqdm import tqdm

from rppg_jax.evaluation.references import find_reference_beats, source_rate_bpm
from rppg_jax.method import Method
from rppg_jax.readout.breathing import BREATHING
from rppg_jax.readout.confidence import GENERAL, fit_evidence
from rppg_jax.readout.decide import Vital, read_windows
from rppg_jax.readout.evidence import Evidence, Sources
from rppg_jax.readout.heart import HEART
from rppg_jax.readout.settings import DEFAULT_BAND_BPM, Settings
from rppg_jax.readout.windows import window_times
from rppg_jax.recording import Recording

_VITALS: dict[str, Vital] = {vital.output: vital for vital in (HEART, BREATHING)}
_WINDOWS_S = {"pulse": ((6.0, 6.0), (10.0, 2.5), (30.0, 10.0)), "breathing": ((30.0, 5.0),)}
# A method that seldom follows a lamp leaves too few such windows to fit on, so the doubt has a least size.
_IN_ROOM = -2.1
_SETTINGS = Settings.of(10.0, 10.0, 0.0, DEFAULT_BAND_BPM)


def calibrate(
    methods: Sequence[Method], parts: Sequence[Sequence[Recording]], *, steady_light: bool = False
) -> dict[str, dict[str, dict[str, float]]]:
    """Returns weights by method, output and feature, and under `general` those of all the methods together.

    Any rate read from a recording that has no pulse counts as wrong. With `steady_light` the pulse is fitted
    without the recordings whose `light` is `flicker`, which teach that a tidy wave is wrong.
    """
    rows = collections.defaultdict(list)
    for recording in tqdm(itertools.chain(*parts), "Calibrating", sum(map(len, parts)), disable=None):
        for method, sources in sources_of(methods, recording, _SETTINGS):
            for vital, evidence, right in _outcomes(method, sources, recording):
                if steady_light and vital is HEART and recording.attributes.get("light") == "flicker":
                    continue
                rows[method.name, vital.output].append((evidence, right))
                if method.name != "tarassenko":  # Its resonance makes any waveform look tidy.
                    rows[GENERAL, vital.output].append((evidence, right))
    fitted: dict[str, dict[str, dict[str, float]]] = collections.defaultdict(dict)
    for (name, output), pairs in rows.items():
        signs = dict(_VITALS[output].features)
        if name == GENERAL:  # The decoder's posterior follows a model's own quality output too.
            signs = {x: sign for x, sign in signs.items() if "quality" not in x and x not in ("doubt", "randomness")}
        evidence = {x: np.concatenate([table[x] for table, _ in pairs]) for x in signs}
        weights = fit_evidence(evidence, np.concatenate([right for _, right in pairs]), signs)
        if output == "pulse":
            weights["in_room"] = min(weights.get("in_room", 0.0), _IN_ROOM)
        if name == GENERAL and "in_skin" in weights:
            weights["in_skin_or_tidy"] = weights.pop("in_skin")
        fitted[name][output] = weights
    return dict(fitted)


def sources_of(methods: Sequence[Method], recording: Recording, settings: Settings) -> Iterator[tuple[Method, Sources]]:
    """Runs each method that can read the recording. Those that leave the light to the readout share one scene."""
    scene = None
    for method in methods:
        if not (method.needs_colour and recording.clip.is_grey):
            sources = Sources(recording.clip, method(recording.clip), settings)
            if sources.waveforms.light is None:
                sources.scene = scene = scene or sources.scene
            yield method, sources


def _outcomes(method: Method, sources: Sources, recording: Recording) -> Iterator[tuple[Vital, Evidence, np.ndarray]]:
    """Yields the evidence of the windows whose truth is known, and whether each one's rate is right."""
    for output, vital in _VITALS.items():
        if getattr(sources.waveforms, output) is None:
            continue
        windows_s = np.concatenate([window_times(recording.clip.duration_s, *sizes) for sizes in _WINDOWS_S[output]])
        readings = read_windows(vital, sources, method, windows_s)
        errors_bpm = np.abs(readings.rates_bpm - true_rates_bpm(recording, output, windows_s))
        usable = ~np.isnan(errors_bpm)
        evidence = {name: column[usable] for name, column in readings.evidence.items()}
        yield vital, evidence, errors_bpm[usable] <= vital.tolerance_bpm


def true_rates_bpm(recording: Recording, output: str, windows_s: np.ndarray) -> np.ndarray:
    """Returns each window's rate: NaN where it is unknown, and infinity where there is none to find."""
    waveform = getattr(recording, output)
    rate = recording.heart_rate_bpm if output == "pulse" else recording.breathing_rate_bpm
    if rate is not None and (waveform is None or recording.attributes.get("exact_rates") == "true"):
        return np.array([source_rate_bpm(rate, *window_s) for window_s in windows_s])
    if waveform is None or not waveform.values.any():
        return np.full(len(windows_s), np.inf if recording.attributes.get("pulse") == "none" else np.nan)
    beats = find_reference_beats(waveform, "heart" if output == "pulse" else "breathing", recording.clip.duration_s)
    return np.array([beats.rate_bpm(*window_s) for window_s in windows_s])
