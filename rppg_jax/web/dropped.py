"""Measuring a video file that stays in the browser. Its blocks are asked for as the decoder needs them."""

import asyncio
import contextlib
import errno
import functools
import io
import queue
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, BinaryIO, cast

from aiohttp import web

import rppg_jax
from rppg_jax.errors import InputError
from rppg_jax.video.read import read_frames
from rppg_jax.web import messages

MAX_BYTES = 64 << 30
_MAX_NAME = 255
_BLOCK_BYTES = 1 << 16, 1 << 20
_KEPT_BLOCKS = 8  # Sound and picture may lie apart in a file.
_PATIENCE_S = 60.0


class RemoteFile(io.RawIOBase):
    """A file of `size` bytes, of which `fetch(start, stop, share)` gets a block. `share` have then been asked for."""

    def __init__(self, name: str, size: int, fetch: Callable[[int, int, float], bytes]) -> None:
        self.name, self._size, self._fetch = name, size, fetch
        self._block_bytes = min(max(size // 100, _BLOCK_BYTES[0]), _BLOCK_BYTES[1])
        self._block = functools.lru_cache(_KEPT_BLOCKS)(self._load)
        self._position = 0
        self._asked: set[int] = set()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "before the start of the file")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        index, offset = divmod(self._position, self._block_bytes)
        data = self._block(index)[offset : offset + len(buffer)]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def close(self) -> None:
        self._block.cache_clear()
        super().close()

    def _load(self, index: int) -> bytes:
        self._asked.add(index)
        start, stop = index * self._block_bytes, min((index + 1) * self._block_bytes, self._size)
        data = self._fetch(start, stop, min(len(self._asked) * self._block_bytes / self._size, 1))
        if len(data) != stop - start:
            raise OSError(errno.EIO, "the browser stopped sending it")
        return data


async def measure_dropped(
    socket: web.WebSocketResponse,
    inbox: asyncio.Queue[bytes],
    worker: Executor,
    query: Mapping[str, str],
    options: Mapping[str, Any],
) -> None:
    """Measures the file whose `name` and `size` are in `query`, with the keywords `options` of `measure`."""
    name, size = query.get("name", "")[:_MAX_NAME], query.get("size", "")
    if not size.isdecimal() or len(size) > 20 or int(size) > MAX_BYTES:
        raise InputError(f"{name}: the limit here is {MAX_BYTES >> 30} GB; use rppg-jax measure")
    loop = asyncio.get_running_loop()
    # The decoder's thread asks, and this task answers. No bytes mean that the page has gone.
    asked: asyncio.Queue[messages.Message | None] = asyncio.Queue()
    answers: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def fetch(start: int, stop: int, share: float) -> bytes:
        loop.call_soon_threadsafe(asked.put_nowait, {"type": "read", "start": start, "stop": stop, "share": share})
        if not (data := answers.get()):
            answers.put(data)
        return data

    measuring = loop.run_in_executor(worker, _measure, RemoteFile(name, int(size), fetch), options)
    measuring.add_done_callback(lambda _: asked.put_nowait(None))
    try:
        while request := await asked.get():
            await socket.send_json(request)
            async with asyncio.timeout(_PATIENCE_S):
                answers.put(await inbox.get())
        await socket.send_json(measuring.result())
    except TimeoutError:
        raise InputError(f"{name}: the browser stopped sending it; open it again") from None
    finally:
        measuring.cancel()
        answers.put(b"")


def _measure(file: RemoteFile, options: Mapping[str, Any]) -> messages.Message:
    with file:
        source = cast(BinaryIO, file)
        result = rppg_jax.measure(source, **options)
        wanted_s = result.face_region[0] if result.face_region else 0.0
        with contextlib.closing(read_frames(source, warn=lambda _: None)) as frames:
            for frame in frames:
                if frame.time_s >= wanted_s - 1e-6:
                    break
    return messages.of_measurement(result, frame)
