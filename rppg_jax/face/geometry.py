"""Where a face is, and cutting square views out of frames at sub-pixel precision."""

import cmath
import dataclasses
import math

import cv2
import numpy as np

from rppg_jax.video.frame import Frame

CORNERS = np.array([-0.5 - 0.5j, 0.5 - 0.5j, 0.5 + 0.5j, -0.5 + 0.5j])


@dataclasses.dataclass(frozen=True)
class Pose:
    """A square in a frame. Points are complex numbers x + iy, with y down and pixel centres at whole numbers.

    Attributes:
        centre: Its centre in pixels.
        axis: Its top edge from left to right, so the modulus is its width and the angle its clockwise roll.
    """

    centre: complex
    axis: complex

    @classmethod
    def from_row(cls, row: np.ndarray) -> "Pose":
        """Reads one row of `Clip.poses`."""
        return cls(complex(row[0], row[1]), cmath.rect(row[2], row[3]))

    def to_row(self) -> tuple[float, float, float, float]:
        return self.centre.real, self.centre.imag, self.width, cmath.phase(self.axis)

    @property
    def width(self) -> float:
        return abs(self.axis)

    def corners(self) -> np.ndarray:
        """Returns (4, 2) x and y, clockwise from the top left."""
        points = self.centre + self.axis * CORNERS
        return np.stack([points.real, points.imag], axis=-1)

    def view(self, scale: float, offset: complex = 0) -> "Pose":
        """Returns a square `scale` times as wide, moved by `offset` widths along this one's own axes."""
        return Pose(self.centre + self.axis * offset, self.axis * scale)

    def upright(self) -> "Pose":
        return Pose(self.centre, self.width)

    def distance(self, other: "Pose") -> float:
        """Distance between the centres, in widths of this square."""
        return abs(other.centre - self.centre) / self.width


class PlaneSampler:
    """Area-averages a moving square of one plane to a fixed size, in floating point.

    The work is a whole-number reduction, a bilinear warp at about that resolution, and a second reduction. The two
    factors are kept from frame to frame while they still suit, since changing them changes the blur, and that step
    would be as large as a pulse.
    """

    def __init__(self, size: int, max_detail: int) -> None:
        self._size = size
        self._max_detail = max_detail
        self._side = math.inf
        self._before = self._after = 1

    def __call__(self, frame: Frame, index: int, view: Pose) -> np.ndarray:
        """Returns (size, size) or (size, size, 3) float32 in the stored units of `frame.planes[index]`."""
        plane = frame.planes[index]
        height, width = plane.shape[:2]
        across, down = round(frame.width / width), round(frame.height / height)
        side = view.width / across
        if not 0.75 < side / self._side < 1.33:
            self._side = side
            self._before = max(min(round(side / max(self._max_detail, self._size)), height, width), 1)
            self._after = max(round(side / self._before / self._size), 1)
        before, detail = self._before, self._size * self._after

        reach = (abs(view.axis.real) + abs(view.axis.imag)) / 2
        left, right = _bounds(view.centre.real / across, reach / across, width, before)
        top, bottom = _bounds(view.centre.imag / down, reach / down, height, before)
        region = plane[top:bottom, left:right].astype(np.float32)
        if before > 1:
            region = _reduce(region, before)

        step = view.axis / detail
        origin = view.centre - step * (1 + 1j) * (detail - 1) / 2
        x_unit, y_unit = across * before, down * before
        matrix = np.array(
            [
                [step.real / x_unit, -step.imag / x_unit, (origin.real + 0.5 - left * across) / x_unit - 0.5],
                [step.imag / y_unit, step.real / y_unit, (origin.imag + 0.5 - top * down) / y_unit - 0.5],
            ]
        )
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        warped = cv2.warpAffine(region, matrix, (detail, detail), flags=flags, borderMode=cv2.BORDER_REPLICATE)
        return _reduce(warped, self._after) if self._after > 1 else warped


class ColourSampler:
    """Cuts a moving square out of frames as RGB."""

    def __init__(self, size: int, max_detail: int = 160) -> None:
        self._planes = [PlaneSampler(size, detail) for detail in (max_detail, max_detail // 2, max_detail // 2)]

    def __call__(self, frame: Frame, view: Pose) -> np.ndarray:
        """Returns (size, size, 3) float32 RGB from 0 to 1. Beyond the frame its edge is repeated."""
        planes = [self._planes[index](frame, index, view) for index in range(len(frame.planes))]
        samples = cv2.merge(planes) if len(planes) > 1 else planes[0]
        return frame.convert(samples.reshape(*samples.shape[:2], -1))


def _bounds(centre: float, reach: float, length: int, factor: int) -> tuple[int, int]:
    """Returns a non-empty range of whole blocks that covers centre ± reach as far as the plane does."""
    blocks = length // factor
    start = min(max(int((centre - reach) / factor) - 2, 0), blocks - 1)
    stop = max(min(int((centre + reach) / factor) + 3, blocks), start + 1)
    return start * factor, stop * factor


def _reduce(image: np.ndarray, factor: int) -> np.ndarray:
    return cv2.resize(image, (image.shape[1] // factor, image.shape[0] // factor), interpolation=cv2.INTER_AREA)
