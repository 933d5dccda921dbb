"""Writing a video file again with new pictures, keeping its sound, timestamps and colour description."""

import contextlib
import io
import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, cast

import av
import cv2
import numpy as np
from av.container import InputContainer, OutputContainer
from av.video.stream import VideoStream

from rppg_jax.errors import InputError
from rppg_jax.files import PathLike
from rppg_jax.video import colour
from rppg_jax.video.decode import (
    DECODER_OPTIONS,
    UNTIMED,
    Nameless,
    decode_packet,
    main_stream,
    open_container,
)
from rppg_jax.video.frame import Frame
from rppg_jax.video.pictures import plane_view, readable_format
from rppg_jax.video.read import read_frames, source_name
from rppg_jax.video.write import CONTAINERS, Packer, encode_frames, encoder_options

SUFFIXES = (".mp4", ".mov", ".mkv", ".webm")
"""The kinds of file that can hold any timestamps."""

# The grain tuning stops x264 from dropping changes of under a level, as it otherwise does by design.
_LOSSY = {
    "libx264": {"crf": "16", "preset": "veryfast", "tune": "grain", "x264-params": "chroma-qp-offset=-4"},
    "libvpx-vp9": {"crf": "8", "b": "0", "deadline": "realtime", "cpu-used": "6", "row-mt": "1"},
}
_LOSSLESS = {
    "libx264": {"qp": "0", "preset": "veryfast"},
    "libx264rgb": {"qp": "0", "preset": "veryfast"},
    "libvpx-vp9": {"lossless": "1", "deadline": "realtime", "cpu-used": "6", "row-mt": "1"},
    "ffv1": {},
}


