"""Affine maps between stored samples and RGB. Matrices are named by their ITU-T H.273 codes."""

import functools

import numpy as np

BT709, BT601, YCGCO, BT2020 = 1, 6, 8, 9
LIMITED_RANGE, FULL_RANGE = 1, 2
HDR_TRANSFERS = {16: "PQ", 18: "HLG"}

_RED_AND_BLUE_IN_LUMA = {
    BT709: (0.2126, 0.0722),
    4: (0.30, 0.11),
    5: (0.299, 0.114),
    BT601: (0.299, 0.114),
    7: (0.212, 0.087),
    BT2020: (0.2627, 0.0593),
    10: (0.2627, 0.0593),
}
MATRICES = frozenset({*_RED_AND_BLUE_IN_LUMA, YCGCO})


def usual_matrix(width: int, height: int) -> int:
    """The matrix that players assume without a tag: BT.709 for high definition and BT.601 below."""
    return BT709 if max(width, height) >= 1280 or min(width, height) > 576 else BT601


def rgb_to_yuv(matrix: int, bits: int, full_range: bool) -> np.ndarray:
    """Returns the (3, 4) float64 affine map from RGB between 0 and 1 to stored Y, U and V."""
    if matrix == YCGCO:
        mix = np.array([[0.25, 0.5, 0.25], [-0.25, 0.5, -0.25], [0.5, 0.0, -0.5]])
    else:
        red, blue = _RED_AND_BLUE_IN_LUMA[matrix]
        luma = np.array([red, 1 - red - blue, blue])
        mix = np.stack([luma, (np.eye(3)[2] - luma) / (2 - 2 * blue), (np.eye(3)[0] - luma) / (2 - 2 * red)])
    level = 2.0 ** (bits - 8)
    gain = np.full(3, 2.0**bits - 1) if full_range else level * np.array([219, 224, 224])
    return np.column_stack([gain[:, None] * mix, level * np.array([0 if full_range else 16, 128, 128])])


@functools.cache
def yuv_to_rgb(matrix: int, bits: int, full_range: bool) -> np.ndarray:
    """Returns the (3, 4) float32 inverse of `rgb_to_yuv`."""
    forward = np.vstack([rgb_to_yuv(matrix, bits, full_range), [0, 0, 0, 1]])
    return np.linalg.inv(forward)[:3].astype(np.float32)


@functools.cache
def grey_to_rgb(bits: int, full_range: bool) -> np.ndarray:
    """Returns the (3, 2) float32 affine map from one stored sample to equal red, green and blue."""
    black, span = (0, 2**bits - 1) if full_range else (16 << (bits - 8), 219 << (bits - 8))
    return np.tile(np.array([1 / span, -black / span], np.float32), (3, 1))
