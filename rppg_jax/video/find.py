"""Which videos some paths stand for."""

import os
from collections.abc import Iterable
from pathlib import Path

from rppg_jax.video.images import list_images

_SUFFIXES = "3gp asf avi dv flv gif h264 hevc m2ts m4v mjpeg mkv mov mp4 mpeg mpg mts mxf nut ogv ts webm wmv y4m"
SUFFIXES = tuple(f".{suffix}" for suffix in _SUFFIXES.split())


def find_videos(paths: Iterable[str], *, timed: bool) -> list[str]:
    """Replaces each folder by the video files at any depth in it, leaving out hidden ones.

    A folder stands for its own images if it holds no video, or if their times are given (`timed`) and they outnumber
    its videos. A subfolder that cannot be listed stands for itself, so that reading it names the fault.
    """
    found = []
    for path in paths:
        videos = _videos_in(path) if os.path.isdir(path) else []
        if not videos or videos == [path] or (timed and len(list_images(Path(path))) > len(videos)):
            videos = [path]
        found += videos
    return list(dict.fromkeys(found))


def _videos_in(top: str) -> list[str]:
    videos: list[str] = []
    seen = set()
    walk = os.walk(top, onerror=lambda error: videos.append(error.filename), followlinks=True)
    for folder, subfolders, names in walk:
        if os.path.realpath(folder) in seen:
            subfolders.clear()
            continue
        seen.add(os.path.realpath(folder))
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        videos += [os.path.join(folder, x) for x in sorted(names) if x.lower().endswith(SUFFIXES) and x[0] != "."]
    return videos
