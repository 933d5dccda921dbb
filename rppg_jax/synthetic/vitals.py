"""Pulse and breathing waveforms whose every beat and breath is known."""

import dataclasses
import functools
import zipfile

import numpy as np
from scipy import ndimage

from rppg_jax.errors import InputError
from rppg_jax.synthetic.noise import log_uniform, wander

RATE_HZ = 60.0
_POINTS = 32  # Samples in a stored cycle.
_RUN = 8  # Cycles in a stored run.
_BANDS_HZ = {"pulse": (0.6, 3.0), "respiration": (0.1, 0.6)}


@dataclasses.dataclass(frozen=True, eq=False)
class Vitals:
    """(samples,) arrays on the grid `times_s`. The waveforms have unit variance."""

    times_s: np.ndarray
    pulse: np.ndarray
    breathing: np.ndarray
    heart_rate_bpm: np.ndarray
    breathing_rate_bpm: np.ndarray


def make_vitals(
    rng: np.random.Generator,
    duration_s: float,
    *,
    pulse_cycles: np.ndarray | None = None,
    breath_cycles: np.ndarray | None = None,
    swinging: bool = False,
    stalls: bool = False,
) -> Vitals:
    """Draws a pulse of 40-200 bpm and breathing of 6-30 a minute.

    The rates drift, the pulse quickens on the in-breath, and one person in twelve has premature beats. Each waveform
    is parametric, or takes its shape from real cycles (see `load_cycles`) warped onto the drawn timing. A `swinging`
    heart follows each breath closely, and surges and falls back with a deep one. With `stalls`, moments are missing.
    """
    times_s = np.arange(int((duration_s + 1) * RATE_HZ)) / RATE_HZ
    breaths_bpm = rng.uniform(6, 30) if rng.random() < 0.5 else rng.uniform(10, 22)
    breathing_rate_bpm = np.clip(breaths_bpm * (1 + rng.uniform(0.02, 0.1) * wander(rng, times_s, 0.06)), 6, 30)
    breath_phase = rng.random() + np.cumsum(breathing_rate_bpm) / 60 / RATE_HZ
    breathing = _shape(rng, breath_phase, breath_cycles, harmonics=0.4)
    breathing *= np.exp(rng.uniform(0.05, 0.25) * wander(rng, times_s, 0.08))

    mean_bpm = rng.uniform(40, 200) if rng.random() < 0.25 else log_uniform(rng, 48, 145)
    if swinging:
        mean_bpm = log_uniform(rng, 50, 115)
    calm = min(75 / mean_bpm, 1.0)  # A fast heart varies less.
    change = rng.uniform(0.01, 0.07) * wander(rng, times_s, 0.04)
    change += calm * (rng.uniform(0.005, 0.04) * wander(rng, times_s, 0.13) + rng.uniform(0, 0.05) * breathing)
    surges = _surges(rng, times_s) if swinging else np.zeros(len(times_s))
    change += surges + swinging * calm * rng.uniform(0, 0.07) * breathing
    rate_bpm = np.clip(mean_bpm * (1 + change), 40, 200)
    lost_s = np.zeros(len(times_s))
    if stalls:
        lost_s = np.cumsum((rng.random(len(times_s)) < 0.15 / RATE_HZ) * rng.integers(1, 7, len(times_s))) / 30
    # A stall is a moment in which the heart, by the video's clock, runs on very fast.
    count = np.cumsum(rate_bpm * (1 / RATE_HZ + np.diff(lost_s, prepend=0))) / 60
    life_s = times_s + lost_s
    beats_s = _beats(rng, life_s, count, rate_bpm, jitter=calm * rng.uniform(0.003, 0.025))
    phase = np.interp(life_s, beats_s, np.arange(len(beats_s)))
    beats_s = beats_s - np.interp(beats_s, life_s, lost_s)
    pulse = _shape(rng, phase, pulse_cycles, harmonics=1.0)
    # Skin seen by a camera shows a rounder wave than a fingertip does.
    pulse = ndimage.gaussian_filter1d(pulse, rng.uniform(0.015, 0.045) * RATE_HZ)
    pulse *= np.exp(rng.uniform(0.03, 0.25) * wander(rng, times_s, 0.15) - rng.uniform(0, 0.12) * breathing)
    pulse *= np.exp(-rng.uniform(0, 2.5) * surges)  # A quick beat is a small one.
    heart_rate_bpm = 60 / np.diff(beats_s)[phase.astype(int)]
    return Vitals(times_s, pulse / pulse.std(), breathing / breathing.std(), heart_rate_bpm, breathing_rate_bpm)


def _surges(rng: np.random.Generator, times_s: np.ndarray) -> np.ndarray:
    """Returns a relative change of rate that now and then rises, and falls more steeply to below where it began."""
    total = np.zeros(len(times_s))
    for at_s in rng.uniform(-2, times_s[-1] + 2, rng.poisson((times_s[-1] + 4) / 11)):
        since_s, size = times_s - at_s, rng.uniform(0.06, 0.2)
        total -= size * np.tanh(since_s / rng.uniform(0.4, 1.2)) * np.exp(-((since_s / rng.uniform(2, 4.5)) ** 2))
    return total


