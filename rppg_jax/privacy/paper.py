"""The paper's procedure on a whole video: its face region, its band and factor, and chunks for any length."""

import itertools
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from rppg_jax.clip import WHITE
from rppg_jax.face.geometry import Pose
from rppg_jax.privacy.elimination import COARSE_BAND_HZ, Selector, fine_band_hz, selected_part
from rppg_jax.privacy.metrics import IcaReading
from rppg_jax.video.frame import Frame

Band = Literal["fine", "coarse"]

CHUNK_S = 30.0
"""The length of the paper's recordings."""

MAX_CHUNK_PIXELS = 50_000_000
"""Chunks are shortened to hold no more than this, which keeps memory to about 3 GB."""

_OVERLAP = 0.1
_FACTORS = np.linspace(0, -1.5, 7)


class Region(NamedTuple):
    """A rectangle of whole pixels, without its right and bottom edges."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def of(cls, face: Pose, width: int, height: int, share: float = 0.6) -> "Region":
        """Returns the central `share` of the face box's width and all its height, as far as the frame holds them."""
        x, y, half = face.centre.real + 0.5, face.centre.imag + 0.5, face.width / 2
        left, right = max(round(x - share * half), 0), min(round(x + share * half), width)
        return cls(left, max(round(y - half), 0), right, min(round(y + half), height))

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def cut(self, frame: Frame) -> np.ndarray:
        """Returns (height, width, 3) float32 RGB from 0 to 1."""
        rows, columns = np.arange(self.top, self.bottom), np.arange(self.left, self.right)
        planes = [
            plane[rows // round(frame.height / len(plane))].take(columns // round(frame.width / plane.shape[1]), 1)
            for plane in frame.planes
        ]
        return frame.convert(np.dstack(planes).astype(np.float32))


def chunk_frames(times_s: np.ndarray, region: Region) -> int:
    """Returns how many frames a chunk holds. A video only a little longer than `CHUNK_S` is still one chunk."""
    count = len(times_s) if times_s[-1] <= 1.1 * CHUNK_S else round(CHUNK_S / np.median(np.diff(times_s)))
    return min(count, len(times_s), MAX_CHUNK_PIXELS // math.prod(region.shape))


def choose_band(traces: np.ndarray, times_s: np.ndarray, band: Band) -> tuple[float, float]:
    """Returns the band in Hz for (frames, 3) mean colours. The fine one lies about the rate that ICA reads."""
    rate_bpm = IcaReading(traces, times_s).rate_bpm if band == "fine" else math.nan
    nyquist_bpm = 30 * (len(times_s) - 1) / (times_s[-1] - times_s[0])
    return fine_band_hz(rate_bpm) if rate_bpm < nyquist_bpm else COARSE_BAND_HZ


def choose_factor(traces: np.ndarray, part: np.ndarray, times_s: np.ndarray) -> float:
    """Returns the mildest factor from 0 to -1.5 that brings the pulse's line down to the band's mean, or the best.

    Going further would cost quality, and cut a notch or bring the pulse back upside down.

    Args:
        traces: (frames, 3) mean colours of the region.
        part: (frames, 3) those of its selected part.
    """
    rate_bpm = IcaReading(traces, times_s).rate_bpm
    if math.isnan(rate_bpm):
        return 0.0
    flat = 1 / ((COARSE_BAND_HZ[1] - COARSE_BAND_HZ[0]) * (times_s[-1] - times_s[0]))
    left = [IcaReading(traces + (factor - 1) * part, times_s).pulse_power(rate_bpm)[1] for factor in _FACTORS]
    return float(_FACTORS[np.fmax(left, flat).argmin()])


def eliminate_in_chunks(
    pictures: Iterator[np.ndarray],
    times_s: np.ndarray,
    factors: list[float],
    *,
    size: int,
    mode: Selector,
    band: Band,
    factor: float | None,
) -> Iterator[np.ndarray]:
    """Yields the change to each (height, width, 3) RGB picture from 0 to 1, holding `size` of them at a time.

    Each chunk gets its own band, and its own factor if none is given, and fades into the next where they overlap.

    Args:
        factors: Receives each chunk's factor.
    """
    spare = len(times_s) - size
    starts = np.linspace(0, spare, 1 + math.ceil(spare / ((1 - _OVERLAP) * size))).round().astype(int).tolist()
    held: list[np.ndarray] = []
    tail = np.zeros(0)
    for start, following in itertools.pairwise([*starts, len(times_s)]):
        held += [np.rint(rgb * WHITE).astype(np.uint16) for rgb in itertools.islice(pictures, size - len(held))]
        video, chunk_s = np.stack(held), times_s[start : start + size]
        del held[: following - start]
        traces = mean_colours(video)
        change = selected_part(video, chunk_s, band_hz=choose_band(traces, chunk_s, band), mode=mode)
        factors.append(choose_factor(traces, mean_colours(change), chunk_s) if factor is None else factor)
        change *= (factors[-1] - 1) / WHITE
        for index, earlier in enumerate(tail):
            change[index] += math.cos(math.pi / 2 * (index + 1) / (len(tail) + 1)) ** 2 * (earlier - change[index])
        yield from (picture.copy() for picture in change[: following - start])
        tail = change[following - start :].copy()
        del video, change


def mean_colours(video: np.ndarray) -> np.ndarray:
    """Returns the (frames, 3) float64 means of (frames, height, width, 3) pictures."""
    return video.sum(1, dtype=float).sum(1) / math.prod(video.shape[1:3])
