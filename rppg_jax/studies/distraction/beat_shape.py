"""The shape of the averaged beat, for the paper's claim that its waveform shows the dicrotic notch."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import scipy.signal

from rppg_jax.evaluation.references import find_reference_beats
from rppg_jax.evaluation.tables import markdown_table
from rppg_jax.method import SAMPLE_RATE_HZ, Method
from rppg_jax.models.distraction.conditioning import Conditioning, condition
from rppg_jax.recording import Recording
from rppg_jax.signal.padding import pad

_POINTS = 48
_FEWEST_BEATS = 8
_SHALLOWEST = 0.02  # A dip of less than this share of the beat's height is not seen in a plot.

Shape = tuple[float, float, float]
"""The notch's depth in the reference and in the estimate, and the correlation of their overtones."""


def averaged_beat(wave: np.ndarray, beats_s: np.ndarray) -> np.ndarray | None:
    """Returns the (points,) mean of a (samples,) wave from each beat to the next, or None if too few are whole."""
    intervals_s = np.diff(beats_s)
    times_s = beats_s[:-1, None] + intervals_s[:, None] * np.arange(_POINTS) / _POINTS
    beats = np.interp(times_s * SAMPLE_RATE_HZ, np.arange(len(wave)), wave, np.nan, np.nan)
    if len(beats) < _FEWEST_BEATS:
        return None
    # A missed or an extra beat would pass for a notch.
    beats = beats[np.isfinite(beats).all(1) & (np.abs(intervals_s / np.median(intervals_s) - 1) < 0.25)]
    return beats.mean(0) if len(beats) >= _FEWEST_BEATS and np.ptp(beats.mean(0)) > 0 else None


def notch_depth(beat: np.ndarray) -> float:
    """Returns how far a beat's second peak rises above the dip beside it, as a share of the beat's height."""
    beat = np.roll(beat, -beat.argmin())
    heights = np.sort(scipy.signal.find_peaks(np.append(beat, beat[0]), prominence=0)[1]["prominences"])
    return float(heights[-2] / heights[-1]) if len(heights) > 1 else 0.0


def compare_beats(reference: np.ndarray, estimate: np.ndarray) -> Shape:
    """Compares two averaged beats. The overtones are all that tells a beat from a sine."""
    ours, theirs = (np.fft.rfft(beat)[2:] for beat in (estimate, reference))
    correlation = np.vdot(ours, theirs).real / max(float(np.linalg.norm(ours) * np.linalg.norm(theirs)), 1e-12)
    return notch_depth(reference), notch_depth(estimate), float(correlation)


def beat_shapes(method: Method, recordings: Iterable[Recording], conditioning: Conditioning) -> list[Shape]:
    """Averages each recording's estimate, and its reference as a head is taught it, over the reference's beats."""
    shapes = []
    for recording in recordings:
        if recording.pulse is None or (estimate := method(recording.clip).pulse) is None:
            continue
        values, known = recording.pulse.at(np.arange(len(estimate)) / SAMPLE_RATE_HZ)
        target = condition(pad(values), conditioning, "pulse", sample_rate_hz=SAMPLE_RATE_HZ, length=len(values))
        beats_s = find_reference_beats(recording.pulse, "heart", recording.clip.duration_s).times_s
        wanted = averaged_beat(np.where(known, np.asarray(target)[: len(values)], np.nan), beats_s)
        if wanted is not None and (found := averaged_beat(estimate, beats_s)) is not None:
            shapes.append(compare_beats(wanted, found))
    return shapes


def format_shapes(lines: Mapping[str, Sequence[Sequence[Shape]]]) -> str:
    """Returns a table of each line's shapes, which are given seed by seed."""

    def count(seeds: Sequence[np.ndarray], *, notched: bool) -> str:
        shown = [x[(x[:, 0] >= _SHALLOWEST) == notched, 1] >= _SHALLOWEST for x in seeds]
        return f"{', '.join(str(x.sum()) for x in shown)} of {len(shown[0])}"

    body = []
    for label, given in lines.items():
        seeds = [np.array(shapes) for shapes in given]
        correlations = ", ".join(f"{np.median(x[:, 2]):.2f}" for x in seeds)
        body.append([label, count(seeds, notched=True), count(seeds, notched=False), correlations])
    return markdown_table(["Method", "Notches shown", "False notches", "Median correlation of the overtones"], body)
