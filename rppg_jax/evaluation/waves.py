"""A waveform on the methods' grid, cleaned and read as a protocol says."""

import dataclasses

import jax
import numpy as np

from rppg_jax.evaluation.protocols import Analysis
from rppg_jax.evaluation.references import MIN_COVER, runs
from rppg_jax.evaluation.waveform_metrics import waveform_mae
from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.signal.detrend import detrend
from rppg_jax.signal.filters import bandpass
from rppg_jax.signal.padding import pad
from rppg_jax.signal.spectra import peak_frequency, periodogram


@dataclasses.dataclass(frozen=True, eq=False)
class Spectrum:
    frequencies_hz: np.ndarray
    power: jax.Array
    duration_s: float

    def peak_bpm(self, band_hz: tuple[float, float]) -> float:
        return 60 * float(peak_frequency(self.frequencies_hz, self.power, band_hz=band_hz, refine=False))


def clean(wave: np.ndarray, analysis: Analysis) -> np.ndarray:
    """Detrends and filters each stretch of (samples,) `wave` between NaNs, centres it, and scales the whole to +-1."""
    cleaned = np.full(len(wave), np.nan, np.float32)
    for run in runs(np.isfinite(wave)):
        length = run.stop - run.start
        x: np.ndarray | jax.Array = pad(wave[run] - wave[run.start])
        if analysis.smoothing is not None:
            x = detrend(x, smoothing=analysis.smoothing, length=length)
        if analysis.order is not None:
            x = bandpass(
                x, sample_rate_hz=SAMPLE_RATE_HZ, band_hz=analysis.band_hz, order=analysis.order, length=length
            )
        cleaned[run] = np.asarray(x)[:length]
        cleaned[run] -= cleaned[run].mean()
    return cleaned / (np.abs(cleaned[np.isfinite(cleaned)]).max(initial=0) or 1)


def window_of(wave: np.ndarray, start_s: float, end_s: float) -> np.ndarray | None:
    """Returns the longest stretch without NaN of (samples,) `wave` in a window, or None if that covers too little."""
    first, stop = round(start_s * SAMPLE_RATE_HZ), round(end_s * SAMPLE_RATE_HZ)
    for run in runs(np.isfinite(wave[first:stop])):
        if run.stop - run.start >= max(MIN_COVER * (stop - first), 2):
            return wave[first:stop][run]
    return None


def spectrum_of(wave: np.ndarray, start_s: float, end_s: float, fft_size: int) -> Spectrum | None:
    """Returns the periodogram of `window_of`."""
    values = window_of(wave, start_s, end_s)
    if values is None:
        return None
    size = fft_size if len(values) <= fft_size else 1 << (len(values) - 1).bit_length()
    spectrum = periodogram(pad(values, size), sample_rate_hz=SAMPLE_RATE_HZ, length=len(values))
    return Spectrum(*spectrum, len(values) / SAMPLE_RATE_HZ)


def difference_of(wave: np.ndarray, contact: np.ndarray, start_s: float, end_s: float) -> float:
    """Returns the waveform MAE in a window, or NaN if the two do not both cover it."""
    size = min(len(wave), len(contact))
    differences = window_of(wave[:size] - contact[:size], start_s, end_s)
    return np.nan if differences is None else float(waveform_mae(pad(differences), 0.0, length=len(differences)))
