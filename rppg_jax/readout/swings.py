"""Following a heart through the quick swings of rate that a smooth track runs straight past.

A hidden Markov model has the phase and the rate, both relative to the track, as its state. Where the wave fades it
coasts or quickens, and where it is clear it follows a swing beat by beat.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_Arrays = tuple[Any, ...]

_STEP_S = 1 / 3
_PHASES = 48
_OFFSETS = np.arange(-8, 9)  # Phases gained in a step; one is 3.75 bpm.
_AGILITY = 1.3  # Typical change of that offset in a step.
_PULL = 0.02  # Towards the track.
_EVIDENCE = 1.3  # Weight of the wave against those. All were chosen on synthetic validation faces.
# Quick beats are small, and a codec loses the small ones, so a fade hints at haste. The development set prompted this;
# on synthetic faces it changes little.
_HASTE = 0.2
_DEEPEST = 0.7  # A deeper fade hints at no more, or any silence would gain a beat.


def follow_swings(
    x: jax.Array, carrier: jax.Array, coherence: jax.Array, fade: jax.Array, sample_rate_hz: float
) -> tuple[jax.Array, jax.Array]:
    """Returns the likeliest and the expected number of cycles by which a wave runs ahead of its carrier.

    Args:
        x: (samples,) the wave, of about unit power, and 0 where it is unknown.
        carrier: (samples,) rising phase of the smooth track, in cycles.
        coherence: (samples,) share of the wave's power nearby that is the rhythm, from 0 to 1.
        fade: (samples,) natural logarithm of how much fainter the wave is than in the seconds around.
    """
    hop = round(_STEP_S * sample_rate_hz)
    samples = jnp.arange(len(x), dtype=jnp.float32)
    # A mean over exactly one cycle holds neither the trend nor the harmonics.
    total = jnp.cumsum(x * jnp.exp(-2j * jnp.pi * (carrier % 1)) * jnp.asarray(jnp.gradient(carrier)))
    before, after = (jnp.interp(carrier[::hop] + half, carrier, total) for half in (-0.5, 0.5))
    share = jnp.clip(coherence[::hop], 0.05, 0.9)
    evidence = _EVIDENCE * jnp.sqrt(2 * share) / (1 - share) * (after - before)
    scores = (evidence[:, None] * np.exp(-2j * np.pi * np.arange(_PHASES) / _PHASES).astype(np.complex64)).real
    # Only the likeliest path takes this hint, so that the doubt which it settles still shows beside the expected one.
    hints = _HASTE * jnp.clip(fade[::hop, None], -_DEEPEST, _DEEPEST) * _OFFSETS

    moves = np.exp(-np.abs(_OFFSETS[:, None] - _OFFSETS) / _AGILITY - _PULL * _OFFSETS[:, None] ** 2)
    # To, from. One scale, or the outermost rates would be favoured.
    moves = (moves / moves.sum(0).max()).astype(np.float32)
    rows, sources = np.arange(len(_OFFSETS))[:, None], (np.arange(_PHASES) - _OFFSETS[:, None]) % _PHASES
    targets = (np.arange(_PHASES) + _OFFSETS[:, None]) % _PHASES

    def forward(state: _Arrays, step: _Arrays) -> tuple[_Arrays, _Arrays]:
        (best, belief), (score, hint) = state, step
        best = (np.log(moves)[..., None] + best).max(1)[rows, sources] + score + hint[:, None]
        belief = (moves @ belief)[rows, sources] * jnp.exp(score - score.max()) + 1e-20
        state = best - best.max(), belief / belief.sum()
        return state, state

    def backward(state: _Arrays, step: _Arrays) -> tuple[_Arrays, _Arrays]:
        (phase, cost, later), (best, belief, score) = state, step
        offset = (best[:, phase] + cost).argmax()
        chances = (belief * later).sum(1)
        earlier = moves.T @ (later * jnp.exp(score - score.max()))[rows, targets] + 1e-20
        gained = offset + _OFFSETS[0]
        state = (phase - gained) % _PHASES, jnp.log(moves)[offset], earlier / earlier.sum()
        return state, (gained, chances @ _OFFSETS / chances.sum())

    start = np.broadcast_to(moves[:, len(moves) // 2, None], (len(moves), _PHASES))
    (last, _), (bests, beliefs) = jax.lax.scan(forward, (np.log(start), start), (scores, hints))
    end = last.max(0).argmax(), jnp.zeros(len(moves)), jnp.ones(start.shape)
    _, gains = jax.lax.scan(backward, end, (bests, beliefs, scores), reverse=True)
    likeliest, expected = (jnp.interp(samples, samples[::hop], jnp.cumsum(gain) / _PHASES) for gain in gains)
    return likeliest, expected
