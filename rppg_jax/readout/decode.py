"""Choosing the beats of a pulse wave with a hidden semi-Markov model.

Time is counted in steps of the smooth spectral track, `STEPS` to a cycle, so one model serves every heart rate. The
state at a beat is the inter-beat interval that it ends and the kind of rhythm. The wave scores an interval by its fit
to one cycle of that length, and the prior scores it against the interval before. The forward-backward algorithm gives
the probability of every possible interval, and the beats are the chain of intervals that is right for most of the time.
"""

import functools
import json
from importlib import resources
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rppg_jax.readout.config import THRESHOLDS

STEPS = 28
"""Steps in one cycle of the track."""

BLOCK = 1536
"""Steps that are decoded at a time."""

KINDS = ("healthy", "premature", "fibrillation")
"""The kinds of rhythm in the prior."""

LENGTHS = np.arange(12, 57)
"""The intervals that are considered, in steps."""

_Pair = tuple[jax.Array, jax.Array]

_SHORTEST, _LONGEST = int(LENGTHS[0]), int(LENGTHS[-1])
_NEAR = 4  # A beat within this many steps of another is the same beat.


class Decoded(NamedTuple):
    """Arrays with a row for each step.

    Attributes:
        is_beat: Whether a chosen beat lies here.
        shift: Steps from here to the posterior mean of the nearest beat.
        confidence: The probability of a beat near here.
        density: The probability of a beat at this very step.
        random_odds: The log odds that a beat near here belongs to the last of `KINDS`, whose intervals are random.
    """

    is_beat: jax.Array
    shift: jax.Array
    confidence: jax.Array
    density: jax.Array
    random_odds: jax.Array


