"""One timestamped picture, kept in the decoder's own samples."""

import dataclasses

import cv2
import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Frame:
    """An upright picture.

    Colour conversion is affine, so it can wait until a crop has been averaged down in floating point. That is
    faster than converting whole frames and keeps changes far smaller than one 8-bit level.

    Attributes:
        time_s: Presentation time, counted from the first frame.
        planes: uint8, uint16 or float32 samples: one (height, width) grey plane, one (height, width, 3) array of
            red, green and blue, or three planes Y, U and V, of which U and V may be subsampled.
        to_rgb: (3, channels + 1) float32 affine map from stored samples to red, green and blue between 0 and 1.
    """

    time_s: float
    planes: tuple[np.ndarray, ...]
    to_rgb: np.ndarray

    @classmethod
    def from_array(cls, time_s: float, pixels: np.ndarray) -> "Frame":
        """Wraps (height, width) grey or (height, width, 3) RGB pixels: uint8, uint16, or float32 from 0 to 1."""
        white = 1.0 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
        mix = np.eye(3, 4) if pixels.ndim == 3 else np.tile([1.0, 0.0], (3, 1))
        return cls(time_s, (pixels,), (mix / white).astype(np.float32))

    @property
    def height(self) -> int:
        return self.planes[0].shape[0]

    @property
    def width(self) -> int:
        return self.planes[0].shape[1]

    def rgb(self, size: tuple[int, int] | None = None) -> np.ndarray:
        """Returns (height, width, 3) float32 RGB from 0 to 1, area-averaged to `size` (width, height) if given."""
        size = size or (self.width, self.height)
        planes = [cv2.resize(plane, size, interpolation=cv2.INTER_AREA) for plane in self.planes]
        return self.convert(np.dstack(planes).astype(np.float32))

    def convert(self, samples: np.ndarray) -> np.ndarray:
        """Maps (height, width[, channels]) float32 stored samples to (height, width, 3) RGB from 0 to 1."""
        rgb = cv2.transform(samples, self.to_rgb)
        return rgb.clip(0.0, 1.0, out=rgb)
