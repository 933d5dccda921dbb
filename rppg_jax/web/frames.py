"""Camera frames as the page sends them: a header, then the camera's own uncompressed samples."""

import math
import struct

import cv2
import numpy as np

from rppg_jax.errors import InputError
from rppg_jax.video import colour
from rppg_jax.video.frame import Frame

HEADER = struct.Struct("<dHHBB?x")
"""Capture time in seconds, width, height, layout, H.273 colour matrix (0 if unknown), and whether the range is full."""

I420, NV12, RGBA = range(3)
MAX_SIDE_PX = 1280
MAX_BYTES = HEADER.size + 4 * MAX_SIDE_PX**2
_MIN_SIDE_PX = 16


def unpack(message: bytes) -> Frame:
    """Returns the frame in a message, on the browser's clock."""
    if len(message) < HEADER.size:
        raise InputError("A frame has no header; reload the page")
    time_s, width, height, layout, matrix, full_range = HEADER.unpack_from(message)
    if not _MIN_SIDE_PX <= min(width, height) <= max(width, height) <= MAX_SIDE_PX:
        raise InputError(f"Frames of {width}x{height} cannot be used; give {_MIN_SIDE_PX} to {MAX_SIDE_PX} px a side")
    samples, pixels = np.frombuffer(message, np.uint8, offset=HEADER.size), width * height
    half = (height + 1) // 2, (width + 1) // 2
    expected = dict.fromkeys((I420, NV12), pixels + 2 * math.prod(half)) | {RGBA: 4 * pixels}
    if len(samples) != expected.get(layout) or not math.isfinite(time_s):
        raise InputError("A frame does not match its header; reload the page")
    if layout == RGBA:
        return Frame.from_array(time_s, cv2.cvtColor(samples.reshape(height, width, 4), cv2.COLOR_RGBA2RGB))
    chroma = samples[pixels:].reshape(2, *half) if layout == I420 else cv2.split(samples[pixels:].reshape(*half, 2))
    matrix = matrix if matrix in colour.MATRICES else colour.usual_matrix(width, height)
    return Frame(time_s, (samples[:pixels].reshape(height, width), *chroma), colour.yuv_to_rgb(matrix, 8, full_range))
