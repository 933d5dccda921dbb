"""A window's pixels as stored frames and where to read between them. `models.compact.unpack` does the reading."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rppg_jax.clip import Crop, Span

_BLOCK = 8  # Samples that are blended at once, so that their frames stay in the processor's cache.


def frames_needed(samples: int, speed: float) -> int:
    """Returns how many frames hold a window at that speed, from a camera that runs a little above the sample rate."""
    return math.ceil((samples - 1) * speed * 1.02) + 2


def pack(span: Span, crops: Sequence[Crop], times_s: np.ndarray, capacity: int) -> dict[str, Any]:
    """Returns the equivalent of `span.sample` for a span without bridged frames, whose clip holds `crops` as they are.

    Returns:
        `frames`: for each crop, (capacity, size, size, 3) uint16, as a rule a view of the clip. `below`: (samples,)
        int32, the frame before each sample. `share`: (samples,) float32, how far it lies towards the next frame.
    """
    numbers, places = span.places(times_s)
    places = places + numbers[0]
    stored = [span.clip.crops[crop] for crop in crops]
    if len(places) == 1 and math.ceil(places[0, -1]) - int(places[0, 0]) < capacity:
        first = max(min(int(places[0, 0]), len(span.clip.times_s) - capacity), 0)
        frames, places = [_filled(values[first : first + capacity], capacity) for values in stored], places[0] - first
    else:
        # A faster camera's frames would outweigh the samples, so those are sent, rounded as stored frames are.
        frames, places = _blended(stored, places, capacity), np.arange(len(times_s))
    below = places.astype(np.int32)
    return {"frames": tuple(frames), "below": below, "share": (places - below).astype(np.float32)}


def _filled(frames: np.ndarray, capacity: int) -> np.ndarray:
    if len(frames) == capacity:
        return frames
    return np.concatenate([frames, np.zeros((capacity - len(frames), *frames.shape[1:]), frames.dtype)])


def _blended(stored: Sequence[np.ndarray], places: np.ndarray, capacity: int) -> list[np.ndarray]:
    """Returns for each crop its mean over (taps, samples) `places` between frames, filled up to `capacity`."""
    blocks = np.pad(places, ((0, 0), (0, -places.shape[1] % _BLOCK)), "edge").reshape(len(places), -1, _BLOCK)
    firsts, stops = blocks.min((0, 2)).astype(int), np.ceil(blocks.max((0, 2))).astype(int) + 1
    offsets = (blocks - firsts[:, None]).astype(np.float32)[..., None]
    weights = np.maximum(1 - np.abs(offsets - np.arange((stops - firsts).max(), dtype=np.float32)), 0).mean(0)
    results = []
    for frames in stored:
        rows = frames.reshape(len(frames), -1)
        result = np.zeros((capacity + _BLOCK, rows.shape[1]), np.uint16)
        for block, (first, stop) in enumerate(zip(firsts.tolist(), stops.tolist(), strict=True)):
            values = weights[block, :, : stop - first] @ rows[first:stop].astype(np.float32)
            result[block * _BLOCK : (block + 1) * _BLOCK] = np.rint(values, out=values)
        results.append(result[:capacity].reshape(capacity, *frames.shape[1:]))
    return results
