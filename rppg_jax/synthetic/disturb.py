"""Adding hand shake and light flicker to any video."""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from rppg_jax.synthetic.noise import wander


def shake(
    frames: Iterable[np.ndarray], times_s: np.ndarray, rng: np.random.Generator, *, shift_px: float, roll_deg: float
) -> Iterator[np.ndarray]:
    """Moves each uint8 frame by noise of up to 2 Hz, with the given standard deviations."""
    curves = np.stack([size * wander(rng, times_s, 2.0) for size in (shift_px, shift_px, roll_deg)], axis=1)
    for frame, (x, y, roll) in zip(frames, curves, strict=True):
        height, width = frame.shape[:2]
        matrix = cv2.getRotationMatrix2D((width / 2, height / 2), roll, 1) + np.array([[0, 0, x], [0, 0, y]])
        yield cv2.warpAffine(frame, matrix, (width, height), borderMode=cv2.BORDER_REPLICATE)


def flicker(frames: Iterable[np.ndarray], times_s: np.ndarray, *, rate_hz: float, depth: float) -> Iterator[np.ndarray]:
    """Scales each uint8 frame by 1 plus a sine of amplitude `depth`."""
    for frame, time_s in zip(frames, times_s, strict=True):
        yield cv2.convertScaleAbs(frame, alpha=1 + depth * np.sin(2 * np.pi * rate_hz * time_s))
