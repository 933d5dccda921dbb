"""Replacing the quick changes of colour in a grid of cells of skin by a decoy and noise.

Everything faster than about 35 a minute goes alike. No rate is estimated, so none is left as a notch.
"""

import functools

import numpy as np

from rppg_jax.privacy.decoy import Decoy, Noise

REACH_S = 1.8
"""How far before and after a frame its cells must be known."""

_SLOW_S = 0.6  # A Gaussian this wide keeps 4% of a pulse at 40 bpm, and less of a faster one.
_BLACK = 0.04
# Log brightness and two differences of logarithms, so that a change of light, however large, fills only the first.
_OPPONENT = np.array([[1 / 3, 1 / 3, 1 / 3], [-1, 1, 0], [-0.5, -0.5, 1]], np.float32)
_FROM_OPPONENT = np.linalg.inv(_OPPONENT)
_BLOOD = _OPPONENT @ np.array([-0.43, -1.0, -0.69], np.float32)


def _by_channel(*values: float) -> np.ndarray:
    return np.array(values, np.float32)[:, None, None]


_SKIN_TOLERANCE = _by_channel(1.0, 0.22, 0.22)  # Wide, since a neck in shadow or a paler hand must pass.
# Larger changes than these are light or motion, which must stay, since taking them out would show.
_MAX_SHARED = _by_channel(0.03, 0.02, 0.02)
_MAX_LOCAL = _by_channel(0.015, 0.012, 0.012)
_RESTLESS = 0.015
_NOISE_CELLS = 5
_NOISE = _by_channel(0.3, 0.2, 0.2)
_BLOOD_NOISE = 0.4
_DIM = 0.35  # In darker skin the decoy keeps the size that it has at this level, or the codec would drop it.


def to_opponent(rgb: np.ndarray) -> np.ndarray:
    """Maps (..., 3, height, width) RGB from 0 to 1 to log brightness and two tints."""
    return _mix(_OPPONENT, np.log(rgb + np.float32(_BLACK)))


def skin_likeness(cells: np.ndarray, skin_rgb: np.ndarray) -> np.ndarray:
    """Returns (frames, height, width) from 0 to 1: how like (frames, 3) RGB the opponent cells are."""
    distance = (((cells - to_opponent(skin_rgb.astype(np.float32)[..., None, None])) / _SKIN_TOLERANCE) ** 2).sum(1)
    return np.exp(-(np.minimum(distance, 5) ** 2))


def quick_change(cells: np.ndarray, times_s: np.ndarray, frames: slice) -> tuple[np.ndarray, np.ndarray]:
    """Returns how `cells[frames]` differ from their slow course, and (frames, height, width) brightness's variance.

    Args:
        cells: (samples, 3, height, width) opponent colours, at (samples,) `times_s` that may be uneven.
    """
    apart_s = times_s[frames, None] - times_s
    weights = np.exp(-0.5 * (apart_s / _SLOW_S) ** 2) * (np.abs(apart_s) <= REACH_S)
    weights = (weights / weights.sum(1, keepdims=True)).astype(np.float32)
    centred = cells - cells[frames.start]
    slow = np.tensordot(weights, centred, 1)
    return centred[frames] - slow, np.maximum(np.tensordot(weights, centred[:, 0] ** 2, 1) - slow[:, 0] ** 2, 0)


def pulse_part(change: np.ndarray, variance: np.ndarray, skin: np.ndarray, blur_cells: float) -> np.ndarray:
    """Returns the part of (frames, 3, height, width) `change` that may be pulse.

    That is what calm skin nearby shares, which reaches cells whose own change is swamped by motion, and then whatever
    small change each cell has left, since blood does not colour skin evenly.
    """
    weights = (skin / (1 + variance / _RESTLESS**2))[:, None]
    shared = _blur(weights * change, blur_cells) / (_blur(weights, blur_cells) + 0.01)
    shared = np.clip(shared, -_MAX_SHARED, _MAX_SHARED) * skin[:, None]
    rest = change - shared
    return shared + np.minimum(4 * skin, 1)[:, None] * rest / (1 + np.square((rest / _MAX_LOCAL) ** 2))


class Disguise:
    """What is put in the pulse's place.

    The noise has as many colours and places as what it hides, so it cannot be cancelled by one mix of either.

    Args:
        depth: The decoy's standard deviation, as a share of the skin's green.
        tinted: False for grey video, which must stay grey.
    """

    def __init__(self, rng: np.random.Generator, duration_s: float, depth: float, tinted: bool) -> None:
        self.decoy = Decoy(rng, duration_s)
        self._even, self._uneven = Noise(rng, ()), Noise(rng, (3, _NOISE_CELLS, _NOISE_CELLS))
        self._depth = depth * _by_channel(1, tinted, tinted)

    def __call__(self, times_s: np.ndarray, cells: np.ndarray, skin: np.ndarray, pulse: np.ndarray) -> np.ndarray:
        """Returns the (frames, 3, height, width) change of RGB that takes `pulse` from `cells` and disguises `skin`."""
        height, width = cells.shape[-2:]
        volume = (self.decoy.wave(times_s) + _BLOOD_NOISE * self._even(times_s)).astype(np.float32)
        field = _spread(height) @ self._uneven(times_s) @ _spread(width).T
        added = self._depth * (volume[:, None, None, None] * _BLOOD[:, None, None] + _NOISE * field)
        added *= (skin * np.clip(_DIM * np.exp(-cells[:, 0]), 1, 2))[:, None]
        return np.exp(_mix(_FROM_OPPONENT, cells)) * _mix(_FROM_OPPONENT, added - pulse)


def _mix(matrix: np.ndarray, images: np.ndarray) -> np.ndarray:
    return (matrix @ images.reshape(*images.shape[:-2], -1)).reshape(images.shape)


def _blur(images: np.ndarray, deviation: float) -> np.ndarray:
    height, width = images.shape[-2:]
    return _gaussian(height, height, deviation) @ images @ _gaussian(width, width, deviation).T


def _spread(size: int) -> np.ndarray:
    weights = _gaussian(size, _NOISE_CELLS, 0.6)
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)


@functools.lru_cache(maxsize=16)
def _gaussian(size: int, sources: int, deviation: float) -> np.ndarray:
    apart = (np.linspace(0, sources - 1, size)[:, None] - np.arange(sources)) / deviation
    weights = np.exp(-0.5 * apart**2) * (np.abs(apart) < 5)
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)
