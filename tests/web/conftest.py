import asyncio
import queue
import threading

import pytest

from rppg_jax.synthetic.portrait import portrait_frames
from rppg_jax.video import write_video
from rppg_jax.web.server import Server, listen


@pytest.fixture(scope="session")
def beats():
    """Five whole beats at 75 bpm and 15 frames a second, which can be repeated."""
    return list(portrait_frames(4, heart_rate_bpm=75, frame_rate_hz=15, size=128))


@pytest.fixture(scope="session")
def video(beats, tmp_path_factory):
    path = tmp_path_factory.mktemp("web") / "face.mp4"
    write_video(path, beats * 3, frame_rate_hz=15, options={"qp": 0, "preset": "ultrafast"})
    return path


@pytest.fixture(scope="module")
def server():
    started = queue.Queue()

    async def serve():
        stop = asyncio.Event()
        async with made.serving():
            started.put((asyncio.get_running_loop(), stop))
            await stop.wait()

    with listen(0) as listener:
        made = Server(listener, {"window_s": 6.0}, timeout_s=300)
        thread = threading.Thread(target=asyncio.run, args=(serve(),), daemon=True)
        thread.start()
        loop, stop = started.get(timeout=300)
        yield made
        loop.call_soon_threadsafe(stop.set)
        thread.join(300)
        assert not thread.is_alive()
