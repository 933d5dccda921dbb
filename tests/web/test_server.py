import asyncio
import contextlib
import functools
import io
import itertools
import math
from urllib.parse import urlsplit

import aiohttp
import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rppg_jax
from rppg_jax.cli.main import main
from rppg_jax.web import dropped, frames
from rppg_jax.web.server import listen


def synchronous(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(asyncio.wait_for(test(*args, **kwargs), 300))

    return run


@contextlib.asynccontextmanager
async def connected(server, path, **query):
    origin = f"http://{urlsplit(server.url).netloc}"
    async with (
        aiohttp.ClientSession() as session,
        session.ws_connect(server.url + path, origin=origin, params=query) as ws,
    ):
        if path == "camera":
            assert (await ws.receive_json())["type"] == "ready"
        yield ws


def packed(time_s, rgb, layout=frames.I420):
    height, width = rgb.shape[:2]
    samples = cv2.cvtColor(rgb, cv2.COLOR_RGB2RGBA if layout == frames.RGBA else cv2.COLOR_RGB2YUV_I420).ravel()
    if layout == frames.NV12:
        samples = np.append(samples[: width * height], samples[width * height :].reshape(2, -1).T)
    return frames.HEADER.pack(time_s, width, height, layout, 6, False) + samples.tobytes()


async def serve_file(ws, data):
    shares = []
    while (message := await ws.receive_json())["type"] == "read":
        shares.append(message["share"])
        await ws.send_bytes(data[message["start"] : message["stop"]])
    return message, shares


@pytest.mark.parametrize("layout", [frames.I420, frames.NV12, frames.RGBA])
def test_each_layout_gives_the_colours_back(layout):
    rgb = np.random.default_rng(0).integers(30, 220, (12, 16, 3), np.uint8).repeat(2, 0).repeat(2, 1)
    frame = frames.unpack(packed(12.5, rgb, layout))
    assert (frame.time_s, frame.width, frame.height) == (12.5, 32, 24)
    np.testing.assert_allclose(255 * frame.rgb((16, 12)), rgb[::2, ::2], atol=2)


@pytest.mark.parametrize(
    "message",
    [
        b"",
        frames.HEADER.pack(0, 16, 16, frames.RGBA, 0, True) + bytes(1023),
        frames.HEADER.pack(0, 16, 16, 9, 0, True) + bytes(1024),
        frames.HEADER.pack(math.nan, 16, 16, frames.RGBA, 0, True) + bytes(1024),
        frames.HEADER.pack(0, 0, 0, frames.RGBA, 0, True),
        frames.HEADER.pack(0, 1282, 16, frames.RGBA, 0, True) + bytes(1282 * 64),
    ],
    ids=["empty", "short", "layout", "time", "no pixels", "too wide"],
)
def test_a_bad_frame_is_refused(message):
    with pytest.raises(rppg_jax.InputError):
        frames.unpack(message)


@given(st.lists(st.tuples(st.integers(0, 210_000), st.integers(0, 140_000)), max_size=6))
def test_a_remote_file_reads_as_a_local_one(steps):
    data = np.random.default_rng(0).bytes(200_000)
    with io.BufferedReader(dropped.RemoteFile("a", len(data), lambda start, stop, _: data[start:stop])) as file:
        assert file.seek(0, io.SEEK_END) == len(data)
        for start, count in steps:
            file.seek(start)
            assert file.read(count) == data[start : start + count]


@synchronous
async def test_only_its_own_page_is_let_in(server):
    parts = urlsplit(server.url)
    root = f"http://{parts.netloc}"
    async with aiohttp.ClientSession() as session:

        async def status(url, **headers):
            async with session.get(url, headers=headers) as response:
                return response.status

        assert await status(server.url) == await status(server.url[:-1]) == 200
        assert await status(server.url, Host=f"localhost:{parts.port}") == 200
        assert await status(server.url + "server.py") == 404
        for url in (root, f"{root}/page.js", f"{root}/é/", server.url[:-2] + "/"):
            assert await status(url) == 403
        assert await status(server.url, Host=f"other.invalid:{parts.port}") == 403
        assert await status(server.url, Origin="http://other.invalid") == 403
        for url, origin in [(server.url, None), (server.url, "null"), (server.url, f"{root}0"), (f"{root}/x/", root)]:
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await session.ws_connect(url + "camera", origin=origin)


def test_it_listens_on_loopback_and_names_a_port_that_is_taken(capsys):
    with listen(0) as taken:
        host, port = taken.getsockname()
        assert host == "127.0.0.1" and main(["live", "--web", f"--port={port}"]) == 1
    assert f"port {port}: " in capsys.readouterr().err


@pytest.mark.parametrize("flags", [["--web", "a.mp4"], ["--web", "--json"], ["--port=8000"], ["--web", "--port=70000"]])
def test_flags_that_do_not_fit_are_refused(flags):
    with pytest.raises(SystemExit, match="2"):
        main(["live", *flags])


@synchronous
async def test_the_rate_follows_capture_times_not_arrival(server, beats):
    """At 18 frames a second in place of 15, the same frames beat at 90 bpm."""
    latest = {}
    async with connected(server, "camera") as ws:
        for index, rgb in enumerate(itertools.cycle(beats)):
            await ws.send_bytes(packed(5e4 + index / 18, rgb))
            while (answer := await ws.receive_json())["type"] != "frame":
                latest = answer
            if latest.get("tracked_s", 0) > 7:
                break
    assert latest["heart_rate_bpm"] == pytest.approx(90, abs=1.5) and len(latest["pulse"]) == 180
    assert np.mean(answer["region"], 0) == pytest.approx([0.5, 0.45], abs=0.1)


@synchronous
async def test_a_second_page_takes_over_and_the_first_is_told(server):
    async with connected(server, "camera") as first, connected(server, "camera"):
        assert "Another tab" in (await first.receive_json())["text"]


@synchronous
async def test_a_silent_camera_is_named(server, monkeypatch):
    monkeypatch.setattr(server, "_timeout_s", 0.05)
    async with connected(server, "camera") as ws:
        assert "gave no frame for 0.05 s" in (await ws.receive_json())["text"]


@synchronous
async def test_sizes_are_limited(server):
    async with connected(server, "camera") as ws:
        with contextlib.suppress(ConnectionError):
            await ws.send_bytes(bytes(frames.MAX_BYTES + 2))
        assert (await ws.receive()).type != aiohttp.WSMsgType.TEXT and ws.closed
    async with connected(server, "video", name="a.mp4", size=dropped.MAX_BYTES + 1) as ws:
        assert "a.mp4: the limit here is 64 GB" in (await ws.receive_json())["text"]


@synchronous
async def test_a_file_gives_what_measure_does_even_after_one_was_abandoned(server, video):
    data = video.read_bytes()
    async with connected(server, "video", name="a.mp4", size=len(data)) as ws:
        assert (await ws.receive_json())["type"] == "read"
    async with connected(server, "video", name="a.mp4", size=len(data)) as ws:
        result, shares = await serve_file(ws, data)
    assert result["heart_rate_bpm"] == pytest.approx(75, abs=1)
    assert result["windows"] == rppg_jax.measure(video, window_s=6).to_dict()["windows"]
    assert shares == sorted(shares) and shares[0] < 0.1 and shares[-1] == 1


@pytest.mark.parametrize(
    ("data", "size", "cause"), [(b"", 0, "empty"), (b"text", 4, "not a video"), (b"a", 9, "stopped")]
)
@synchronous
async def test_a_bad_file_is_named(server, data, size, cause):
    async with connected(server, "video", name="a.mp4", size=size) as ws:
        text = (await serve_file(ws, data))[0]["text"]
    assert text.startswith("a.mp4: ") and cause in text
