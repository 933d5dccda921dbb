"""Adding shake and changing light to any video."""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from rppg_jax.synthetic.noise import wander


def shake(
    frames: Iterable[np.ndarray], times_s: np.ndarray, rng: np.random.Generator, *, shift_px: float, roll_deg: float
) -> Iterator[np.ndarray]:
    """Moves each uint8 frame by noise of up to 2 Hz, with the given standard deviations."""
    curves = np.stack([size * wander(rng, times_s, 2.0) for size in (shift_px, shift_px, roll_deg)], axis=1)
    return move(frames, curves)


def move(frames: Iterable[np.ndarray], moves: np.ndarray) -> Iterator[np.ndarray]:
    """Moves each frame by a row of (frames, 3) `moves`: pixels to the right, pixels down, and degrees anticlockwise."""
    for frame, (x, y, roll) in zip(frames, moves, strict=True):
        height, width = frame.shape[:2]
        matrix = cv2.getRotationMatrix2D((width / 2, height / 2), roll, 1) + np.array([[0, 0, x], [0, 0, y]])
        yield cv2.warpAffine(frame, matrix, (width, height), borderMode=cv2.BORDER_REPLICATE)


def flicker(frames: Iterable[np.ndarray], times_s: np.ndarray, *, rate_hz: float, depth: float) -> Iterator[np.ndarray]:
    """Scales each uint8 frame by 1 plus a sine of amplitude `depth`."""
    for frame, time_s in zip(frames, times_s, strict=True):
        yield cv2.convertScaleAbs(frame, alpha=1 + depth * np.sin(2 * np.pi * rate_hz * time_s))


def relight(
    frames: Iterable[np.ndarray], gains: np.ndarray, rng: np.random.Generator, *, edges: float = 1.0
) -> Iterator[np.ndarray]:
    """Scales each uint8 RGB frame by a row of (frames, 3) `gains`, whose changes fall to `edges` at the corners."""
    reach = grain = None
    for frame, gain in zip(frames, gains, strict=True):
        if reach is None or grain is None:
            y, x = (np.linspace(-1, 1, count, dtype=np.float32) for count in frame.shape[:2])
            reach = np.repeat((edges + (1 - edges) * np.exp(-2 * (y[:, None] ** 2 + x**2)))[..., None], 3, -1)
            # Without noise, rounding would turn a small change of gain into steps.
            grain = rng.random(2 * frame.size, np.float32) - 0.5
        levels = frame.astype(np.float32)
        cv2.accumulateProduct(cv2.transform(levels, np.diag(gain - 1)), reach, levels)
        yield cv2.add(levels, grain[rng.integers(frame.size) :][: frame.size].reshape(frame.shape), dtype=cv2.CV_8U)
