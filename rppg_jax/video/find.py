"""Which videos some paths stand for."""

import os
from collections.abc import Iterable
from pathlib import Path

from rppg_jax.errors import InputError
from rppg_jax.video.images import list_images

_SUFFIXES = "3gp asf avi flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf nut ogv ts webm wmv y4m"
SUFFIXES = tuple(f".{suffix}" for suffix in _SUFFIXES.split())


def find_videos(paths: Iterable[str], *, timed: bool) -> list[str]:
    """Replaces each folder by the video files at any depth in it, leaving out hidden ones.

    A folder stands for its own images if it holds no video, or if it holds images and their times are given (`timed`).
    """
    found = []
    for path in paths:
        if not os.path.isdir(path) or (timed and list_images(Path(path))):
            found.append(path)
        else:
            found += _videos_in(path) or [path]
    return list(dict.fromkeys(found))


def _videos_in(top: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}; check its permissions, or name the videos one by one")

    videos, seen = [], set()
    for folder, subfolders, names in os.walk(top, onerror=refuse, followlinks=True):
        seen.add(os.path.realpath(folder))
        unseen = (name for name in subfolders if os.path.realpath(os.path.join(folder, name)) not in seen)
        subfolders[:] = sorted(name for name in unseen if not name.startswith("."))
        videos += [os.path.join(folder, x) for x in sorted(names) if x.lower().endswith(SUFFIXES) and x[0] != "."]
    return videos
