"""Mean rates, the evidence for them, and beats, over any windows of a waveform."""

import functools

import numpy as np

from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.readout.phase import Rhythm, follow_phase
from rppg_jax.signal.beats import find_beats
from rppg_jax.signal.padding import padded_size
from rppg_jax.startup.programs import Program

HEART = Rhythm(band_bpm=(40.0, 200.0), window_s=8.0, smooth_s=0.9, agility=0.008, swings=True)
BREATHING = Rhythm(band_bpm=(5.0, 32.0), window_s=20.0, smooth_s=3.0, agility=0.03)

FEATURES = (
    "bias",
    "log_duration",
    "coherence",
    "context_coherence",
    "quick_gap",
    "slow_gap",
    "track_gap",
    "quality",
    "context_quality",
    "slip_gap",
    "fade",
    "worst_quality",
)
"""The columns of `Reading.features`."""

_CONTEXT_S = 10.0
_MOMENT_S = 1.5
_BLOCK = 256
_OUTSIDE = (0.3, 0.5)  # Shares of the power in one line outside the band, between which trust in the rate ends.
_RIVAL = (0.1, 0.25)  # The same for a line at half the rate.
_SHORTEST_PADDED = 2560


class Reading:
    """One waveform's phase, ready to be read over windows given as (windows, 2) start and end times.

    Args:
        waveform: (samples,) at `SAMPLE_RATE_HZ`, NaN where unknown.
        quality: (samples,) from 0 to 1, if a model judged its own output.
    """

    def __init__(self, waveform: np.ndarray, quality: np.ndarray | None, rhythm: Rhythm) -> None:
        length = len(waveform)
        padded = np.full(padded_size(length, _SHORTEST_PADDED), np.nan, np.float32)
        padded[:length] = waveform
        self._padded = _phase_program(rhythm)(padded)
        self._cycles, self._quick, self._slow, self._track, self._expected, self._coherent, self._power = (
            np.asarray(part, float)[:length] for part in self._padded[:7]
        )
        self._known = np.isfinite(waveform)
        self._waveform, self._quality = waveform, quality
        self.samples = length
        self.rhythm = rhythm
        self.halved = bool(self._padded.halved)

    def known_s(self, windows_s: np.ndarray) -> np.ndarray:
        """Returns for how long the waveform is known in each window."""
        return window_sums(self._known, windows_s) / SAMPLE_RATE_HZ

    def rates_bpm(self, windows_s: np.ndarray) -> np.ndarray:
        """Returns each window's mean rate over the time in which the waveform is known; NaN where it never is."""
        return np.clip(self._rates_bpm(self._cycles, windows_s), *self.rhythm.band_bpm)

    def in_band(self, windows_s: np.ndarray) -> np.ndarray:
        """Returns whether each window's rate needed no more than a slight clipping to lie in the band."""
        return np.abs(self._rates_bpm(self._cycles, windows_s) / self.rates_bpm(windows_s) - 1) < 0.025

    def unrivalled(self, windows_s: np.ndarray) -> np.ndarray:
        """Returns (windows,) factors that fall to 0 where a clear line at half the rate may be the true pulse."""
        wave = np.asarray(self._padded.wave)
        return np.interp(self.locked(wave, windows_s, 0.5), _RIVAL, (1, 0))

    def inside(self, windows_s: np.ndarray) -> np.ndarray:
        """Returns (windows,) factors that fall to 0 where the waveform's own rhythm lies outside the band."""
        values = np.pad(np.nan_to_num(np.diff(self._waveform)), (0, max(_BLOCK + 1 - self.samples, 0)))
        blocks = np.lib.stride_tricks.sliding_window_view(values, _BLOCK)[:: _BLOCK // 4]
        rates_bpm = 60 * np.fft.rfftfreq(_BLOCK, 1 / SAMPLE_RATE_HZ)
        # Steps, scaled back to levels down to the slowest pulse, leave the drift out.
        power = np.abs(np.fft.rfft(blocks * np.hanning(_BLOCK)) / np.maximum(rates_bpm, 40)) ** 2
        lines = (power[:, :-2] + power[:, 1:-1] + power[:, 2:]) / (power.sum(1, keepdims=True) + 1e-30)
        peaks = (power[:, 1:-1] >= power[:, :-2]) & (power[:, 1:-1] >= power[:, 2:])
        low_bpm, high_bpm = self.rhythm.band_bpm
        outside = (rates_bpm[1:-1] < low_bpm - 5) | (rates_bpm[1:-1] > high_bpm + 5)
        times_s = (np.arange(len(blocks)) + 2) * (_BLOCK // 4) / SAMPLE_RATE_HZ
        return np.interp(np.interp(windows_s.mean(1), times_s, (lines * peaks * outside).max(1)), _OUTSIDE, (1, 0))

    def features(self, windows_s: np.ndarray) -> np.ndarray:
        """Returns (windows, len(FEATURES)) signs of whether each rate is right."""
        context_s = windows_s + np.array([-_CONTEXT_S, _CONTEXT_S])
        rates_bpm = self._rates_bpm(self._cycles, windows_s)
        quality = np.full(len(self._known), 0.5) if self._quality is None else self._quality

        def share(part: np.ndarray, whole: np.ndarray, spans_s: np.ndarray) -> np.ndarray:
            ratio = window_sums(np.where(self._known, part, 0), spans_s) / (window_sums(whole, spans_s) + 1e-6)
            ratio = np.clip(ratio, 0.01, 0.98)
            return np.log(ratio / (1 - ratio))

        columns = [
            np.ones(len(windows_s)),
            np.log(np.clip(self.known_s(windows_s), 2, 30) / 10),
            *(share(self._coherent, self._power, spans_s) for spans_s in (windows_s, context_s)),
            *(
                np.log1p(np.abs(self._rates_bpm(cycles, windows_s) - rates_bpm))
                for cycles in (self._quick, self._slow, self._track)
            ),
            *(share(quality, self._known, spans_s) for spans_s in (windows_s, context_s)),
            # A beat is lost in a moment, which a mean over the window hides.
            np.log1p(np.abs(self._rates_bpm(self._expected, windows_s) - rates_bpm)),
            np.log(np.clip(self._lowest(self._in_phase(), windows_s), 0.05, 1)),
            np.log(np.clip(self._lowest(quality, windows_s), 0.02, 1) / 0.5),
        ]
        return np.stack(columns, axis=1)

    def locked(self, values: np.ndarray, windows_s: np.ndarray, harmonic: float = 1.0) -> np.ndarray:
        """Returns the share of (samples,) values' power in each window that keeps step with `harmonic` x phase."""
        values = np.pad(values, (0, max(self.samples - len(values), 0)))[: self.samples] * self._known
        turned = values * np.exp(-2j * np.pi * harmonic * self._cycles)
        power = window_sums(turned.real, windows_s) ** 2 + window_sums(turned.imag, windows_s) ** 2
        return 2 * power / (window_sums(self._known, windows_s) * window_sums(values**2, windows_s) + 1e-12)

    def beats_s(self) -> tuple[np.ndarray, float]:
        """Returns one time for each cycle, and the deviation in seconds that noise gives a peak's time.

        A beat lies between the phase's smooth estimate and the waveform's peak: the nearer the peak, the less noise.
        """
        cycles = np.maximum.accumulate(self._cycles)
        at = np.interp(np.arange(np.ceil(cycles[0]), cycles[-1]), cycles, np.arange(len(cycles)))
        at = at[self._known[at.astype(int)] & self._known[np.ceil(at).astype(int)]]
        expected_s = at / SAMPLE_RATE_HZ
        times_s, found = _beats_program(30 / self.rhythm.band_bpm[1])(self._padded.wave)
        peaks_s = np.asarray(times_s, float)[np.asarray(found)]
        if len(peaks_s) < 2 or len(expected_s) < 2:
            return expected_s, np.inf
        nearest_s = peaks_s[np.searchsorted((peaks_s[1:] + peaks_s[:-1]) / 2, expected_s)]
        off_cycles = np.interp(nearest_s * SAMPLE_RATE_HZ, np.arange(len(cycles)), cycles)
        off_cycles -= np.interp(at, np.arange(len(cycles)), cycles)
        close = np.abs(off_cycles) < 0.3
        if close.sum() < 3:
            return expected_s, np.inf
        # Peaks come a little before the fundamental's.
        expected_s = np.maximum(expected_s + np.median((nearest_s - expected_s)[close]), 0)
        offsets_s = np.where(close, nearest_s - expected_s, 0)
        # Noise moves a peak's phase as much as its height, and a real pulse's height changes only slowly.
        heights = np.interp(
            nearest_s * SAMPLE_RATE_HZ, np.arange(len(cycles)), np.asarray(self._padded.wave)[: len(cycles)]
        )
        noise_rad = _deviation(np.diff(heights, 2)) / np.sqrt(6) / max(np.median(heights), 1e-6)
        noise_s = float(noise_rad * np.median(np.diff(expected_s)) / (2 * np.pi))
        trust = max(1 - 1.5 * noise_s**2 / max(_deviation(offsets_s[close]) ** 2, 1e-12), 0)
        return np.unique(expected_s + trust * offsets_s), noise_s

    def _in_phase(self) -> np.ndarray:
        """Returns the wave's amplitude along its phase, relative to its loudness nearby. Its mean is 1 for a tone."""
        wave = np.asarray(self._padded.wave)[: self.samples]
        return np.sqrt(2 * self._power) * np.sign(wave) * np.cos(2 * np.pi * self._cycles)

    def _lowest(self, values: np.ndarray, windows_s: np.ndarray) -> np.ndarray:
        """Returns the least mean of (samples,) values over a moment within each window. Unknown ones count as 0."""
        starts_s = np.linspace(windows_s[:, 0], np.maximum(windows_s[:, 1] - _MOMENT_S, windows_s[:, 0]), 24)
        moments_s = starts_s.reshape(-1, 1) + np.array([0, _MOMENT_S])
        sums = window_sums(np.where(self._known, values, 0), moments_s)
        return sums.reshape(starts_s.shape).min(0) / (_MOMENT_S * SAMPLE_RATE_HZ)

    def _rates_bpm(self, cycles: np.ndarray, windows_s: np.ndarray) -> np.ndarray:
        usable = np.append(self._known[1:] & self._known[:-1], False)
        steps = np.append(np.diff(cycles), 0) * usable
        with np.errstate(invalid="ignore"):
            return 60 * SAMPLE_RATE_HZ * window_sums(steps, windows_s) / window_sums(usable, windows_s)


@functools.lru_cache(maxsize=32)
def _phase_program(rhythm: Rhythm) -> Program:
    follow = functools.partial(follow_phase, rhythm=rhythm, sample_rate_hz=SAMPLE_RATE_HZ)
    return Program(follow, "phase", rhythm, effort="least")


@functools.lru_cache(maxsize=32)
def _beats_program(shortest_s: float) -> Program:
    find = functools.partial(find_beats, sample_rate_hz=SAMPLE_RATE_HZ, min_interval_s=shortest_s)
    return Program(find, "beats", shortest_s)


def _deviation(values: np.ndarray) -> float:
    """Returns the standard deviation about zero, unmoved by outliers."""
    return 1.48 * float(np.median(np.abs(values)))


def window_sums(values: np.ndarray, windows_s: np.ndarray) -> np.ndarray:
    """Adds up (samples,) values within each of (windows, 2) times."""
    totals = np.append(0, np.cumsum(values, dtype=float))
    starts, ends = np.clip(np.round(windows_s * SAMPLE_RATE_HZ), 0, len(values)).astype(int).T
    return totals[ends] - totals[starts]
