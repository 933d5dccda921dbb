"""Frame times from a text file."""

import codecs
import math
import re

import numpy as np

from rppg_jax.errors import InputError
from rppg_jax.files import PathLike
from rppg_jax.video.limits import MAX_FRAMES

_MAX_BYTES = 64 * MAX_FRAMES
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")


def read_times(path: PathLike) -> np.ndarray:
    """Returns (frames,) float64 from a file with one number a line, skipping headings and # comments."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path of the times file") from error
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path}: too large for the times of {MAX_FRAMES} frames; give one number a line")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    times_s: list[float] = []
    # Digits are the same in every code page, so only a heading can be garbled.
    for row, line in enumerate(data.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines(), 1):
        cell = line.strip("\"',; \t\xa0\x1a").replace("\N{MINUS SIGN}", "-")
        is_heading = not times_s and not re.match(r"[+-]?\.?\d", cell)
        if _NUMBER.fullmatch(cell) and math.isfinite(float(cell)):
            times_s.append(float(cell))
        elif cell and not cell.startswith("#") and not is_heading:
            raise InputError(f"{path}, line {row}: {cell[:40]!r} is not a time; give one number a line, such as 0.033")
    if not times_s:
        raise InputError(f"{path}: holds no times; give one number of seconds a line, in UTF-8")
    return np.array(times_s)
