"""Synthetic signals for pre-training: equation 3 of the RADIANT supplement, in jax.random."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp


class Generated(NamedTuple):
    """(count, samples) `signals`, the (samples,) `pulse` that they share, and its rate."""

    signals: jax.Array
    pulse: jax.Array
    pulse_hz: jax.Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class Generator:
    """A pulse with one harmonic, breathing, two steps and Gaussian noise. The defaults are the authors' ranges.

    Attributes:
        pulse_hz: Range of the heart rate.
        breathing_hz: Range of the breathing rate.
        noise: Range of the noise's deviation, beside amplitudes of 0 to 1.
        step_chance: How likely each of a signal's two steps is.
    """

    pulse_hz: tuple[float, float] = (0.674, 4.236)
    breathing_hz: tuple[float, float] = (0.084, 0.34)
    noise: tuple[float, float] = (0.1, 0.1)
    step_chance: float = 0.5

    def __post_init__(self) -> None:
        ranges = (self.pulse_hz, self.breathing_hz, self.noise)
        if not (all(0 <= low <= high for low, high in ranges) and self.pulse_hz[0] and 0 <= self.step_chance <= 1):
            raise ValueError(f"ranges must be low,high from 0, pulse_hz above 0 and step_chance 0-1; got {self}")

    def __call__(self, key: jax.Array, count: int, samples: int, *, sample_rate_hz: float) -> Generated:
        """Draws signals that share rates, phases and a noise level. Amplitudes, steps and noise are each one's own."""
        shared_key, own_key, noise_key = jax.random.split(key, 3)
        ranges = jnp.array([self.pulse_hz, self.breathing_hz, self.noise, (0, jnp.pi), (0, jnp.pi), (0, 26)])
        shared = jax.random.uniform(shared_key, (6,), minval=ranges[:, 0], maxval=ranges[:, 1])
        pulse_hz, breathing_hz, noise, phi, theta, start_s = shared
        own = jax.random.uniform(own_key, (6, count, 1))
        # A window from anywhere in the authors' 26 s, since phases of 0 to pi would start every pulse alike.
        times_s = start_s + jnp.arange(samples) / sample_rate_hz
        angle = 2 * jnp.pi * pulse_hz * times_s
        pulse = jnp.sin(angle + phi) + 0.5 * jnp.sin(2 * angle + phi)
        breathing = jnp.sin(2 * jnp.pi * breathing_hz * times_s + theta)
        steps = ((own[2:4] < self.step_chance) & (jnp.arange(samples) >= own[4:] * samples)).sum(0)
        signals = own[0] * pulse + own[1] * breathing + steps + noise * jax.random.normal(noise_key, (count, samples))
        return Generated(signals, pulse, pulse_hz)
