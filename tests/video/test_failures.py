"""Failures that PyAV hides, or reports without the file's name."""

import io
import os
import types

import av
import pytest

from rppg_jax.errors import InputError
from rppg_jax.video import decode
from tests.video.helpers import encode, noise, ramp, read


@pytest.fixture
def four_threads(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    monkeypatch.setattr(decode, "_MIN_THREADED_PIXELS", 0)


@pytest.mark.parametrize("damaged", [10, 17, 18, 19])
def test_damage_in_the_last_frames_is_reported_when_threads_decode(four_threads, damaged):
    data = bytearray(encode(ramp(20), options={"preset": "ultrafast"}).getvalue())
    with av.open(io.BytesIO(data)) as container:
        start = [packet.pos for packet in container.demux()][damaged]
    data[start : start + 4] = b"\x7f\xff\xff\xff"
    frames, [warning] = read(io.BytesIO(data), decode_ahead=True)
    assert f"{20 - len(frames)} of 20 frames are damaged" in warning


@pytest.mark.parametrize(
    ("container", "codec"),
    [
        ("mp4", "libx264"),
        ("mpegts", "libx264"),
        ("avi", "libx264"),
        ("flv", "flv"),
        ("webm", "libvpx"),
        ("mpeg", "mpeg2video"),
    ],
)
def test_threads_report_no_damage_in_a_whole_file(four_threads, container, codec):
    frames, warnings = read(encode(ramp(20), container, codec), decode_ahead=True)
    assert (len(frames), warnings) == (20, [])


@pytest.mark.parametrize("good_bytes", [0, 1, 300_000])
def test_a_disk_that_fails_is_named_and_is_not_taken_for_the_end(capfd, good_bytes):
    class Failing(io.BytesIO):
        name = "remote.mkv"

        def read(self, size):
            if self.tell() >= good_bytes:
                raise OSError(5, "Input/output error")
            return super().read(size)

    file = Failing(encode(noise(30, 128, 128), "matroska", "ffv1").getvalue())
    with pytest.raises(InputError, match=r"remote\.mkv: reading failed \(Input/output error\)"):
        read(file)
    assert not capfd.readouterr().err


def test_a_file_object_needs_only_to_read_bytes():
    file = io.BytesIO(encode(ramp(3), "matroska").getvalue())
    assert len(read(types.SimpleNamespace(read=file.read))[0]) == 3
    with pytest.raises(InputError, match="mode 'rb'"):
        read(text := io.TextIOWrapper(file))
    text.close()
    with pytest.raises(InputError, match="closed"):
        read(file)
