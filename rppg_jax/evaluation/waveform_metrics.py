"""Quality of a waveform, in `jax.numpy`: signal-to-noise ratios, normalised pulse power and waveform error."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from rppg_jax.signal.padding import as_float, masked

__all__ = [
    "BREATHING_SNR",
    "DISTRACTION_SNR",
    "MTTS_CAN_SNR",
    "TOOLBOX_SNR",
    "Snr",
    "normalised_pulse_power",
    "snr_db",
    "waveform_mae",
]


@dataclasses.dataclass(frozen=True)
class Snr:
    """One definition of the ratio of the power at a known rate and twice that rate to the rest.

    Attributes:
        band_bpm: Where noise is counted.
        half_widths_bpm: How far either side of the rate, and of twice the rate, counts as signal.
        signal_within_band: Whether signal too is counted only within the band.
        exponent: 2 squares the power spectrum before summing, as the papers' formulas do if read to the letter.
        decibel_factor: 20 doubles the result, as the code released with The Benefit of Distraction does.
    """

    band_bpm: tuple[float, float]
    half_widths_bpm: tuple[float, float]
    signal_within_band: bool = True
    exponent: int = 1
    decibel_factor: float = 10.0


DISTRACTION_SNR = Snr((42, 240), (6, 6))
MTTS_CAN_SNR = Snr((30, 240), (6, 12))
TOOLBOX_SNR = Snr((45, 150), (6, 6), signal_within_band=False)
BREATHING_SNR = Snr((5, 30), (6, 12))


@functools.partial(jax.jit, static_argnames="definition")
def snr_db(frequencies_hz: ArrayLike, power: ArrayLike, rate_bpm: ArrayLike, *, definition: Snr) -> jax.Array:
    """Returns the (...) SNR of (..., bins) `power` about the true (...) rate; NaN if signal or noise has no power."""
    bins_bpm, rate_bpm = 60 * as_float(frequencies_hz), as_float(rate_bpm)[..., None]
    first, second = definition.half_widths_bpm
    near = _within(bins_bpm - rate_bpm, -first, first) | _within(bins_bpm - 2 * rate_bpm, -second, second)
    inside = _within(bins_bpm, *definition.band_bpm)
    power = as_float(power)
    power = (power / power.max(-1, keepdims=True)) ** definition.exponent
    signal = (power * (near & inside if definition.signal_within_band else near)).sum(-1)
    noise = (power * (inside & ~near)).sum(-1)
    return jnp.where((signal > 0) & (noise > 0), definition.decibel_factor * jnp.log10(signal / noise), jnp.nan)


@jax.jit
def normalised_pulse_power(
    frequencies_hz: ArrayLike,
    power: ArrayLike,
    rate_bpm: ArrayLike,
    *,
    duration_s: ArrayLike,
    band_hz: tuple[float, float] = (0.75, 2.5),
) -> tuple[jax.Array, jax.Array]:
    """Returns (...) NPP1 and NPP2: the power at the true rate over that of all (..., bins), and over that of the band.

    The power at the rate is that of a bin 1 / `duration_s` wide, so that padding the transform does not change it and
    a pure tone gives 1 (Chen and Picard 2017).
    """
    frequencies_hz, power = as_float(frequencies_hz), as_float(power)
    step_hz = frequencies_hz[1] - frequencies_hz[0]
    shares = jnp.maximum(1 - jnp.abs(frequencies_hz - as_float(rate_bpm)[..., None] / 60) / step_hz, 0)
    at_rate = (power * shares).sum(-1) / (step_hz * duration_s)
    return at_rate / power.sum(-1), at_rate / (power * _within(frequencies_hz, *band_hz)).sum(-1)


@jax.jit
def waveform_mae(estimate: ArrayLike, reference: ArrayLike, *, length: ArrayLike | None = None) -> jax.Array:
    """Returns the (...) mean absolute difference of (..., samples) waveforms that are already scaled to -1 to 1."""
    differences = jnp.abs(as_float(estimate) - as_float(reference))
    length = differences.shape[-1] if length is None else length
    return masked(differences, length).sum(-1) / length


def _within(values: jax.Array, low: float, high: float) -> jax.Array:
    # Bins often fall exactly on an edge, and rounding must not decide whether they count.
    return (values >= low - 1e-4) & (values <= high + 1e-4)