def _beats(
    rng: np.random.Generator, times_s: np.ndarray, count: np.ndarray, rate_bpm: np.ndarray, jitter: float
) -> np.ndarray:
    numbers = np.arange(-2, int(count[-1]) + 4) + rng.random()
    numbers += np.cumsum(jitter * rng.standard_normal(len(numbers)))
    if rng.random() < 1 / 12:
        numbers[2:] -= (rng.random(len(numbers) - 2) < 0.06) * rng.uniform(0.15, 0.35)
    inside = np.clip(numbers, count[0], count[-1])
    beats_s = np.interp(inside, count, times_s) + (numbers - inside) * 60 / np.interp(inside, count, rate_bpm)
    # The summed jitter must not leave either end without a beat beyond it.
    return np.concatenate([[min(beats_s[0], 0) - 1], beats_s, [max(beats_s[-1], times_s[-1]) + 1]])


def _shape(rng: np.random.Generator, phase: np.ndarray, cycles: np.ndarray | None, harmonics: float) -> np.ndarray:
    """Returns a wave of about unit variance that peaks at each whole `phase`."""
    if cycles is not None:
        run = cycles[rng.integers(len(cycles))]
        return np.interp(phase * _POINTS, np.arange(len(run)), run, period=len(run))
    # A quick rise and a slow fall with a notch in it.
    angle = 2 * np.pi * np.arange(256) / 256
    second, lag = harmonics * rng.uniform(0.15, 0.6), rng.uniform(0.5, 1.7)
    wave = np.cos(angle) + second * np.cos(2 * angle + lag) + 0.6 * second**2 * np.cos(3 * angle + 2 * lag)
    return np.interp(phase * 256 + wave.argmax(), np.arange(256), wave / wave.std(), period=256)


@functools.cache
def load_cycles(path: str) -> dict[str, list[np.ndarray | None]]:
    """Cuts real recordings into runs of regular cycles, each resampled from peak to peak.

    Args:
        path: An .npz with `pulse` and `respiration`, each (records, samples), and `sample_rate_hz`.

    Returns:
        For each of the two names and each record, (runs, samples) values, or None if it has no regular stretch, or is
        plainly another signal than a pulse.
    """
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            records, rate_hz = {name: arrays[name].astype(float) for name in _BANDS_HZ}, float(arrays["sample_rate_hz"])
        shapes = {values.shape for values in records.values()}
        if len(shapes) != 1 or records["pulse"].ndim != 2 or not 10 <= rate_hz < np.inf:
            raise ValueError("wrong shapes or sample rate")
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: cannot read waveforms ({error}); give an .npz with pulse and respiration, "
            "each (records, samples), and sample_rate_hz"
        ) from error
    return {name: [_runs(row, rate_hz, band) for row in records[name]] for name, band in _BANDS_HZ.items()}


def _runs(values: np.ndarray, rate_hz: float, band_hz: tuple[float, float]) -> np.ndarray | None:
    from scipy import signal  # Slow to import, and needed only with real waveforms.

    if not np.isfinite(values).all() or len(values) < 10 * rate_hz:
        return None
    passed_hz = (band_hz[0] / 1.5, min(2.5 * band_hz[1], 0.45 * rate_hz))
    # A mislabelled channel can be just as regular: an ECG is sharper than a pulse, and breathing slower.
    rates_hz, power = signal.welch(values, rate_hz, nperseg=int(10 * rate_hz))
    sharp, slow = power[rates_hz > passed_hz[1]].sum(), power[rates_hz < band_hz[0]].sum()
    if band_hz == _BANDS_HZ["pulse"] and (sharp > 0.15 * power.sum() or slow > 0.7 * power.sum()):
        return None
    values = signal.sosfiltfilt(signal.butter(2, passed_hz, "bandpass", fs=rate_hz, output="sos"), values)
    peaks, _ = signal.find_peaks(values, distance=rate_hz / band_hz[1], prominence=1.2 * values.std())
    runs = []
    for start in range(0, len(peaks) - _RUN, _RUN):
        marks = peaks[start : start + _RUN + 1]
        at = np.interp(np.arange(_RUN * _POINTS) / _POINTS, np.arange(_RUN + 1), marks)
        run = np.interp(at, np.arange(len(values)), values)
        run -= np.linspace(0, values[marks[-1]] - values[marks[0]], len(run))  # So that the run can repeat.
        run = (run - run.mean()) / run.std()
        cycles, spectrum = run.reshape(_RUN, _POINTS), np.abs(np.fft.rfft(run))
        alike = (cycles - cycles.mean(axis=0)).std() < 0.35
        if alike and np.ptp(np.diff(marks)) < 0.35 * np.diff(marks).mean() and spectrum.argmax() == _RUN:
            runs.append(run)
    return np.array(runs) if runs else None
