"""Chromium with a video as its camera, and `rppg-jax live --web`, for the scripts and tests that need a browser."""

import contextlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from rppg_jax.errors import InputError
from rppg_jax.video import write_video

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


def find_chromium() -> str | None:
    """Returns the browser that CHROMIUM names, or one on the path."""
    names = [os.environ["CHROMIUM"]] if "CHROMIUM" in os.environ else ["chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


def write_camera(path: Path, frames: Iterable[np.ndarray], frame_rate_hz: float) -> Path:
    """Writes a .y4m file, which Chromium can play in a loop as its camera."""
    write_video(path, frames, frame_rate_hz=frame_rate_hz, codec="rawvideo", container="yuv4mpegpipe")
    return path


@contextlib.contextmanager
def chromium(camera: Path | None = None) -> Iterator[Browser]:
    """Starts it without a window. A page may use the camera only if its context grants that."""
    if (program := find_chromium()) is None:
        raise InputError("Chromium was not found; install it, or set CHROMIUM to its path")
    fake = ["--use-fake-device-for-media-stream", f"--use-file-for-fake-video-capture={camera}"] if camera else []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=[*_OFFLINE, *fake])
        with contextlib.closing(browser):
            yield browser


@contextlib.contextmanager
def live_page(*flags: str) -> Iterator[tuple[str, subprocess.Popen[str]]]:
    """Runs the command, and yields its page's address and its process."""
    command = [sys.executable, "-m", "rppg_jax", "live", "--web", "--no-browser", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            if not (url := process.stdout.readline().strip() if process.stdout else ""):
                raise InputError("rppg-jax live --web did not start")
            yield url, process
        finally:
            process.kill()
