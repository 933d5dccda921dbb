"""Telling a pulse from a light that flickers: the light shows beside the head too.

The constants were chosen on synthetic validation faces and on photographs of them.
"""

import numpy as np

from rppg_jax.clip import BODY, Clip
from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.readout.reading import Reading

_CONTEXT_S = 5.0
_CHUNK = 2048
_LAG = 4  # Differences across this many samples pass the pulse band and drop the drift.
_HARMONICS = (1, 1 / 2, 1 / 3)  # Rounding and codecs give a flicker overtones, which a method may follow.
_LOCKED = (0.1, 0.4)  # Of the room's change, 99% of true pulses keep step with under 0.05, and a flicker with over 0.6.
_BLOCK = 256
_PERIODIC = (0.5, 0.7)
_ODDS = 0.2  # Under a flicker a network may draw a pulse at another rate, so it must be surer by this factor.


def doubt_flicker(chances: np.ndarray, clip: Clip, reading: Reading, windows_s: np.ndarray) -> np.ndarray:
    """Lowers (windows,) confidences where the room flickers, and to 0 where it beats with the reading."""
    if not clip.found.any():
        return chances
    sides = _room(clip, reading.samples)
    spans_s = windows_s + np.array([-_CONTEXT_S, _CONTEXT_S])
    locked = np.min([[reading.locked(side, spans_s, harmonic) for harmonic in _HARMONICS] for side in sides], 0).max(0)
    odds = np.interp(_periodic(sides, windows_s.mean(1)), _PERIODIC, (1, _ODDS))
    return np.interp(locked, _LOCKED, (1, 0)) * odds * chances / (1 - chances + odds * chances)


def _room(clip: Clip, samples: int) -> np.ndarray:
    """Returns (2, samples) changes of log brightness at 30 Hz, left and right of the head."""
    views = (
        clip.pixels(BODY, slice(start, start + _CHUNK))[:, :7, :, 1] for start in range(0, len(clip.found), _CHUNK)
    )
    sides = np.concatenate([[view[..., :3].mean((1, 2)), view[..., -3:].mean((1, 2))] for view in views], 1)
    grid_s = (np.arange(samples + _LAG) - _LAG / 2) / SAMPLE_RATE_HZ
    levels = np.array([np.interp(grid_s, clip.times_s[clip.found], np.log(side[clip.found] + 0.01)) for side in sides])
    return levels[:, _LAG:] - levels[:, :-_LAG]


def _periodic(sides: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """Returns the share of the room's change that lies in one line of the pulse band, around each time."""
    padded = np.pad(sides, [(0, 0), (0, max(_BLOCK - sides.shape[1], 0))])
    blocks = np.lib.stride_tricks.sliding_window_view(padded, _BLOCK, axis=1)[:, :: _BLOCK // 4]
    power = np.abs(np.fft.rfft(blocks * np.hanning(_BLOCK))) ** 2
    lines = power[..., :-2] + power[..., 1:-1] + power[..., 2:]
    in_band = np.abs(np.fft.rfftfreq(_BLOCK, 1 / SAMPLE_RATE_HZ)[1:-1] - 2.05) < 1.35
    shares = (lines[..., in_band] / (power.sum(-1, keepdims=True) + 1e-16)).min(0).max(-1)
    return np.interp(times_s, (np.arange(len(shares)) + 2) * (_BLOCK // 4) / SAMPLE_RATE_HZ, shares)
