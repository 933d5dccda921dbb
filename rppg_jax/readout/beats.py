"""From a pulse wave to its beats: the decoder is run along the spectral track, and each beat is then timed."""

import jax
import numpy as np

from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.readout import decode
from rppg_jax.readout.config import THRESHOLDS
from rppg_jax.readout.decode import BLOCK, STEPS, Decoded
from rppg_jax.readout.phase import Prior
from rppg_jax.readout.rhythm import Rhythm
from rppg_jax.readout.timing import time_beats
from rppg_jax.readout.windows import window_sums
from rppg_jax.startup.programs import Program

_MARGIN = 7 * STEPS  # Each block sees this much of its neighbours, and this much silence beyond the ends.


def _decode_block(wave: jax.Array, known: jax.Array, quality: jax.Array, *prior: jax.Array) -> Decoded:
    return decode.decode(*decode.weigh(wave, known, quality), *prior)


_DECODE = Program(_decode_block, "beats")


class Beats(Rhythm):
    """A heart's rhythm, whose cycles are counted beat by beat. The first three arguments are those of `Rhythm`.

    Args:
        timing: (samples,) the `Waveforms.pulse_timing` of a method that has one.

    Attributes:
        times_s: (beats,) the best estimates of the peaks' times, which lean to the decoder's where the wave is noisy.
            They run on through unknown stretches and past both ends.
        confidence: (beats,) the probability of a beat near each of them.
        random_odds: (beats,) the log odds that the intervals around each of them vary at random.
        evened: Whether the wave comes with a quality, and so from a network, which draws beats too evenly when unsure.
        matched_s: (beats,) the times that the wave alone gives.
        noise_s: (beats,) the deviation of the noise in those.
        seen: (beats,) whether the waveform is known for a third of an interval on each side of the beat.
        whole: (beats - 1,) whether both of an interval's beats are seen, and the waveform is known between them.
        expected_cycles: (samples,) the mean over all the ways of counting. It parts from `cycles` where a beat may
            have been lost or added.
    """

    def __init__(
        self, waveform: np.ndarray, quality: np.ndarray | None, prior: Prior, timing: np.ndarray | None = None
    ) -> None:
        super().__init__(waveform, quality, prior)
        samples, self.evened = np.arange(len(waveform)), quality is not None
        places = _track_places(self.phase.track_cycles, prior)
        known = np.interp(places, samples, self.known, 0, 0) > 0.99
        wave = np.interp(places, samples, self.phase.wave) * known
        judged = np.interp(places, samples, np.nan_to_num(self.quality)) if quality is not None else np.nan * places
        (steps, self.confidence, self.random_odds), density = _decode_all(np.array([wave, known, judged], np.float32))

        decoded_s = np.interp(steps, np.arange(len(places)), places) / SAMPLE_RATE_HZ
        lengths_s = np.gradient(decoded_s)
        self.seen = self._all_known(decoded_s - lengths_s / 3, decoded_s + lengths_s / 3)
        self.whole = self.seen[:-1] & self.seen[1:] & self._all_known(decoded_s[:-1], decoded_s[1:])
        timed = self.phase.wave if timing is None else np.nan_to_num(timing)
        self.matched_s, self.noise_s = time_beats(timed, quality, decoded_s, self.seen)
        error_s = THRESHOLDS.decoder_error * lengths_s
        self.times_s = decoded_s + (self.matched_s - decoded_s) * error_s**2 / (error_s**2 + self.noise_s**2)
        self.cycles = np.interp(samples / SAMPLE_RATE_HZ, self.times_s, np.arange(len(steps)))
        chosen = np.bincount(np.round(steps).astype(int), minlength=len(density))
        excess = np.convolve(np.cumsum(density - chosen), np.ones(STEPS) / STEPS, "same")
        self.expected_cycles = self.cycles + np.interp(samples, places, excess)

    def rates_bpm(self, windows_s: np.ndarray) -> np.ndarray:
        """Returns 60 over the mean of the inter-beat intervals that lie wholly within each window, as a sensor would.

        Intervals in which the waveform is ever unknown are left out. Without any, the known part of a cycle counts.
        """
        counts, totals_s = (np.append(0, np.cumsum(x * self.whole)) for x in (1, np.diff(self.times_s)))
        first, stop = np.clip(np.searchsorted(self.times_s, windows_s) - [0, 1], 0, len(self.whole)).T
        count = counts[stop] - counts[first]
        whole_bpm = 60 * count / np.where(count > 0, totals_s[stop] - totals_s[first], 1)
        return np.where(count > 0, np.clip(whole_bpm, *self.band_bpm), super().rates_bpm(windows_s))

    def _all_known(self, starts_s: np.ndarray, ends_s: np.ndarray) -> np.ndarray:
        spans_s = np.stack([starts_s, ends_s], 1)
        return window_sums(self.known, spans_s) >= np.diff(np.round(spans_s * SAMPLE_RATE_HZ))[:, 0]


def _track_places(track_cycles: np.ndarray, prior: Prior) -> np.ndarray:
    """Returns the sample at each step of the smoothed track, from `_MARGIN` steps before it to as many after it."""
    reach = round(3 * THRESHOLDS.track_smooth_s * SAMPLE_RATE_HZ)
    kernel = np.exp(-0.5 * np.linspace(-3, 3, 2 * reach + 1) ** 2)
    rates = np.diff(track_cycles) if len(track_cycles) > 1 else np.zeros(1)
    rates = np.clip(rates, *np.array(prior.band_bpm) / 60 / SAMPLE_RATE_HZ)
    beyond = int(_MARGIN / STEPS / rates.min()) + 2
    rates = np.convolve(np.pad(rates, beyond + reach, "edge"), kernel / kernel.sum(), "valid")
    steps = STEPS * np.append(0, np.cumsum(rates))
    wanted = np.arange(steps[beyond] - _MARGIN, steps[-1 - beyond] + _MARGIN)
    return np.interp(wanted, steps, np.arange(len(steps)) - beyond)


def _decode_all(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Decodes (3, steps) wave, known and quality.

    Returns (3, beats) each beat's step, confidence and `random_odds`, and (steps,) the density of beats.
    """
    length, hop = rows.shape[1], BLOCK - 2 * _MARGIN
    starts = range(0, length - 2 * _MARGIN, hop)
    padded = np.pad(rows, [(0, 0), (0, BLOCK)], "edge")
    blocks = [_DECODE(*padded[:, start : start + BLOCK], *decode.prior()) for start in starts]
    beats, density = np.full((3, 1), -np.inf), np.zeros(length + BLOCK)
    for start, block in zip(starts, jax.device_get(blocks), strict=True):
        at = np.flatnonzero(block.is_beat)
        found = start + at + block.shift[at]
        stop = length - 1 if start == starts[-1] else start + BLOCK - _MARGIN
        kept = (found > max(beats[0, -1] + decode.LENGTHS[0] - 1, start + _MARGIN // 2)) & (found < stop)
        beats = np.append(beats, np.array([found, block.confidence[at], block.random_odds[at]])[:, kept], 1)
        density[start + _MARGIN // 2 : start + BLOCK] = block.density[_MARGIN // 2 :]
    return beats[:, 1:], density[:length]
