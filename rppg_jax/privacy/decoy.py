"""A false pulse and masking noise. Neither is given anything about the true pulse, so neither can reveal it."""

import numpy as np

BAND_BPM = (45.0, 180.0)

_GRID_HZ = 10.0
_SPEEDS_BPM_PER_S = (0.8, 1.5)
_KNOTS_HZ = 12
_KNOT_S = 0.055  # Leaves the noise a third of its power at 180 bpm.


class Decoy:
    """A pulse whose rate drifts to and fro across `BAND_BPM`, and is at any moment equally likely to be anywhere in it.

    It meets the true rate now and then. One that kept away would mark the truth as the place where it never goes.
    """

    def __init__(self, rng: np.random.Generator, duration_s: float) -> None:
        grid_s = self._grid_s = np.arange(int((duration_s + 1) * _GRID_HZ)) / _GRID_HZ

        def wander(low: float, high: float, step_s: float) -> np.ndarray:
            knots_s = (np.arange(grid_s[-1] // step_s + 3) - rng.random()) * step_s
            return np.interp(grid_s, knots_s, rng.uniform(low, high, len(knots_s)))

        low_bpm, width_bpm = BAND_BPM[0], BAND_BPM[1] - BAND_BPM[0]
        place = rng.uniform(0, 2) + np.cumsum(wander(*_SPEEDS_BPM_PER_S, 8.0)) / _GRID_HZ / width_bpm
        self._rates_bpm = (low_bpm + width_bpm * np.abs(place % 2 - 1)) * wander(0.98, 1.02, 2.0)
        self._cycles = rng.random() + np.cumsum(self._rates_bpm) / 60 / _GRID_HZ
        self._heights = wander(0.85, 1.15, 3.0)

    def rates_bpm(self, times_s: np.ndarray) -> np.ndarray:
        return np.interp(times_s, self._grid_s, self._rates_bpm)

    def wave(self, times_s: np.ndarray) -> np.ndarray:
        """Returns blood volume at `times_s`, with unit variance, a quick rise and a slow fall."""
        angles = 2 * np.pi * np.interp(times_s, self._grid_s, self._cycles)
        return np.interp(times_s, self._grid_s, self._heights) * (
            1.35 * np.cos(angles) + 0.4 * np.cos(2 * angles + 1.2)
        )


class Noise:
    """Independent smooth noises of unit variance that cover the pulse band, and can be read in any pieces."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> None:
        self._key, self._shape = rng.integers(2**32, size=4).tolist(), shape

    def __call__(self, times_s: np.ndarray) -> np.ndarray:
        """Returns (len(times_s), *shape) float32."""
        seconds = np.unique(np.floor(times_s[:, None] + [-0.4, 0.4])).astype(int)
        rngs = (np.random.default_rng([*self._key, second + 1]) for second in seconds)
        knots = np.concatenate([rng.standard_normal((_KNOTS_HZ, *self._shape), np.float32) for rng in rngs])
        knots_s = (seconds[:, None] + np.arange(_KNOTS_HZ) / _KNOTS_HZ).ravel()
        weights = np.exp(-0.5 * np.minimum(((times_s[:, None] - knots_s) / _KNOT_S) ** 2, 60))
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        return np.tensordot(weights.astype(np.float32), knots, 1)
