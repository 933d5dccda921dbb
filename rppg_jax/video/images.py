"""A folder of images as a video."""

import io
import itertools
import os
import re
import warnings
from collections.abc import Generator
from pathlib import Path

import cv2
import numpy as np

from rppg_jax.errors import InputError
from rppg_jax.video import limits
from rppg_jax.video.arrays import check_pixels
from rppg_jax.video.frame import Frame
from rppg_jax.video.source import Source, Stamped, Warn

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm")
_FORMATS = ("PNG", "JPEG", "BMP", "TIFF", "PPM")
_PNM_HEADER = re.compile(rb"P[56](?:(?:\s|#[^\n]*\n)+(\d+)){3}")


def list_images(folder: Path) -> list[Path]:
    """Returns a folder's images in natural order, so that 2 comes before 10, leaving out hidden files."""
    names = [name for name in os.listdir(folder) if name.lower().endswith(SUFFIXES) and not name.startswith(".")]
    return [folder / name for name in sorted(names, key=lambda name: (_natural_key(name), name))]


def _natural_key(name: str) -> list[str | float]:
    stem = os.path.splitext(name)[0].casefold()
    # A name that is just a decimal number is a time, in which 0.25 comes before 0.5.
    if re.fullmatch(r"[0-9]+\.[0-9]+", stem):
        return ["", float(stem), ""]
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", stem))]


def open_images(folder: Path, name: str, warn: Warn, *, evenly_spaced: bool) -> Source:
    """Opens a folder. If its images are to be `evenly_spaced` in time, a hole in their numbering is reported."""
    paths = list_images(folder)
    if not paths:
        raise InputError(f"{name}: the folder holds no PNG, JPEG, BMP, TIFF or PGM images; give a video or its frames")
    numbers = [re.findall(r"[0-9]+", path.stem) for path in paths]
    if evenly_spaced and all(numbers):
        steps = [int(after[-1]) - int(before[-1]) for before, after in itertools.pairwise(numbers)]
        if len(steps) / 2 < steps.count(1) < len(steps):
            first = paths[next(index for index, step in enumerate(steps) if step != 1)].name
            warn(f"{name}: the numbering breaks after {first}, yet images are taken as evenly spaced; give times_s")
    return Source(name, _frames(paths), count=len(paths), exact=True)


def _frames(paths: list[Path]) -> Generator[Stamped, None, None]:
    for path in paths:
        yield None, _read_image(path)


def _read_image(path: Path) -> Frame | None:
    from PIL import Image

    if not path.is_file():
        return None
    data = path.read_bytes()
    # Pillow reads the size without decoding. OpenCV keeps 16-bit colour, which Pillow does not.
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data), formats=_FORMATS) as image:
            size = image.size
    except Image.DecompressionBombError as error:
        raise InputError(
            f"{path}: the image exceeds the limit of {limits.MAX_SIDE_PX} px a side; scale down"
        ) from error
    except (OSError, ValueError):
        return None
    limits.check_size(str(path), *size)
    # Unlike IMREAD_UNCHANGED, these flags apply the EXIF orientation.
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    if pixels is None:
        return None
    frame = Frame.from_array(0.0, check_pixels(pixels[..., 2::-1] if pixels.ndim == 3 else pixels, str(path)))
    if header := _PNM_HEADER.match(data):
        # PGM and PPM state their own white, such as 1023 for a 10-bit camera.
        gain = (256**pixels.itemsize - 1) / int(header[1])
        return Frame(0.0, frame.planes, frame.to_rgb * gain)
    return frame
