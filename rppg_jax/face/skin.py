"""Which pixels of a face crop are skin, and their mean colour over time."""

import cv2
import numpy as np

from rppg_jax.clip import FACE, Span

_CHUNK = 1024


def skin_mask(image: np.ndarray, scale: float = FACE.scale) -> np.ndarray:
    """Returns (size, size) weights from 0 to 1 for a (size, size, 3) RGB crop that is `scale` face widths across.

    Skin is what lies within the face's oval and resembles this person's cheeks and nose. No fixed range of colours is
    assumed, so dark skin, tinted light and grey video are treated alike.
    """
    x, y = _coordinates(len(image), scale)
    oval = np.clip((1.1 - np.hypot(x / 0.46, y / 0.62)) / 0.2, 0, 1)
    logs = np.log(image + 0.02)
    brightness = logs.mean(axis=-1)
    tint = logs - brightness[..., None]
    cheeks = (np.abs(x) < 0.3) & (np.abs(y - 0.06) < 0.12)
    tint_distance = np.linalg.norm(tint - np.median(tint[cheeks], axis=0), axis=-1) / 0.15
    brightness_distance = (brightness - np.median(brightness[cheeks])) / 0.45
    return (oval * np.exp(-((tint_distance**2 + brightness_distance**2) ** 2))).astype(np.float32)


def skin_traces(span: Span, grid_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the mean RGB of the skin and of what surrounds the face, each (3, len(grid_s)) from 0 to 1.

    One mask serves the whole span: a mask that changed would add its own signal.
    """
    clip, step = span.clip, 1 + (span.stop - span.start) // 256
    mean = clip.pixels(FACE, slice(span.start, span.stop, step)).mean(axis=0)
    # Edges turn the slightest motion into a change of colour, so they count for less.
    logs = np.log(mean.mean(axis=-1) + 0.02)
    edges = np.hypot(cv2.Sobel(logs, -1, 1, 0), cv2.Sobel(logs, -1, 0, 1)) / 8
    skin = skin_mask(mean) / (1 + (edges / 0.08) ** 2) + 1e-9
    x, y = _coordinates(FACE.size, FACE.scale)
    weights = np.stack([skin, np.hypot(x / 0.55, y / 0.75) > 1]).reshape(2, -1).astype(np.float32)
    weights /= weights.sum(axis=1, keepdims=True)
    chunks = (span.sample(FACE, grid_s[start : start + _CHUNK]) for start in range(0, len(grid_s), _CHUNK))
    traces = np.concatenate([weights @ chunk.reshape(len(chunk), -1, 3) for chunk in chunks])
    return traces[:, 0].T, traces[:, 1].T


def _coordinates(size: int, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns each pixel's x and y from the face's centre, in face widths."""
    line = ((np.arange(size) + 0.5) / size - 0.5) * scale
    x, y = np.meshgrid(line, line)
    return x, y
