"""Autoregressive rates with pole cancellation (Tarassenko et al. 2014).

All-pole models are fitted to the green of the skin and of a reference without skin. A rhythm in both, such as aliased
flicker, is the light's, so its pole is struck out. The sharpest remaining pole within the band is the vital sign.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rppg_jax.baselines.traces import TINY, checked, in_windows, relative
from rppg_jax.signal.filters import bandpass
from rppg_jax.signal.padding import masked

__all__ = ["BREATHING", "HEART", "Settings", "tarassenko", "tarassenko_rate_bpm"]


@dataclasses.dataclass(frozen=True)
class Settings:
    """How one vital sign is modelled.

    Attributes:
        band_hz: Where its pole may lie.
        model_rate_hz: Samples are skipped to come down to this rate, or as near above it as a whole step gives.
        order: Poles in each model.
        match_degrees: A skin pole this close in angle to a reference pole is cancelled.
        min_reference_radius: Blunter reference poles describe noise, and cancel nothing.
    """

    band_hz: tuple[float, float]
    model_rate_hz: float
    order: int
    match_degrees: float = 2.0
    min_reference_radius: float = 0.9
    window_s: float = 30.0
    hop_s: float = 3.0


HEART = Settings(band_hz=(0.65, 3.4), model_rate_hz=10.0, order=9)
BREATHING = Settings(band_hz=(0.09, 0.7), model_rate_hz=2.0, order=7)


@functools.partial(jax.jit, static_argnames=("sample_rate_hz", "settings"))
def tarassenko_rate_bpm(
    traces: ArrayLike,
    reference: ArrayLike,
    *,
    sample_rate_hz: float,
    settings: Settings = HEART,
    length: ArrayLike | None = None,
) -> jax.Array:
    """Returns (...) the chosen pole's rate, taking (..., 3, samples) skin and reference traces as one window.

    NaN where no pole is left in the band.
    """
    greens, length = _greens(traces, reference, sample_rate_hz, settings, length)
    return 60 * _choose(greens, sample_rate_hz, settings, length)[0]


@functools.partial(jax.jit, static_argnames=("sample_rate_hz", "settings"))
def tarassenko(
    traces: ArrayLike,
    reference: ArrayLike,
    *,
    sample_rate_hz: float,
    settings: Settings = HEART,
    length: ArrayLike | None = None,
) -> jax.Array:
    """Returns the (..., samples) part of the skin's green that the chosen pole describes, window by window.

    Green passes, without delay, through that pole's resonance and a notch at each cancelled pole. A tone made up at the
    pole's rate would look like a perfect pulse even on a photograph; this is only as regular as the pole is sharp. A
    window with no pole gives zeros. Not differentiable.
    """
    greens, length = _greens(traces, reference, sample_rate_hz, settings, length)
    size = round(settings.window_s * sample_rate_hz)
    filled, fft_size = jnp.minimum(length, size), 1 << (2 * size - 1).bit_length()
    frequencies_hz = np.fft.rfftfreq(fft_size, 1 / sample_rate_hz)
    # A resonance narrower than this would iron out the rate's own wander.
    narrowest_hz = 0.05 * np.sqrt(settings.band_hz[0] * settings.band_hz[1])
    above_drift = 1 - 1 / (1 + (frequencies_hz / (0.75 * settings.band_hz[0])) ** 8)

    def resonate(windows: jax.Array) -> jax.Array:
        pole_hz, width_hz, cancelled_hz = _choose(windows, sample_rate_hz, settings, filled)
        gain = 1 / jnp.hypot(1, (frequencies_hz - pole_hz[..., None]) / jnp.maximum(width_hz, narrowest_hz)[..., None])
        notches = 1 / (1 + ((frequencies_hz - cancelled_hz[..., None]) / narrowest_hz) ** 4)
        gain = jnp.where(jnp.isnan(gain), 0, gain) * (1 - notches.max(-2)) * above_drift
        return jnp.fft.irfft(jnp.fft.rfft(masked(windows[..., 0, :], filled), fft_size) * gain)[..., :size]

    return in_windows(resonate, greens, length, size=size, hop=round(settings.hop_s * sample_rate_hz), taper=True)


def _greens(
    traces: ArrayLike, reference: ArrayLike, sample_rate_hz: float, settings: Settings, length: ArrayLike | None
) -> tuple[jax.Array, jax.Array]:
    """Returns (..., 2, samples) skin and reference darkening, filtered so that samples can be skipped."""
    traces, length = checked(traces, length)
    greens = -relative(jnp.stack([traces[..., 1, :], checked(reference, length)[0][..., 1, :]], -2), length)
    # The low edge is far below the band: near it, the model would spend a sharp pole on the filter's own shape.
    band_hz = (settings.band_hz[0] / 8, min(settings.model_rate_hz / 2, 0.49 * sample_rate_hz))
    return bandpass(greens, sample_rate_hz=sample_rate_hz, band_hz=band_hz, order=3, length=length), length


def _choose(
    greens: jax.Array, sample_rate_hz: float, settings: Settings, length: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Returns in Hz the chosen pole's frequency (NaN if none) and half width, and each cancelled pole's (else inf)."""
    step = max(int(sample_rate_hz / settings.model_rate_hz), 1)
    hz_per_radian = sample_rate_hz / step / (2 * np.pi)
    poles = _roots(_burg(greens[..., ::step], settings.order, (length + step - 1) // step))
    (radius, reference_radius), (angle, reference_angle) = (
        jnp.moveaxis(part, -2, 0) for part in (jnp.abs(poles), jnp.abs(jnp.angle(poles)))
    )
    near = jnp.abs(angle[..., None] - reference_angle[..., None, :]) <= np.radians(settings.match_degrees)
    cancelled = (near & (reference_radius[..., None, :] >= settings.min_reference_radius)).any(-1)
    poles_hz = angle * hz_per_radian
    # The zero poles of a constant trace come out of the root finder slightly off zero.
    allowed = (poles_hz >= settings.band_hz[0]) & (poles_hz <= settings.band_hz[1]) & ~cancelled & (radius > 0.3)
    radius = jnp.where(allowed, radius, 0)
    chosen_hz = jnp.take_along_axis(jnp.where(allowed, poles_hz, jnp.nan), radius.argmax(-1)[..., None], -1)[..., 0]
    return chosen_hz, (1 - radius.max(-1)) * hz_per_radian, jnp.where(cancelled, poles_hz, jnp.inf)


def _burg(x: jax.Array, order: int, length: jax.Array | int) -> jax.Array:
    """Returns the (..., order + 1) prediction-error polynomial of (..., samples) `x` by Burg's method, 1 first."""
    index = jnp.arange(x.shape[-1])

    def stage(done: jax.Array, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        forward, backward, polynomial, mirrored = state
        known = (index > done) & (index < length)
        forward, backward = jnp.where(known, forward, 0), jnp.where(known, jnp.roll(backward, 1, -1), 0)
        # Without a taper, a tone's pole shifts with the phase at which the window happens to cut it.
        taper = (index - done) * (length - index).astype(x.dtype) / length
        energy = (taper * (forward**2 + backward**2)).sum(-1, keepdims=True)
        reflection = -2 * (taper * forward * backward).sum(-1, keepdims=True) / (energy + TINY)
        mirrored = jnp.roll(mirrored, 1, -1)
        errors = forward + reflection * backward, backward + reflection * forward
        return *errors, polynomial + reflection * mirrored, mirrored + reflection * polynomial

    one = jnp.zeros((*x.shape[:-1], order + 1), x.dtype).at[..., 0].set(1)
    return jax.lax.fori_loop(0, order, stage, (x, x, one, one))[2]


def _roots(polynomial: jax.Array) -> jax.Array:
    """Returns the (..., order) roots by Durand-Kerner iteration, since general eigenvalues are not on every device."""
    order = polynomial.shape[-1] - 1

    def improve(_: jax.Array, roots: jax.Array) -> jax.Array:
        value = jnp.ones_like(roots)
        for power in range(1, order + 1):
            value = value * roots + polynomial[..., power, None]
        return roots - value / (roots[..., None] - roots[..., None, :] + np.eye(order)).prod(-1)

    # Off the real axis's symmetry, which the iteration could never leave.
    circle = 1.1 * jnp.exp(1j * (2 * np.pi * jnp.arange(order, dtype=polynomial.dtype) / order + 0.4))
    return jax.lax.fori_loop(0, 40, improve, jnp.broadcast_to(circle, (*polynomial.shape[:-1], order)))
