"""A short, easy face video with a known pulse, from the public-domain portrait that Matplotlib ships."""

import importlib.util
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from rppg_jax.face.skin import skin_mask

__all__ = ["portrait_frames"]

PULSE_RGB = np.array([0.43, 1.0, 0.69], np.float32)
"""Relative strength of the pulse in red, green and blue (de Haan and van Leest 2014)."""


def portrait_photograph(size: int) -> np.ndarray:
    """Returns (size, size, 3) float32 RGB from 0 to 255: Grace Hopper, whose face is about 0.4 of the side wide."""
    spec = importlib.util.find_spec("matplotlib")  # Found, not imported: that takes half a second.
    path = Path(spec.origin if spec and spec.origin else "matplotlib/").parent / "mpl-data/sample_data/grace_hopper.jpg"
    image = np.asarray(cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR))[20:460, 45:485, ::-1]
    # Dimmed, because a pulse cannot show in clipped highlights.
    return cv2.resize(image.astype(np.float32), (size, size), interpolation=cv2.INTER_AREA) * np.float32(0.85) + 8


def portrait_frames(
    duration_s: float,
    *,
    heart_rate_bpm: float | None,
    frame_rate_hz: float = 30.0,
    times_s: np.ndarray | None = None,
    size: int = 192,
    seed: int = 0,
) -> Iterator[np.ndarray]:
    """Yields (size, size, 3) uint8 RGB frames of a still face with sensor noise, whose skin darkens at each beat.

    Args:
        duration_s: Length of the video.
        heart_rate_bpm: The steady rate to plant, with beats at multiples of its period. None plants no pulse.
        frame_rate_hz: Frames a second.
        times_s: Times of the frames, in place of a duration and a frame rate.
        size: Side of the frames in pixels.
        seed: Seed of the noise.
    """
    if times_s is None:
        times_s = np.arange(round(duration_s * frame_rate_hz)) / frame_rate_hz
    image = portrait_photograph(size)
    swing = image * skin_mask(image, scale=2.3)[..., None] * PULSE_RGB * np.float32(0.008)
    rng = np.random.default_rng(seed)
    noise = 1.5 * rng.standard_normal(2 * image.size, np.float32) + 0.5
    for time_s in times_s:
        phase = 2 * np.pi * (heart_rate_bpm or 0) / 60 * time_s
        volume = np.float32(np.cos(phase) + 0.25 * np.cos(2 * phase) if heart_rate_bpm else 0)
        start = rng.integers(image.size)
        frame = image - volume * swing + noise[start : start + image.size].reshape(image.shape)
        yield np.clip(frame, 0, 255).astype(np.uint8)