def weigh(wave: jax.Array, known: jax.Array, quality: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns the `evidence` and `haste` for `decode`. The evidence is the wave, weighted by its local SNR.

    Args:
        wave: (BLOCK,) in any unit, and 0 where it is unknown.
        known: (BLOCK,) 1 where it is known, and otherwise 0.
        quality: (BLOCK,) a model's estimate of the share of the power that is pulse, or NaN without one.
    """
    size = BLOCK + 512
    per_beat = np.fft.fftfreq(size, 1 / STEPS)

    def mean(values: jax.Array, beats: float) -> jax.Array:
        gain = np.exp(-2 * (np.pi * beats * per_beat[: size // 2 + 1]) ** 2).astype(np.float32)
        total, weight = jnp.fft.irfft(jnp.fft.rfft(jnp.stack([values * known, known]), size) * gain)[:, :BLOCK]
        return jnp.maximum(total, 0) / jnp.maximum(weight, 1e-3)

    passed = np.interp(per_beat, THRESHOLDS.beat_band, [0, 2, 2, 0]).astype(np.float32)
    analytic = jnp.fft.ifft(jnp.fft.fft(wave, size) * passed)[:BLOCK] * known
    power = jnp.abs(analytic) ** 2
    usual = jnp.exp(jnp.sum(jnp.log(power + 1e-12) * known) / jnp.maximum(known.sum(), 1))
    loudness = mean(power, THRESHOLDS.loudness_beats) + THRESHOLDS.loudness_floor * usual + 1e-9
    analytic /= jnp.sqrt(loudness)
    fade = 0.5 * (mean(jnp.log(loudness), 2 * THRESHOLDS.snr_beats) - jnp.log(loudness))
    haste = THRESHOLDS.haste * known * jnp.clip(fade, -THRESHOLDS.deepest_fade, THRESHOLDS.deepest_fade)
    # Noise makes the envelope of a rhythm waver whatever its phase does, so the envelope's kurtosis gives the SNR.
    power, beats = jnp.abs(analytic) ** 2, THRESHOLDS.snr_beats
    share = jnp.sqrt(jnp.clip(2 - mean(power**2, beats) / (mean(power, beats) ** 2 + 1e-9), 0, 1))
    share = jnp.clip(jnp.where(jnp.isnan(quality), share, jnp.sqrt(share * quality)), *THRESHOLDS.pulse_share)
    return THRESHOLDS.wave_weight * jnp.sqrt(share) / (1 - share) * analytic.real * 4 / STEPS, haste


def decode(evidence: jax.Array, haste: jax.Array, transitions: jax.Array, start: jax.Array) -> Decoded:
    """Finds the beats in one block.

    Args:
        evidence: (BLOCK,) the wave, scaled so that its product with a cosine is a log likelihood; 0 where unknown.
        haste: (BLOCK,) the log odds that the wave's loudness adds to a beat at each step.
        transitions: (states, states) the probability of each state after each, from `prior`.
        start: (states,) the probability of each state at the ends of the block.
    """
    lengths, kinds = np.tile(LENGTHS, len(KINDS)), len(KINDS)
    forward = _sweep(jnp.tile(_fits(evidence), kinds), haste, transitions, jnp.log(start))[0]
    # The same recursion in reversed time gives the likelihood of all that follows a beat.
    backward = _sweep(jnp.tile(_fits(evidence[::-1]), kinds), haste[::-1], transitions.T, 0 * start)[1][::-1]
    joint = forward + backward
    # One interval is under way at any moment, so the probabilities of those that cover the middle add up to 1.
    middle = joint[BLOCK // 2 :][:_LONGEST]
    total = jax.nn.logsumexp(jnp.where(np.arange(_LONGEST)[:, None] < lengths, middle, -jnp.inf))
    chances = jnp.exp(joint - total).reshape(BLOCK, kinds, -1)

    density = chances.sum((1, 2))
    offsets = np.arange(-_NEAR, _NEAR + 1)
    near = np.arange(BLOCK)[:, None] + offsets + _NEAR
    around = jnp.pad(density, _NEAR)[near]
    confidence = around.sum(1)
    shift = (around * offsets).sum(1) / (confidence + 1e-9)
    random, orderly = (jnp.pad(x.sum((1, 2)), _NEAR)[near].sum(1) + 1e-12 for x in (chances[:, -1:], chances[:, :-1]))
    return Decoded(_chain(chances.sum(1)), shift, jnp.minimum(confidence, 1), density, jnp.log(random / orderly))


def _fits(evidence: jax.Array) -> jax.Array:
    """Returns (BLOCK, lengths) the product of the wave with a cosine from peak to peak that ends at each step."""
    back = np.arange(_LONGEST + 1)[:, None]
    cycles = np.cos(2 * np.pi * back / LENGTHS) * np.where(back % LENGTHS, 1, 0.5) * (back <= LENGTHS)
    past = jnp.pad(evidence, (_LONGEST, 0))[np.arange(BLOCK)[:, None] + _LONGEST - back.T]
    return jnp.matmul(past, cycles.astype(np.float32), precision="highest")


def _sweep(fits: jax.Array, haste: jax.Array, transitions: jax.Array, start: jax.Array) -> _Pair:
    """Returns the (BLOCK, states) log likelihood up to a beat at each step, before and after that beat's transition."""
    states = np.arange(fits.shape[1])
    # No interval is shorter than `_SHORTEST`, so that many steps do not depend on each other and go together.
    rows = _LONGEST + np.arange(_SHORTEST)[:, None] - np.tile(LENGTHS, len(KINDS))

    def advance(recent: jax.Array, step: _Pair) -> tuple[jax.Array, _Pair]:
        fit, bonus = step
        arrived = recent[rows, states] + fit
        top = arrived.max(1, keepdims=True)
        leaving = jnp.log(jnp.matmul(jnp.exp(arrived - top), transitions, precision="highest")) + top + bonus
        return jnp.concatenate([recent[_SHORTEST:], leaving]), (arrived, leaving)

    steps = fits.reshape(-1, _SHORTEST, len(states)), haste.reshape(-1, _SHORTEST, 1)
    _, both = jax.lax.scan(advance, jnp.tile(start, (_LONGEST, 1)), steps)
    return both[0].reshape(fits.shape), both[1].reshape(fits.shape)


def _chain(chances: jax.Array) -> jax.Array:
    """Returns (BLOCK,) bool: the beats of the chain of intervals that is expected to be right for the longest.

    Args:
        chances: (BLOCK, lengths) the probability that an interval of each length ends at each step.
    """
    taper = 1 - np.abs(np.arange(-_NEAR, _NEAR + 1)) / (_NEAR + 1)
    near = np.maximum(1 - np.abs(LENGTHS[:, None] - LENGTHS) / (_NEAR + 1), 0) * LENGTHS
    padded = jnp.pad(jnp.matmul(chances, near.astype(np.float32), precision="highest"), [(_NEAR, _NEAR), (0, 0)])
    gains = sum(float(weight) * padded[index : index + BLOCK] for index, weight in enumerate(taper))
    rows = _LONGEST + np.arange(_SHORTEST)[:, None] - LENGTHS

    def advance(recent: jax.Array, gain: jax.Array) -> tuple[jax.Array, jax.Array]:
        totals = recent[rows] + gain
        return jnp.concatenate([recent[_SHORTEST:], totals.max(1)]), totals.argmax(1)

    last, best = jax.lax.scan(advance, jnp.zeros(_LONGEST), jnp.reshape(gains, (-1, _SHORTEST, len(LENGTHS))))

    def retreat(step: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        return step - _SHORTEST - best.ravel()[jnp.maximum(step, 0)], step

    _, steps = jax.lax.scan(retreat, BLOCK - _LONGEST + last.argmax(), length=BLOCK // _SHORTEST)
    return (steps[:, None] == np.arange(BLOCK)).any(0)


@functools.cache
def fitted_prior() -> dict[str, Any]:
    """Returns what `experiments/fit_rhythm_prior.py` learned from real inter-beat intervals."""
    return json.loads(resources.files("rppg_jax.readout").joinpath("rhythm_prior.json").read_text())


@functools.cache
def prior() -> tuple[np.ndarray, np.ndarray]:
    """Returns the `transitions` and `start` of `decode`, from the mixtures that were fitted to real intervals."""
    mixtures = fitted_prior()
    ratios = np.log(LENGTHS / STEPS)
    pairs = np.stack(np.meshgrid(ratios, ratios, indexing="ij"), -1)
    # A beat's time is rounded to a step, which lengthens one interval as it shortens the next, and the track errs too.
    blur = np.array([[2, -1], [-1, 2]]) * THRESHOLDS.beat_rounding**2 + THRESHOLDS.track_error**2
    joints = []
    for kind in KINDS:
        joint = np.zeros(pairs.shape[:2])
        for part in mixtures[kind]:
            covariance, offsets = part["covariance"] + blur, pairs - part["mean"]
            distances = np.einsum("...i,ij,...j", offsets, np.linalg.inv(covariance), offsets)
            joint += part["weight"] * np.exp(-distances / 2) / np.sqrt(np.linalg.det(covariance))
        joint /= np.outer(LENGTHS, LENGTHS)
        joints.append(joint / joint.sum())
    joints = [joint + THRESHOLDS.odd_interval * joints[-1] + 1e-12 for joint in joints]
    shares = np.array(THRESHOLDS.rhythm_shares)
    switches = (1 - THRESHOLDS.rhythm_switch) * np.eye(len(KINDS)) + THRESHOLDS.rhythm_switch * shares
    rows = [[switch * x / x.sum(1, keepdims=True) for switch, x in zip(row, joints, strict=True)] for row in switches]
    start = np.concatenate([share * joint.sum(0) for share, joint in zip(shares, joints, strict=True)])
    return np.block(rows).astype(np.float32), start.astype(np.float32)
