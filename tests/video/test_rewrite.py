import io
from fractions import Fraction

import av
import numpy as np
import pytest

from rppg_jax import InputError
from rppg_jax.video.rewrite import Rewriter
from tests.video.helpers import add_video, encode, mux, mux_silence, noise, pictures, ramp, read, times, with_matrix


def rewrite(tmp_path, video, suffix=".mp4", **options):
    source, out = tmp_path / "source", tmp_path / f"out{suffix}"
    source.write_bytes(video.getvalue())
    before = read(source)[0]
    Rewriter(source, out, **options).write(out, before)
    return before, read(out)[0], out


def with_sound(container="mp4", codec="aac"):
    file, frames = io.BytesIO(), pictures(ramp(30))
    with av.open(file, "w", container) as output:
        video, sound = add_video(output, frames), output.add_stream(codec, 8000, layout="mono")
        mux(output, video, frames, start=6)
        mux_silence(output, sound, 2)
    return file


def packets(file, kind):
    with av.open(file) as container:
        found = container.demux(**{kind: 0})
        return sorted((float(p.pts * p.time_base), bytes(p)) for p in found if p.size)


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv"])
def test_sound_is_copied_and_stays_in_step(tmp_path, suffix):
    out = rewrite(tmp_path, with_sound(), suffix)[2]
    found = []
    for file in (tmp_path / "source", out):
        sound = packets(file, "audio")
        found.append(([data for _, data in sound], packets(file, "video")[0][0] - sound[0][0]))
    assert found[1][0] == found[0][0] != []
    assert found[1][1] == pytest.approx(found[0][1], abs=0.002)


def test_sound_that_the_container_cannot_hold_is_refused_at_once(tmp_path):
    (tmp_path / "source").write_bytes(with_sound().getvalue())
    with pytest.raises(InputError, match=r"aac sound in webm; end the name in \.mkv"):
        Rewriter(tmp_path / "source", tmp_path / "out.webm")


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".webm"])
def test_uneven_timestamps_are_kept(tmp_path, suffix):
    file, frames, ticks = io.BytesIO(), pictures(ramp(6)), [0, 31, 70, 95, 900, 933]
    with av.open(file, "w", "matroska") as output:
        stream = add_video(output, frames, time_base=Fraction(1, 1000))
        for tick, frame in zip(ticks, frames, strict=True):
            frame.pts, frame.time_base = tick, Fraction(1, 1000)
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    np.testing.assert_allclose(times(rewrite(tmp_path, file, suffix)[1]), np.array(ticks) / 1000, atol=1e-9)


def test_a_turned_video_is_shown_the_same_way_up(tmp_path):
    before, after, _ = rewrite(tmp_path, with_matrix(encode(noise(2)), 0, 1, -1, 0), lossless=True)
    assert (after[0].width, after[0].height) == (48, 64)
    np.testing.assert_array_equal(after[1].rgb(), before[1].rgb())


def test_colour_tags_are_kept(tmp_path):
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": 18, "color_range": 2}
    out = rewrite(tmp_path, encode(ramp(2), "mp4", "libx264", "yuv420p10le", **tags))[2]
    with av.open(out) as container:
        picture = next(container.decode(video=0))
        assert {tag: getattr(picture, tag) for tag in tags} == tags
        assert picture.format.name == "yuv420p10le"


@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize("size", [(48, 64), (33, 47)])
@pytest.mark.parametrize("stored", ["yuv420p", "yuv422p10le", "yuv444p12le", "gray", "gray16le", "bgr0", "gbrp16le"])
def test_any_pixel_format_looks_the_same(tmp_path, stored, size, lossless):
    frames = noise(2, *size) if lossless else np.broadcast_to(np.uint8([200, 120, 60]), (2, *size, 3))
    before, after, _ = rewrite(tmp_path, encode(frames, "nut", "ffv1", stored), ".mkv", lossless=lossless)
    np.testing.assert_allclose(after[1].rgb(), before[1].rgb(), atol=1e-5 if lossless else 3 / 255)


def test_what_has_no_timestamps_or_cannot_keep_them_is_refused(tmp_path):
    (tmp_path / "raw").write_bytes(encode(ramp(3), "h264").getvalue())
    for source, name, cause in [("raw", "o.mp4", "no timestamps"), (".", "o.mp4", "folder"), ("raw", "o.avi", "kind")]:
        with pytest.raises(InputError, match=cause):
            Rewriter(tmp_path / source, tmp_path / name)
