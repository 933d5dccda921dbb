"""Passing frames through a real codec and back."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import cast

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext

from rppg_jax.synthetic.conditions import Conditions
from rppg_jax.video.frame import Frame
from rppg_jax.video.pictures import plane_view
from rppg_jax.video.write import encoder_options

_BYTE = np.dtype(np.uint8)
_TIME_BASE = Fraction(1, 1000)


def round_trip(rng: np.random.Generator, frames: Iterable[Frame], conditions: Conditions) -> Iterator[Frame]:
    """Encodes 8-bit YUV 4:2:0 frames as `conditions` say, and decodes each packet at once, with no container."""
    if conditions.codec == "none":
        yield from frames
        return
    name, options = _encoder(rng, conditions)
    encoder = cast(VideoCodecContext, av.CodecContext.create(name, "w"))
    decoder = cast(VideoCodecContext, av.CodecContext.create(conditions.codec, "r"))
    encoder.width = encoder.height = conditions.size * conditions.enlarged
    encoder.pix_fmt, encoder.options, encoder.time_base = "yuv420p", {**encoder_options(name, options)}, _TIME_BASE
    encoder.framerate = Fraction(conditions.frame_rate_hz).limit_denominator(1001)
    encoder.thread_count = decoder.thread_count = 1
    waiting: collections.deque[Frame] = collections.deque()

    def packets() -> Iterator[av.Packet | None]:
        for frame in frames:
            picture = av.VideoFrame(frame.width, frame.height, "yuv420p")
            for plane, values in zip(picture.planes, frame.planes, strict=True):
                plane_view(plane, _BYTE)[...] = values
            picture.pts, picture.time_base = round(frame.time_s / _TIME_BASE), _TIME_BASE
            waiting.append(frame)
            yield from encoder.encode(picture)
        yield from encoder.encode(None)
        yield None

    for packet in packets():
        for decoded in decoder.decode(packet):
            yield dataclasses.replace(waiting.popleft(), planes=tuple(plane_view(p, _BYTE) for p in decoded.planes))


def _encoder(rng: np.random.Generator, conditions: Conditions) -> tuple[str, dict[str, str]]:
    crf = conditions.compression
    # Key frames once or twice a second, as cameras write them, make a false rhythm in the pulse band.
    common = {"g": str(rng.choice([250, 60, 30, 15], p=[0.65, 0.13, 0.17, 0.05]))}
    if conditions.codec == "h264":
        # x264's default, rate-distortion decisions, triples the time at a low CRF, where it changes least.
        searches = ["ref=1:b-adapt=0:me=dia", "ref=1:me=dia:subme=2:partitions=none:trellis=0:rc-lookahead=20"]
        search = searches[0 if crf >= 18 and rng.random() < 0.6 else 1] + (":mbtree=0" if rng.random() < 0.08 else "")
        return "libx264", common | {"crf": str(crf), "bf": str(rng.choice([3, 3, 3, 3, 2, 0])), "x264-params": search}
    if conditions.codec == "hevc":
        serial = "pools=none:frame-threads=1:log-level=none"
        return "libx265", common | {"crf": str(crf), "preset": "ultrafast", "x265-params": serial}
    if conditions.codec == "vp9":
        return "libvpx-vp9", common | {"crf": str(crf + 2), "b": "0", "deadline": "realtime", "cpu-used": "7"}
    quantiser = str(max((crf - 6) // 3, 2))
    return "mjpeg", {"qmin": quantiser, "qmax": quantiser, "strict": "unofficial"}
