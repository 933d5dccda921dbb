"""Power spectra and their peaks."""

import functools
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rppg_jax.signal.padding import as_float, masked
from rppg_jax.signal.windows import frame

__all__ = ["lomb_scargle", "peak_frequency", "periodogram", "welch"]

Taper = Literal["boxcar", "hann"]


def periodogram(
    x: ArrayLike,
    *,
    sample_rate_hz: float,
    taper: Taper = "boxcar",
    fft_size: int | None = None,
    length: ArrayLike | None = None,
) -> tuple[np.ndarray, jax.Array]:
    """Returns (bins,) frequencies in Hz and (..., bins) one-sided power density of (..., samples) `x` less its mean.

    Equals `scipy.signal.periodogram`.

    Args:
        fft_size: Size that the signal is padded to with zeros, for finer bins. By default its own.
        length: Samples before the padding; see `rppg_jax.signal.padding`.
    """
    size = np.shape(x)[-1]
    fft_size = size if fft_size is None else fft_size
    if fft_size < size:
        raise ValueError(f"fft_size must be at least the {size} samples, not {fft_size}")
    if taper not in ("boxcar", "hann"):
        raise ValueError(f"taper must be boxcar or hann, not {taper!r}")
    power = _density(x, size if length is None else length, sample_rate_hz, taper, fft_size)
    return np.fft.rfftfreq(fft_size, 1 / sample_rate_hz), power


@functools.partial(jax.jit, static_argnums=(3, 4))
def _density(x: jax.Array, length: jax.Array, sample_rate_hz: jax.Array, taper: Taper, fft_size: int) -> jax.Array:
    x = as_float(x)
    x = masked(x - x[..., :1], length)
    phase = jnp.arange(x.shape[-1], dtype=x.dtype) / length
    weights = masked(jnp.sin(jnp.pi * phase) ** 2 if taper == "hann" else jnp.ones_like(phase), length)
    spectrum = jnp.fft.rfft((x - x.sum(-1, keepdims=True) / length) * weights, fft_size)
    sides = jnp.where(2 * jnp.arange(fft_size // 2 + 1) % fft_size == 0, 1, 2)
    return (spectrum.real**2 + spectrum.imag**2) * sides / (sample_rate_hz * (weights**2).sum())


def welch(
    x: ArrayLike, *, sample_rate_hz: float, size: int, hop: int | None = None, fft_size: int | None = None
) -> tuple[np.ndarray, jax.Array]:
    """Like `periodogram`, averaged over Hann windows of `size` samples that overlap by half unless `hop` is given."""
    frames = frame(x, size=size, hop=size - size // 2 if hop is None else hop)
    frequencies_hz, power = periodogram(frames, sample_rate_hz=sample_rate_hz, taper="hann", fft_size=fft_size)
    return frequencies_hz, power.mean(-2)


@jax.jit
def lomb_scargle(x: ArrayLike, times_s: ArrayLike, frequencies_hz: ArrayLike) -> jax.Array:
    """Returns the (..., bins) spectrum of (..., samples) `x` less its mean, taken at uneven (samples,) `times_s`.

    Scaled as `scipy.signal.lombscargle`: a tone of amplitude A peaks at samples * A^2 / 4.
    """
    x, times_s = as_float(x), as_float(times_s)
    x = x - x[..., :1]
    x, times_s = x - x.mean(-1, keepdims=True), times_s - times_s.mean()

    def power(frequency_hz: jax.Array) -> jax.Array:
        phase = 2 * jnp.pi * frequency_hz * times_s
        phase -= jnp.arctan2(jnp.sin(2 * phase).sum(), jnp.cos(2 * phase).sum()) / 2
        cosine, sine = ((x * wave).sum(-1) ** 2 / ((wave**2).sum() + 1e-6) for wave in (jnp.cos(phase), jnp.sin(phase)))
        return (cosine + sine) / 2

    # In batches, so that memory does not grow as samples times bins.
    return jnp.moveaxis(jax.lax.map(power, as_float(frequencies_hz), batch_size=64), 0, -1)


@functools.partial(jax.jit, static_argnames="refine")
def peak_frequency(
    frequencies_hz: ArrayLike, power: ArrayLike, *, band_hz: tuple[float, float], refine: bool = True
) -> jax.Array:
    """Returns the (...) frequency in Hz of the largest value of (..., bins) `power` within a band, ends included.

    NaN where the band holds no power. With `refine`, a parabola through the logarithms of three evenly spaced bins
    places the peak between them; it is most exact with a Hann taper and at least twofold zero padding.
    """
    frequencies_hz, power = as_float(frequencies_hz), as_float(power)
    inside = jnp.where((frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1]), power, 0)
    index = inside.argmax(-1)
    peak_hz = frequencies_hz[index]
    if refine:
        three = jnp.take_along_axis(power, jnp.clip(index[..., None] + jnp.arange(-1, 2), 0, power.shape[-1] - 1), -1)
        logs = jnp.log(three / jnp.where(three[..., 1:2] > 0, three[..., 1:2], 1) + 1e-12)
        offset = jnp.where((index > 0) & (index < power.shape[-1] - 1), vertex(*jnp.moveaxis(logs, -1, 0)), 0)
        peak_hz = jnp.clip(peak_hz + offset * (frequencies_hz[1] - frequencies_hz[0]), *band_hz)
    return jnp.where(inside.max(-1) > 0, peak_hz, jnp.nan)


def vertex(before: jax.Array, centre: jax.Array, after: jax.Array) -> jax.Array:
    """Returns how many steps past `centre` the parabola through three values peaks, within a half either way."""
    bend = (centre - before) + (centre - after)
    return jnp.where(bend > 0, jnp.clip((after - before) / (2 * jnp.where(bend > 0, bend, 1)), -0.5, 0.5), 0)
