"""Writing frames as video, with accurate and tagged colour."""

import contextlib
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, cast

import av
import cv2
import numpy as np
from av.codec.codec import UnknownCodecError
from av.container import OutputContainer
from av.video.stream import VideoStream
from numpy.typing import ArrayLike

from rppg_jax.errors import InputError
from rppg_jax.files import PathLike, atomic_path
from rppg_jax.video import colour
from rppg_jax.video.arrays import check_pixels
from rppg_jax.video.pictures import PLANAR_FORMAT, plane_view
from rppg_jax.video.read import source_name

CONTAINERS = {".mp4": "mp4", ".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi", ".ts": "mpegts"}

# Whole ticks at every common frame rate, and within what MPEG-4 part 2 can store.
_FINE_TIME_BASE = Fraction(1, 60000)


def write_video(
    path_or_binary_file: PathLike | BinaryIO,
    frames: Iterable[np.ndarray],
    *,
    frame_rate_hz: float,
    times_s: ArrayLike | None = None,
    codec: str = "libx264",
    options: Mapping[str, object] | None = None,
    pixel_format: str = "yuv420p",
    container: str | None = None,
) -> None:
    """Encodes frames one at a time. A path appears only once the video is complete.

    Args:
        path_or_binary_file: Where to write. A file object is left open.
        frames: (height, width, 3) RGB or (height, width) grey pictures of one size: uint8, uint16, or floats from
            0 to 1, which are rounded only once.
        frame_rate_hz: The frame rate; with `times_s`, the nominal one.
        times_s: (frames,) strictly increasing presentation times. Matroska and WebM round them to a millisecond,
            and AVI to a whole frame.
        codec: An FFmpeg encoder, such as libx264, libx265, libvpx-vp9, mjpeg, ffv1 or rawvideo.
        options: The encoder's options, such as crf, preset and threads, or qmin and qmax for mjpeg.
        pixel_format: A planar YUV, grey or RGB format that the encoder takes.
        container: An FFmpeg muxer. By default it follows a path's suffix, and is Matroska for a file object.
    """
    name = source_name(path_or_binary_file)
    if not 0.001 <= frame_rate_hz < float("inf"):
        raise InputError(f"{name}: frame_rate_hz is {frame_rate_hz}; give a positive one")
    rate = Fraction(float(frame_rate_hz)).limit_denominator(1001)
    with contextlib.ExitStack() as stack:
        if isinstance(path_or_binary_file, str | os.PathLike):
            container = container or CONTAINERS.get(Path(path_or_binary_file).suffix.lower())
            if container is None:
                raise InputError(f"{name}: unknown kind of video file; end the name in {', '.join(CONTAINERS)}")
            file: BinaryIO = stack.enter_context(stack.enter_context(atomic_path(path_or_binary_file)).open("wb"))
        else:
            file, container = path_or_binary_file, container or "matroska"
        time_base = 1 / rate if times_s is None or container == "avi" else _FINE_TIME_BASE
        stamped = _stamped(frames, times_s, time_base, name)
        first = next(stamped, None)
        if first is None:
            raise InputError(f"{name}: there are no frames to write; give at least one")
        height, width = first[1].shape[:2]
        packer = Packer(name, width, height, pixel_format, jpeg=codec == "mjpeg")
        try:
            with av.open(file, "w", format=container) as output:
                stream = cast(VideoStream, output.add_stream(codec, rate, encoder_options(codec, options)))
                packer.describe(stream)
                stream.time_base = stream.codec_context.time_base = time_base
                for tick, pixels in itertools.chain([first], stamped):
                    picture = packer(pixels)
                    picture.pts, picture.time_base = tick, time_base
                    encode_frames(output, stream, picture, 1 / rate)
                encode_frames(output, stream, None, 1 / rate)
        except UnknownCodecError as error:
            raise InputError(f"{name}: there is no encoder {codec}; choose one such as libx264 or ffv1") from error
        except av.FFmpegError as error:
            raise InputError(
                f"{name}: {codec} cannot write {width}x{height} {pixel_format} to {container} ({error.strerror}); "
                "check the options, and that the size is even if colour is subsampled"
            ) from error


def encode_frames(
    output: OutputContainer, stream: VideoStream, picture: av.VideoFrame | None, step_s: Fraction
) -> None:
    for packet in stream.encode(picture):
        # Without a duration, MP4 ends before its last frame.
        if not packet.duration and packet.time_base:
            packet.duration = round(step_s / packet.time_base)
        output.mux(packet)


