"""Passing frames through a real codec and back."""

import io
from collections.abc import Iterable, Iterator

import numpy as np

from rppg_jax.synthetic.conditions import Conditions
from rppg_jax.video.frame import Frame
from rppg_jax.video.read import read_frames
from rppg_jax.video.write import write_video


def round_trip(
    rng: np.random.Generator, frames: Iterable[np.ndarray], times_s: np.ndarray, conditions: Conditions
) -> Iterator[Frame]:
    """Encodes frames in memory as `conditions` say, and decodes them as `measure` would."""
    if conditions.codec == "none":
        return (Frame.from_array(float(time_s), frame) for time_s, frame in zip(times_s, frames, strict=True))
    codec, options = _encoder(rng, conditions)
    file = io.BytesIO()
    write_video(
        file,
        frames,
        frame_rate_hz=conditions.frame_rate_hz,
        times_s=times_s,
        codec=codec,
        options=options | {"threads": "1"},
        container="matroska",
    )
    file.seek(0)
    return read_frames(file)


def _encoder(rng: np.random.Generator, conditions: Conditions) -> tuple[str, dict[str, str]]:
    crf = conditions.compression
    # Key frames once or twice a second, as cameras write them, make a false rhythm in the pulse band.
    common = {"g": str(rng.choice([250, 60, 30, 15], p=[0.65, 0.13, 0.17, 0.05]))}
    if conditions.codec == "h264":
        preset = str(rng.choice(["medium", "fast", "veryfast", "superfast"], p=[0.5, 0.15, 0.25, 0.1]))
        return "libx264", common | {"crf": str(crf), "preset": preset, "bf": str(rng.choice([3, 3, 3, 3, 2, 0]))}
    if conditions.codec == "hevc":
        serial = "pools=none:frame-threads=1:log-level=none"
        return "libx265", common | {"crf": str(crf), "preset": "superfast", "x265-params": serial}
    if conditions.codec == "vp9":
        return "libvpx-vp9", common | {"crf": str(crf + 2), "b": "0", "deadline": "realtime", "cpu-used": "7"}
    quantiser = str(max((crf - 6) // 3, 2))
    return "mjpeg", {"qmin": quantiser, "qmax": quantiser}
