"""What is done to the estimate, the noise and the target before the denoiser sees them."""

import dataclasses
import functools
import math
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.signal.detrend import detrend
from rppg_jax.signal.filters import bandpass
from rppg_jax.signal.padding import as_float, masked
from rppg_jax.signal.precision import full_precision
from rppg_jax.signal.resampling import resample

__all__ = ["Conditioning", "condition"]

_RIDGE = 0.25  # A part of the noise with this share of the noise floor's power is half removed.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Conditioning:
    """Detrending, filtering and scaling. The defaults are the paper's.

    Attributes:
        pulse_band_hz: Edges of the Butterworth filter, which runs both ways.
        breathing_band_hz: The same for breathing, which is not detrended: the paper's lambda would remove it.
        order: Of that filter.
        smoothing: Tarvainen's lambda for the pulse. None chooses it by `smoothing_for` the sample rate.
        scale: Each signal is centred, then divided by its `peak`, to lie within -1 and 1, or by its `deviation`,
            which depends less on one jolt and on the video's length.
        noise_floor: Above 0, the three colours of the noise share one divisor: their size and this, added as squares.
            A head can then tell a light's colour, and a lamp from the traces of pulse in a quiet room.
        regression_s: Above 0, the pulse's estimate loses its least-squares fit to the noise, over windows of about
            this length; see `regress_out`. It needs a `noise_floor`, and scaling by the `deviation`.
    """

    pulse_band_hz: tuple[float, float] = (0.7, 2.5)
    breathing_band_hz: tuple[float, float] = (0.08, 0.5)
    order: int = 1
    smoothing: float | None = None
    scale: Literal["peak", "deviation"] = "peak"
    noise_floor: float = 0.0
    regression_s: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 < low < high < SAMPLE_RATE_HZ / 2 for low, high in (self.pulse_band_hz, self.breathing_band_hz)):
            raise ValueError(f"conditioning bands must rise within 0-{SAMPLE_RATE_HZ / 2} Hz; got {self}")
        if not 1 <= self.order <= 8 or (self.smoothing is not None and self.smoothing <= 0):
            raise ValueError(f"conditioning needs an order of 1-8 and a smoothing above 0; got {self}")
        if not 0 <= self.noise_floor <= 1:
            raise ValueError(f"conditioning.noise_floor must be from 0 to 1, not {self.noise_floor}")
        if self.regression_s and not (1 <= self.regression_s <= 60 and self.noise_floor and self.scale == "deviation"):
            raise ValueError(f"conditioning.regression_s takes 0, or 1-60 with noise_floor and scale=deviation: {self}")


def smoothing_for(sample_rate_hz: float) -> float:
    """Returns the paper's lambda: 50 up to 30 frames a second and 500 at 120, joined by a power law."""
    return 50 * 10 ** math.log(max(sample_rate_hz / 30, 1), 4)


@functools.partial(jax.jit, static_argnames=("config", "task", "sample_rate_hz", "noises"))
def condition(
    x: ArrayLike,
    config: Conditioning,
    task: str,
    *,
    sample_rate_hz: float,
    length: ArrayLike | None = None,
    noises: int = 0,
) -> jax.Array:
    """Detrends, filters and scales each row of (..., samples) `x`, and resamples it to `SAMPLE_RATE_HZ`.

    `task` is `pulse` or `breathing`. A constant row gives zeros. For `length` see `rppg_jax.signal.padding`.
    If `x` is (rows, samples), it may start with `noises` triples of red, green and blue noise.
    """
    x = as_float(x)
    length = x.shape[-1] if length is None else length
    if task == "pulse":
        x = detrend(x, smoothing=config.smoothing or smoothing_for(sample_rate_hz), length=length)
    band_hz = config.pulse_band_hz if task == "pulse" else config.breathing_band_hz
    x = bandpass(x, sample_rate_hz=sample_rate_hz, band_hz=band_hz, order=config.order, length=length)
    x = masked(x - x.sum(-1, keepdims=True) / length, length)
    if config.scale == "peak":
        size = jnp.abs(x).max(-1, keepdims=True)
    else:
        size = jnp.sqrt(jnp.sum(x**2, -1, keepdims=True) / length)
    if noises and config.noise_floor:
        shared = jnp.sqrt(jnp.mean(size[: 3 * noises].reshape(-1, 3) ** 2, 1) + config.noise_floor**2)
        size = size.at[: 3 * noises, 0].set(jnp.repeat(shared, 3))
    x /= jnp.maximum(size, 1e-9)
    return (
        x
        if sample_rate_hz == SAMPLE_RATE_HZ
        else resample(x, sample_rate_hz=sample_rate_hz, new_rate_hz=SAMPLE_RATE_HZ)
    )


@full_precision
def regress_out(estimate: jax.Array, noise: jax.Array, config: Conditioning, length: ArrayLike | None) -> jax.Array:
    """Returns a conditioned (samples,) estimate without what it shares with the (3, samples) noise, at unit deviation.

    A lamp can be tens of times as strong as the pulse, and a head cannot cancel it that exactly. The fit is a ridge
    regression, because faint noise holds traces of the pulse, which must stay.
    """
    samples = len(estimate)
    length = samples if length is None else length
    taper = np.hanning(2 * round(config.regression_s * SAMPLE_RATE_HZ) + 1).astype(np.float32)

    def local_sum(x: jax.Array) -> jax.Array:
        return jnp.convolve(jnp.pad(x, len(taper) // 2), taper, "valid")

    # The noise was divided by the root of its own power plus the floor's, so the floor has what is missing from 1.
    floor = jnp.maximum(1 - jnp.sum(noise**2) / (3 * length), 1e-4)
    ridge = _RIDGE * floor * local_sum(masked(jnp.ones(samples), length)) + 1e-6
    rows = [*noise, estimate]
    # Each colour is taken out of the later rows in turn, which needs no solver and so can be exported.
    while len(rows) > 1:
        first, *rows = rows
        power = local_sum(first**2) + ridge
        rows = [row - first * local_sum(first * row) / power for row in rows]
    return rows[0] / jnp.maximum(jnp.sqrt(jnp.sum(rows[0] ** 2) / length), 1e-9)
