"""Adding small changes of colour to frames, in the decoder's own samples."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from rppg_jax.video.frame import Frame


class Patch(NamedTuple):
    """A change to part of a frame.

    Attributes:
        change: (3, height, width) float32 to add to red, green and blue, which run from 0 to 1.
        matrix: (2, 3) affine map from its own x and y to the frame's. Pixel centres are at whole numbers. None
            stretches it over the whole frame.
    """

    change: np.ndarray
    matrix: np.ndarray | None


class Painter:
    """Adds patches to frames of one layout.

    Rounding would erase a change of under half a level. With dither, that share of the pixels moves by a whole level,
    so a region's mean moves as asked. The dither stays put, which costs a codec far less than fresh noise would.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._dither: list[np.ndarray] = []

    def __call__(self, frame: Frame, patches: Sequence[Patch]) -> Frame:
        """Returns a changed copy. Samples that no patch changes keep their values."""
        if not self._dither:
            self._dither = [self._rng.uniform(-0.49, 0.49, plane.shape).astype(np.float32) for plane in frame.planes]
        to_stored = np.linalg.pinv(frame.to_rgb[:, :-1])
        totals = [dither.copy() for dither in self._dither]
        for change, matrix in patches:
            stored = np.tensordot(to_stored, change, 1)
            for total, values in zip(totals, [cv2.merge(list(stored))] if totals[0].ndim == 3 else stored, strict=True):
                if matrix is None:
                    total += cv2.resize(values, total.shape[1::-1])
                    continue
                steps = np.array([[round(frame.width / total.shape[1])], [round(frame.height / total.shape[0])]])
                _add(total, values, (matrix + np.array([0, 0, 0.5])) / steps - [0, 0, 0.5])
        planes = (
            cv2.add(plane, total, dtype=cv2.CV_8U if plane.itemsize == 1 else cv2.CV_16U)
            for plane, total in zip(frame.planes, totals, strict=True)
        )
        return Frame(frame.time_s, tuple(planes), frame.to_rgb)


def _add(total: np.ndarray, values: np.ndarray, matrix: np.ndarray) -> None:
    height, width = values.shape[:2]
    corners = matrix @ np.array([[-1, width, width, -1], [-1, -1, height, height], [1, 1, 1, 1]])
    left, top = np.clip(np.floor(corners.min(1)), 0, total.shape[1::-1]).astype(int).tolist()
    right, bottom = np.clip(np.ceil(corners.max(1)) + 1, 0, total.shape[1::-1]).astype(int).tolist()
    if left < right and top < bottom:
        shifted = matrix - np.array([[0, 0, left], [0, 0, top]])
        total[top:bottom, left:right] += cv2.warpAffine(values, shifted, (right - left, bottom - top))
