"""Band limits for short sequences of fixed length, as matrices."""

import numpy as np


def cosine_band(samples: int, band_hz: tuple[float, float], *, sample_rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns orthonormal cosines (kept, samples), and the gain (kept,) of a zero-phase band-pass at each.

    The gain is that of second-order Butterworth edges run both ways. Cosines that it all but removes are left out,
    the constant always. `cosines.T @ (gains * (cosines @ x))` filters `x` as if mirrored at its ends.
    """
    orders = np.arange(1, samples)
    frequencies_hz = orders * sample_rate_hz / (2 * samples)
    gains = 1 / (1 + (band_hz[0] / frequencies_hz) ** 4) / (1 + (frequencies_hz / band_hz[1]) ** 4)
    kept = gains >= 0.05 * gains.max()
    cosines = np.sqrt(2 / samples) * np.cos(np.pi * np.outer(orders[kept], np.arange(samples) + 0.5) / samples)
    return cosines.astype(np.float32), gains[kept].astype(np.float32)