class Rewriter:
    """Encodes edited frames of `source` as `destination`'s suffix says. What cannot be done is refused at once.

    Pictures are stored upright with square pixels, as `read_frames` gives them, so they look the same in any player.
    Sound is copied packet for packet. Other streams and the file's metadata, such as its location, are left out.

    Attributes:
        warnings: What will not be carried over.
    """

    def __init__(self, source: PathLike, destination: PathLike, *, lossless: bool = False) -> None:
        self._source, self._name, name = source, source_name(destination), source_name(source)
        suffix = Path(destination).suffix.lower()
        if suffix not in SUFFIXES:
            raise InputError(f"{self._name}: cannot write this kind of file; end the name in {', '.join(SUFFIXES)}")
        if Path(source).is_dir():
            raise InputError(f"{name}: this is a folder; give a video file")
        self._container = CONTAINERS[suffix]
        with contextlib.closing(read_frames(source, frame_rate_hz=30, warn=lambda _: None)) as frames:
            frame = next(frames)
        with self._open() as container:
            if container.format.name in UNTIMED.split(","):
                raise InputError(f"{name}: this is a picture or a raw stream with no timestamps; give a video file")
            stream = main_stream(container, name)
            self._describe(container, stream)
            kinds = sorted({other.type for other in container.streams if other is not stream} - {"audio"})
        self.warnings = [f"{name}: its other streams ({', '.join(kinds)}) are left out"] if kinds else []
        self._choose_format(frame, lossless)
        self._write(io.BytesIO(), [frame], trial=True)

    def write(self, path: Path, frames: Iterable[Frame]) -> None:
        """Writes frames that have the times and planes of those of `read_frames(source)`."""
        with path.open("wb") as file:
            self._write(file, frames, trial=False)

    @contextlib.contextmanager
    def _open(self) -> Iterator[InputContainer]:
        with open(self._source, "rb") as file, open_container(Nameless(file)) as container:
            yield container

    def _describe(self, container: InputContainer, stream: VideoStream) -> None:
        stream.codec_context.options = dict(DECODER_OPTIONS)
        picture = next(p for packet in container.demux(stream) for p in decode_packet(stream, packet) if p is not None)
        stamp = picture.dts if container.format.name == "avi" or picture.pts is None else picture.pts
        tick_s = stream.time_base or Fraction(1, 60000)
        self._time_base = Fraction(tick_s.numerator, tick_s.denominator)
        self._first_tick = stamp or 0
        rate = stream.average_rate if 0 < (stream.average_rate or 0) <= 240 else stream.guessed_rate
        self._rate = Fraction(float(rate or 30)).limit_denominator(1001)
        stored = av.VideoFormat(readable_format(picture.format))
        self._bits, self._primaries, self._transfer = (
            stored.components[0].bits,
            picture.color_primaries,
            picture.color_trc,
        )
        full = picture.color_range == colour.FULL_RANGE or picture.format.name.startswith("yuvj")
        full |= stored.name.startswith("gray") and picture.color_range != colour.LIMITED_RANGE
        self._range = colour.FULL_RANGE if full else colour.LIMITED_RANGE
        known = picture.colorspace in colour.MATRICES
        self._matrix = picture.colorspace if known else colour.usual_matrix(picture.width, picture.height)

    def _choose_format(self, frame: Frame, lossless: bool) -> None:
        width, height = self._width, self._height = frame.width, frame.height
        is_rgb = frame.planes[0].ndim == 3
        # Every player takes 4:2:0, but H.264 can hold it only at even sizes.
        shape = frame.planes[1].shape if lossless and len(frame.planes) == 3 else (height // 2, width // 2)
        sampling = {(height / 2, width / 2): "420", (height, width / 2): "422"}.get(shape[:2], "444")
        self._stored_bits = self._bits if lossless else min(self._bits, 10)
        self._format = f"yuv{sampling}p" + ("" if self._stored_bits == 8 else f"{self._stored_bits}le")
        self._codec = "libvpx-vp9" if self._container == "webm" else "libx264"
        if lossless and is_rgb:
            self._codec, self._format = ("libx264rgb", "rgb24") if self._bits == 8 else ("ffv1", "gbrp16le")
        elif self._format not in (known.name for known in av.Codec(self._codec, "w").video_formats or ()):
            self._codec = "ffv1"
        self._options = _LOSSLESS[self._codec] if lossless or self._codec == "ffv1" else _LOSSY[self._codec]
        self._packer = Packer(self._name, width, height, self._format, jpeg=False) if is_rgb else None

    def _write(self, file: BinaryIO, frames: Iterable[Frame], *, trial: bool) -> None:
        what = f"{self._width}x{self._height} {self._format} video from {self._codec}"
        try:
            with self._open() as source, av.open(file, "w", format=self._container) as output:
                stream = self._add_video(output)
                what += "".join(f" with {sound.name} sound" for sound in source.streams.audio[:1])
                copies = {sound.index: output.add_stream_from_template(sound) for sound in source.streams.audio}
                for sound in source.streams.audio:
                    copies[sound.index].disposition = sound.disposition
                    copies[sound.index].metadata.update({"language": sound.language} if sound.language else {})
                packets = itertools.islice(_sound(source), 8 if trial else None)
                packet = next(packets, None)
                for picture in itertools.chain(self._pictures(frames), [None]):
                    # In step with the pictures, or the muxer would hold one stream back in memory.
                    while packet is not None and (picture is None or _time_s(packet) <= (picture.time or 0)):
                        packet.stream = copies[packet.stream_index]
                        output.mux(packet)
                        packet = next(packets, None)
                    encode_frames(output, stream, picture, 1 / self._rate)
        except (InputError, OSError):
            raise
        except (av.FFmpegError, ValueError) as error:
            remedy = "convert the input to H.264 and AAC" if self._container == "matroska" else "end the name in .mkv"
            raise InputError(f"{self._name}: cannot store {what} in {self._container}; {remedy}") from error

    def _add_video(self, output: OutputContainer) -> VideoStream:
        stream = cast(
            VideoStream, output.add_stream(self._codec, self._rate, encoder_options(self._codec, self._options))
        )
        context = stream.codec_context
        context.width, context.height, context.pix_fmt = self._width, self._height, self._format
        context.colorspace, context.color_range = self._matrix, self._range
        context.color_primaries, context.color_trc = self._primaries, self._transfer
        if self._packer is not None:
            self._packer.describe(stream)
        stream.time_base = context.time_base = self._time_base
        context.thread_type = "AUTO"
        return stream

    def _pictures(self, frames: Iterable[Frame]) -> Iterator[av.VideoFrame]:
        tick = -1
        for frame in frames:
            # A time that the reader inferred may fall between two ticks.
            picture, tick = self._picture(frame), max(round(frame.time_s / self._time_base), tick + 1)
            picture.pts, picture.time_base = self._first_tick + tick, self._time_base
            yield picture

    def _picture(self, frame: Frame) -> av.VideoFrame:
        if self._packer is not None:
            picture = self._packer(frame.planes[0])
        else:
            picture = av.VideoFrame(self._width, self._height, self._format)
            picture.colorspace, picture.color_range = self._matrix, self._range
            dtype, white = np.dtype("u1" if self._stored_bits == 8 else "<u2"), 2**self._stored_bits - 1
            for plane, values in itertools.zip_longest(picture.planes, frame.planes):
                if values is None:
                    plane_view(plane, dtype)[...] = (white + 1) // 2
                    continue
                if values.shape != (plane.height, plane.width):
                    values = cv2.resize(values, (plane.width, plane.height), interpolation=cv2.INTER_AREA)
                if self._bits > 8:
                    values = np.minimum(np.rint(values * np.float32(2.0 ** (self._stored_bits - self._bits))), white)
                plane_view(plane, dtype)[...] = values
        return picture


def _sound(source: InputContainer) -> Iterator[av.Packet]:
    # A truncated file's sound ends where it is cut, as its pictures do; the reader has warned of that.
    with contextlib.suppress(av.FFmpegError):
        for packet in source.demux(list(source.streams.audio)) if source.streams.audio else ():
            if packet.size and packet.dts is not None:
                yield packet


def _time_s(packet: av.Packet) -> float:
    return float((packet.dts or 0) * (packet.time_base or 0))
