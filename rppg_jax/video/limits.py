"""How much video is accepted."""

from rppg_jax.errors import InputError

MAX_SIDE_PX = 8192
MAX_DURATION_S = 3600.0
MAX_FRAMES = 432_000
"""An hour at 120 frames a second."""


def check_size(name: str, width: int, height: int) -> None:
    if max(width, height) > MAX_SIDE_PX:
        raise InputError(f"{name}: frames of {width}x{height} exceed the limit of {MAX_SIDE_PX} px a side; scale down")


def check_length(name: str, frames: int = 0, duration_s: float = 0.0) -> None:
    # A second's grace lets a nominal hour through.
    if duration_s > MAX_DURATION_S + 1:
        raise InputError(f"{name}: lasts at least {duration_s:.0f} s, over the limit of one hour; cut it into parts")
    if frames > MAX_FRAMES:
        raise InputError(f"{name}: has at least {frames} frames, over the limit of {MAX_FRAMES}; cut it into parts")