def encoder_options(codec: str, options: Mapping[str, object] | None) -> dict[str, str]:
    """Returns the options as text. Where parameters of x264 or x265 are added, the caller's come last, and win."""
    chosen = {key: str(value) for key, value in (options or {}).items()}
    if codec in ("libx265", "hevc"):
        # x265 logs by itself and keeps its own thread pool.
        ours = "log-level=none:pools=none" if chosen.get("threads") == "1" else "log-level=none"
        chosen["x265-params"] = ":".join(filter(None, [ours, chosen.get("x265-params")]))
    elif codec in ("libx264", "h264"):
        # Otherwise, on processors with AVX-512, the same frames encode differently from one time to the next.
        chosen["x264-params"] = ":".join(filter(None, ["cpu-independent=1", chosen.get("x264-params")]))
    return chosen


def _stamped(
    frames: Iterable[np.ndarray], times_s: ArrayLike | None, time_base: Fraction, name: str
) -> Iterator[tuple[int, np.ndarray]]:
    checked = (check_pixels(pixels, f"{name}, frame {index}") for index, pixels in enumerate(frames))
    if times_s is None:
        yield from enumerate(checked)
        return
    ticks = np.round(np.asarray(times_s, np.float64) / float(time_base))
    if ticks.ndim != 1 or not np.isfinite(ticks).all() or (np.diff(ticks) <= 0).any():
        raise InputError(f"{name}: times_s must be finite and increase by at least {float(time_base):.2g} s a frame")
    for tick, pixels in itertools.zip_longest(ticks, checked):
        if tick is None or pixels is None:
            raise InputError(f"{name}: the number of frames is not the {len(ticks)} of times_s; give one time a frame")
        yield int(tick), pixels


class Packer:
    """Turns arrays into the encoder's pictures in floating point, since FFmpeg's own conversion is biased."""

    def __init__(self, name: str, width: int, height: int, pixel_format: str, *, jpeg: bool) -> None:
        self._name, self._width, self._height, self._stored = name, width, height, pixel_format
        stored = av.VideoFormat(pixel_format)
        bits = stored.components[0].bits
        if stored.is_rgb:
            # The encoder reorders the channels, which is exact.
            self._format, bits = ("rgb24", 8) if bits <= 8 else ("rgb48le", 16)
            self._matrix, self._full_range = 0, True
            self._from_rgb = np.eye(3, 4) * (2**bits - 1)
        elif PLANAR_FORMAT.fullmatch(pixel_format) and not pixel_format.startswith("yuva"):
            self._format = pixel_format
            # The matrix that readers would assume stays right in containers that drop the tag.
            self._matrix = colour.BT601 if jpeg else colour.usual_matrix(width, height)
            self._full_range = jpeg or pixel_format.startswith(("yuvj", "gray"))
            self._from_rgb = colour.rgb_to_yuv(self._matrix, bits, self._full_range)
        else:
            raise InputError(f"{name}: cannot write {pixel_format}; choose a planar YUV, grey or RGB pixel format")
        self._range = colour.FULL_RANGE if self._full_range else colour.LIMITED_RANGE
        self._dtype, self._white = np.dtype("u1" if bits == 8 else "<u2"), 2**bits - 1

    def describe(self, stream: VideoStream) -> None:
        context = stream.codec_context
        context.width, context.height, context.pix_fmt = self._width, self._height, self._stored
        context.colorspace, context.color_range = self._matrix, self._range

    def __call__(self, pixels: np.ndarray) -> av.VideoFrame:
        if pixels.shape[:2] != (self._height, self._width):
            sizes = f"{self._width}x{self._height} to {pixels.shape[1]}x{pixels.shape[0]}"
            raise InputError(f"{self._name}: the frame size changes from {sizes}; give frames of one size")
        white = 1 if pixels.dtype.kind == "f" else 256**pixels.itemsize - 1
        rgb: np.ndarray = pixels.astype(np.float32, copy=False)
        if rgb.ndim == 2:
            rgb = cv2.cvtColor(rgb, cv2.COLOR_GRAY2RGB)
        samples = cv2.transform(rgb, self._from_rgb / [white, white, white, 1])
        picture = av.VideoFrame(self._width, self._height, self._format)
        picture.colorspace, picture.color_range = self._matrix, self._range
        channels = 3 if self._format.startswith("rgb") else 1
        for plane, values in zip(picture.planes, [samples] if channels == 3 else cv2.split(samples), strict=False):
            if values.shape[:2] != (plane.height, plane.width):
                values = cv2.resize(values, (plane.width, plane.height), interpolation=cv2.INTER_AREA)
            plane_view(plane, self._dtype, channels)[...] = np.rint(values, out=values).clip(0, self._white, out=values)
        return picture
