"""The skin within a face's outline, cut into square blocks."""

import dataclasses
import math

import cv2
import numpy as np

from rppg_jax.clip import Crop, Span
from rppg_jax.face.detect import inspect_face
from rppg_jax.face.geometry import Pose
from rppg_jax.face.landmarks import LandmarkedClip, Outline, pose_of_five
from rppg_jax.video.frame import Frame

_DETAIL = 4  # The region is drawn this much finer than the crop, so that edge pixels count in part.
_HOLE_MARGIN = 0.035  # In face widths: lids and lips move beyond their landmarks.
_MIN_COVER = 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class Blocks:
    """The squares of a grid that lie at least half within the face's region.

    Attributes:
        region: (size, size) float32 share of each pixel that is in the region.
        corners: (blocks,) complex pixels: each block's top left corner.
        side_px: Their side.
        weights: (blocks, size, size) float32, each summing to 1: the area that a pixel shares with block and region.
    """

    region: np.ndarray
    corners: np.ndarray
    side_px: float
    weights: np.ndarray


def find_outline(span: Span, crop: Crop) -> Outline:
    """Returns the face's usual outline in a crop: from the clip's own landmarks, or else from the detector's."""
    middle = (crop.size - 1) / 2 * (1 + 1j)
    if isinstance(span.clip, LandmarkedClip):
        points = span.clip.landmarks[span.start : span.stop]
        return Outline.from_68(middle + crop.size * (np.median(points.real, 0) + 1j * np.median(points.imag, 0)))
    width_px = crop.size / crop.scale
    expected = Pose(middle - 1j * crop.drop * width_px, width_px)
    face = inspect_face(Frame.from_array(0.0, mean_picture(span, crop)), expected)
    seen = pose_of_five(face.landmarks)
    # The landmarks of a half-hidden face are guesses, and the tracker's pose is then the better one.
    return Outline.from_pose(seen if face.score > 0.7 and expected.distance(seen) < 0.25 else expected)


def mean_picture(span: Span, crop: Crop) -> np.ndarray:
    """Returns (size, size, 3) float32 RGB: the mean of a few frames spread over the span."""
    return span.clip.pixels(crop, slice(span.start, span.stop, 1 + (span.stop - span.start) // 12)).mean(0)


def cut_blocks(outline: Outline, size: int, *, across: int, forehead: float = 0.0, most: int | None = None) -> Blocks:
    """Cuts the outline's convex hull, less eyes and mouth, into blocks. There may be none.

    Args:
        outline: In the pixels of a square picture. What lies beyond the picture is not part of the region.
        size: Side of that picture.
        across: Blocks across the hull's width.
        forehead: How far the hull reaches above the brows, in widths of the jaw.
        most: If there are more blocks than this, those that the region covers least are left out.
    """
    width_px = float(np.ptp(outline.jaw.real))
    # Drawn in a little, as the hairline is.
    raised = outline.brows + 0.6 * forehead * (outline.brows.mean() - outline.brows) - 1j * forehead * width_px
    hull = np.concatenate([outline.jaw, outline.brows, raised])
    fine = np.zeros((size * _DETAIL,) * 2, np.float32)
    _fill(fine, hull, 1)
    ring = _HOLE_MARGIN * width_px * np.exp(2j * np.pi * np.arange(8) / 8)
    for hole in outline.holes:
        _fill(fine, np.add.outer(hole, ring).ravel(), 0)
    region = cv2.resize(fine, (size, size), interpolation=cv2.INTER_AREA)

    side_px = max(float(np.ptp(hull.real)) / across, 1e-3)
    down = min(math.ceil(np.ptp(hull.imag) / side_px), 3 * across)
    lefts, tops = hull.real.min() + side_px * np.arange(across), hull.imag.min() + side_px * np.arange(down)
    rows, columns = _overlaps(tops, side_px, size), _overlaps(lefts, side_px, size)
    areas = (rows @ region @ columns.T).ravel()
    ranked = np.argsort(-areas, kind="stable")[:most]
    kept = np.sort(ranked[areas[ranked] >= _MIN_COVER * side_px**2])
    row, column = np.divmod(kept, across)
    weights = rows[row, :, None] * columns[column, None, :] * region / areas[kept, None, None]
    return Blocks(region, lefts[column] + 1j * tops[row], side_px, weights)


def _fill(fine: np.ndarray, points: np.ndarray, value: int) -> None:
    xy = (np.stack([points.real, points.imag], -1) + 0.5) * _DETAIL - 0.5
    cv2.fillConvexPoly(fine, cv2.convexHull(np.rint(np.clip(xy, -1e4, 1e4)).astype(np.int32)), (value,))


def _overlaps(starts: np.ndarray, side_px: float, size: int) -> np.ndarray:
    """Returns (len(starts), size): the length that each interval shares with each pixel."""
    edges = np.clip(np.arange(size + 1) - 0.5, starts[:, None], starts[:, None] + side_px)
    return np.diff(edges).astype(np.float32)
