"""Zero-phase Butterworth filtering."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rppg_jax.signal.padding import as_float, masked

__all__ = ["bandpass"]


def bandpass(
    x: ArrayLike, *, sample_rate_hz: float, band_hz: tuple[float, float], order: int, length: ArrayLike | None = None
) -> jax.Array:
    """Runs a Butterworth band-pass filter forwards and backwards over (..., samples) `x`.

    Equals `scipy.signal.sosfiltfilt(butter(order, band_hz, "bandpass", fs=sample_rate_hz, output="sos"), x)`. A signal
    too short for SciPy's edge extension is extended as far as it reaches. One NaN makes its whole row NaN.

    Args:
        band_hz: The -3 dB edges of one pass, which the two passes make -6 dB.
        order: Order of the low-pass prototype, as in SciPy and MATLAB.
        length: Samples before the padding; see `rppg_jax.signal.padding`.
    """
    if not 0 < band_hz[0] < band_hz[1] < sample_rate_hz / 2:
        raise ValueError(f"band_hz must rise from above 0 to below half of {sample_rate_hz} Hz, not {band_hz}")
    if order < 1:
        raise ValueError(f"order must be at least 1, not {order}")
    return _both_ways(x, _sections(order, band_hz, sample_rate_hz), np.shape(x)[-1] if length is None else length)


def _sections(order: int, band_hz: tuple[float, float], sample_rate_hz: float) -> np.ndarray:
    """Returns (order, 3): the tuning, feedback scale and gain of a cascade of state-variable filters.

    They have the transfer function of the usual biquads. But a biquad's coefficients round badly in float32 when the
    band is far below the sample rate, as breathing is, and these do not.
    """
    low, high = np.tan(np.pi * np.asarray(band_hz) / sample_rate_hz)
    width, centre_squared = high - low, low * high
    # Each analogue section is width s / (s^2 + damping s + tuning^2).
    pairs = [(width, np.sqrt(centre_squared))] * (order % 2)
    for index in range(order // 2):
        prototype = np.exp(1j * np.pi * (2 * index + order + 1) / (2 * order))
        pairs += [(-2 * pole.real, abs(pole)) for pole in np.roots([1, -width * prototype, centre_squared])]
    return np.array([(tuning, 1 / (1 + damping + tuning**2), width / tuning) for damping, tuning in pairs])


@jax.jit
def _both_ways(x: jax.Array, sections: jax.Array, length: jax.Array) -> jax.Array:
    x = as_float(x)
    size, last, most = x.shape[-1], length - 1, 3 * (2 * len(sections) + 1)
    edge = jnp.minimum(most, last)
    # The filter passes no constant, so starting at rest on x - x[0] is starting in the steady state for x[0].
    x = x - x[..., :1]
    index = jnp.arange(size + 2 * most) - edge
    nearest = jnp.clip(index, 0, last)
    extended = 2 * jnp.take(x, nearest, -1, mode="clip") - jnp.take(x, 2 * nearest - index, -1, mode="clip")
    stop = length + 2 * edge
    forward = _one_way(masked(extended - extended[..., :1], stop), sections.astype(x.dtype), reverse=False)
    forward -= jax.lax.dynamic_slice_in_dim(forward, stop - 1, 1, -1)
    backward = _one_way(masked(forward, stop), sections.astype(x.dtype), reverse=True)
    return masked(jax.lax.dynamic_slice_in_dim(backward, edge, size, -1), length)


def _one_way(x: jax.Array, sections: jax.Array, *, reverse: bool) -> jax.Array:
    def step(states: jax.Array, value: jax.Array) -> tuple[jax.Array, jax.Array]:
        updated = []
        for (tuning, scale, gain), (band_state, low_state) in zip(sections, states, strict=True):
            band = scale * (band_state + tuning * (value - low_state))
            updated.append([2 * band - band_state, low_state + 2 * tuning * band])
            value = gain * band
        return jnp.array(updated), value

    rest = jnp.zeros((len(sections), 2, *x.shape[:-1]), x.dtype)
    return jnp.moveaxis(jax.lax.scan(step, rest, jnp.moveaxis(x, -1, 0), reverse=reverse)[1], 0, -1)
