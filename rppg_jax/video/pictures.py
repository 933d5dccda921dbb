"""From the decoder's pictures to upright frames with square pixels."""

import dataclasses
import math
import re

import av
import cv2
import numpy as np
from av.sidedata.sidedata import SideDataContainer
from av.video.plane import VideoPlane
from av.video.reformatter import VideoReformatter

from rppg_jax.video import colour
from rppg_jax.video.frame import Frame

PLANAR_FORMAT = re.compile(r"(gray|yuv[aj]?4[0-4][0-4]p)(\d+le)?")
"""Pixel formats whose planes are plain arrays of little-endian integers."""


def plane_view(plane: VideoPlane, dtype: np.dtype, channels: int = 1) -> np.ndarray:
    """Returns a plane's own memory as (height, width), or (height, width, channels) for more than one channel."""
    shape = (plane.height, plane.width, channels)
    strides = (abs(plane.line_size), channels * dtype.itemsize, dtype.itemsize)
    axes = 2 if channels == 1 else 3
    view: np.ndarray = np.ndarray(shape[:axes], dtype, memoryview(plane), strides=strides[:axes])
    # Raw AVI stores its rows from the bottom up.
    return view if plane.line_size > 0 else view[::-1].copy()


@dataclasses.dataclass(frozen=True)
class Geometry:
    """What turns stored pictures into displayed ones, in the order of the fields."""

    pixel_aspect: float
    transpose: bool
    flip_x: bool
    flip_y: bool

    @classmethod
    def of(cls, picture: av.VideoFrame, aspect: float) -> "Geometry":
        a, b, c, d = _display_matrix(picture)
        # No camera squeezes more than fourfold, and a face does not show one percent.
        if not 0.25 <= aspect <= 4 or abs(aspect - 1) < 0.01:
            aspect = 1.0
        return cls(aspect, True, c < 0, b < 0) if abs(b) > abs(a) else cls(aspect, False, a < 0, d < 0)

    def apply(self, plane: np.ndarray) -> np.ndarray:
        if self.pixel_aspect != 1:
            plane = cv2.resize(plane, (max(round(plane.shape[1] * self.pixel_aspect), 1), plane.shape[0]))
        if self.transpose:
            plane = cv2.transpose(plane)
        if self.flip_x or self.flip_y:
            plane = cv2.flip(plane, -1 if self.flip_x and self.flip_y else int(self.flip_x))
        return plane


def _display_matrix(picture: av.VideoFrame) -> tuple[float, float, float, float]:
    try:
        # `picture.side_data` would tie the picture into a reference cycle.
        matrix = SideDataContainer(picture).get("DISPLAYMATRIX")  # type: ignore[call-arg]
    except ValueError:
        # PyAV 17.0 fails on kinds of side data that it has no name for. It still gives the angle.
        angle = math.radians(picture.rotation)
        cos, sin = round(math.cos(angle), 6), round(math.sin(angle), 6)
        return cos, -sin, sin, cos
    a, b, _, c, d = (1, 0, 0, 0, 1) if matrix is None else np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    return a, b, c, d


class Unpacker:
    """Wraps pictures of one pixel format, size and colour description as frames, without copying where it can."""

    def __init__(self, picture: av.VideoFrame, geometry: Geometry) -> None:
        stored = picture.format
        self._geometry = geometry
        self._target = readable_format(stored)
        self._reformatter = None if self._target == stored.name else VideoReformatter()
        bits = av.VideoFormat(self._target).components[0].bits
        self._dtype = np.dtype("u1" if bits == 8 else "<u2")
        self._planes, self._channels = 1, 1
        if self._target.startswith("rgb"):
            self._channels = 3
            self._to_rgb = (np.eye(3, 4) / (2**bits - 1)).astype(np.float32)
        elif self._target.startswith("gray"):
            self._to_rgb = colour.grey_to_rgb(bits, picture.color_range != colour.LIMITED_RANGE)
        else:
            self._planes = 3
            matrix = picture.colorspace
            if matrix not in colour.MATRICES:
                matrix = colour.usual_matrix(picture.width, picture.height)
            full_range = picture.color_range == colour.FULL_RANGE or stored.name.startswith("yuvj")
            self._to_rgb = colour.yuv_to_rgb(matrix, bits, full_range)

    def __call__(self, picture: av.VideoFrame) -> Frame:
        """Returns the picture at time 0."""
        if self._reformatter is not None:
            picture = self._reformatter.reformat(picture, format=self._target, threads=1)
        views = [plane_view(plane, self._dtype, self._channels) for plane in picture.planes[: self._planes]]
        return Frame(0.0, tuple(map(self._geometry.apply, views)), self._to_rgb)


def readable_format(stored: av.VideoFormat) -> str:
    """Names the format that `Frame` can hold which keeps all of the stored one's colour samples."""
    if PLANAR_FORMAT.fullmatch(stored.name):
        return stored.name
    deep = max(component.bits for component in stored.components) > 8
    if stored.is_rgb or stored.has_palette or stored.is_bayer:
        return "rgb48le" if deep else "rgb24"
    if len(stored.components) < 3:
        return "gray16le" if deep else "gray"
    sampling = {(2, 2): "420", (2, 4): "422"}.get((stored.chroma_width(4), stored.chroma_height(4)), "444")
    return f"yuv{sampling}p16le" if deep else f"yuv{sampling}p"


def fit(frame: Frame, width: int, height: int) -> Frame:
    """Scales a frame to a size without distorting it: it is centred, and its edges fill what is left."""
    scale = min(width / frame.width, height / frame.height)
    size = max(round(frame.width * scale), 1), max(round(frame.height * scale), 1)
    spare_x, spare_y = width - size[0], height - size[1]
    borders = (spare_y // 2, spare_y - spare_y // 2, spare_x // 2, spare_x - spare_x // 2)
    interpolation = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
    planes = [cv2.resize(plane, size, interpolation=interpolation) for plane in frame.planes]
    padded = tuple(cv2.copyMakeBorder(plane, *borders, cv2.BORDER_REPLICATE) for plane in planes)
    return Frame(frame.time_s, padded, frame.to_rgb)
