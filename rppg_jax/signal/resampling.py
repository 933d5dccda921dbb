"""Changing a signal's sample times."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rppg_jax.signal.padding import as_float

__all__ = ["interpolate", "resample"]

_LOBES = 10
_KAISER_BETA = 5.0


@jax.jit
def interpolate(x: ArrayLike, times_s: ArrayLike, new_times_s: ArrayLike, *, max_step_s: float = np.inf) -> jax.Array:
    """Reads (..., samples) `x`, taken at (samples,) rising `times_s`, at (new,) times by straight lines.

    Returns (..., new), NaN outside `times_s` and between samples more than `max_step_s` apart. Times should count from
    the recording's start: float32 resolves a quarter of a millisecond at one hour.
    """
    x, times_s, new_times_s = as_float(x), as_float(times_s), as_float(new_times_s)
    if times_s.shape != x.shape[-1:] or len(times_s) < 2:
        raise ValueError(f"needs one time for each of at least 2 samples; got shapes {x.shape} and {times_s.shape}")
    after = jnp.clip(jnp.searchsorted(times_s, new_times_s), 1, len(times_s) - 1)
    step_s = times_s[after] - times_s[after - 1]
    share = (new_times_s - times_s[after - 1]) / step_s
    on_a_sample = (new_times_s == times_s[after]) | (new_times_s == times_s[after - 1])
    known = on_a_sample | ((new_times_s > times_s[0]) & (new_times_s < times_s[-1]) & (step_s <= max_step_s))
    return jnp.where(known, x[..., after - 1] + share * (x[..., after] - x[..., after - 1]), jnp.nan)


@functools.partial(jax.jit, static_argnames=("sample_rate_hz", "new_rate_hz"))
def resample(x: ArrayLike, *, sample_rate_hz: float, new_rate_hz: float) -> jax.Array:
    """Converts evenly sampled (..., samples) `x` to any other rate, removing what the lower rate cannot hold.

    The kernel is that of `scipy.signal.resample_poly`, scaled so that a constant stays exactly constant; the end values
    are held. New sample i is at i / new_rate_hz, and there are ceil(samples * new_rate_hz / sample_rate_hz).
    """
    if not (0 < sample_rate_hz < np.inf and 0 < new_rate_hz < np.inf):
        raise ValueError(f"sample rates must be positive and finite, not {sample_rate_hz} and {new_rate_hz}")
    x = as_float(x)
    step = sample_rate_hz / new_rate_hz
    # Positions are split in float64: late in a long signal float32 has no bits left for the fraction.
    whole, fraction = np.divmod(np.arange(np.ceil(x.shape[-1] / step - 1e-9)) * step, 1)
    reach = int(np.ceil(_LOBES * max(step, 1)))
    taps = jnp.arange(-reach, reach + 1)
    lobes = (taps - jnp.asarray(fraction, x.dtype)[:, None]) / max(step, 1)
    inside = 1 - (lobes / _LOBES) ** 2
    weights = jnp.where(inside > 0, jnp.sinc(lobes) * jnp.i0(_KAISER_BETA * jnp.sqrt(jnp.abs(inside))), 0)
    values = jnp.take(x - x[..., :1], jnp.asarray(whole, jnp.int32)[:, None] + taps, -1, mode="clip")
    return x[..., :1] + (values * weights).sum(-1) / weights.sum(-1)
