import io

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax import InputError
from rppg_jax.video import write_video
from tests.video.helpers import noise, ramp, read, times

SKIN = (224, 172, 140)


def round_trip(frames, **options):
    file = io.BytesIO()
    write_video(file, frames, frame_rate_hz=30, **options)
    return file


@pytest.mark.parametrize(
    ("codec", "options"),
    [
        ("libx264", {"crf": 10, "preset": "veryfast", "threads": 1}),
        ("libx265", {"crf": 10, "preset": "ultrafast", "threads": 1}),
        ("libvpx-vp9", {"crf": 10, "deadline": "realtime"}),
        ("mjpeg", {"qmin": 2, "qmax": 2}),
    ],
)
@pytest.mark.parametrize("container", [None, "mp4"])
def test_codecs_keep_colour_and_dropped_frames_silently(capfd, codec, options, container):
    times_s = np.delete(np.arange(20), [3, 4, 17]) / 30
    images = np.full((17, 64, 64, 3), SKIN, np.uint8)
    frames, warnings = read(round_trip(images, times_s=times_s, codec=codec, options=options, container=container))
    np.testing.assert_allclose(times(frames), times_s, atol=1e-3)
    np.testing.assert_allclose(frames[-1].rgb() * 255, images[-1], atol=2)
    assert not warnings and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("size", "matrix", "red"), [((48, 64), 6, (81, 90, 240)), ((720, 1280), 1, (63, 102, 240))])
def test_samples_and_tags_are_those_of_the_standard(size, matrix, red):
    file = round_trip(np.full((1, *size, 3), (255, 0, 0), np.uint8), options={"qp": 0, "preset": "ultrafast"})
    with av.open(io.BytesIO(file.getvalue())) as container:
        [picture] = container.decode()
    assert (picture.colorspace, picture.color_range) == (matrix, 1)
    assert tuple(bytes(plane)[0] for plane in picture.planes) == red


@given(st.tuples(*[st.floats(0, 1)] * 3))
def test_floats_are_rounded_only_once(rgb):
    images = np.full((1, 16, 16, 3), rgb)
    [frame], _ = read(round_trip(images, codec="ffv1", pixel_format="yuv420p16le"))
    np.testing.assert_allclose(frame.rgb(), images[0], atol=1e-4)


@pytest.mark.parametrize(
    ("images", "options"),
    [
        (noise(2), {"codec": "rawvideo", "pixel_format": "bgr24", "container": "avi"}),
        (noise(2), {"codec": "ffv1", "pixel_format": "bgr0"}),
        (noise(2)[..., 0], {"codec": "ffv1", "pixel_format": "gray"}),
        (noise(2)[..., 0].astype(np.uint16) * 251, {"codec": "ffv1", "pixel_format": "gray16le"}),
    ],
)
def test_lossless_formats_are_exact(images, options):
    np.testing.assert_array_equal([frame.planes[0] for frame in read(round_trip(images, **options))[0]], images)


@pytest.mark.parametrize("pixel_format", ["yuv420p", "gray"])
def test_grey_frames_through_h264(pixel_format):
    images = noise(2)[..., :1]
    frames, _ = read(round_trip(images[..., 0], pixel_format=pixel_format, options={"qp": 0}))
    np.testing.assert_allclose(frames[1].rgb() * 255, images[1].repeat(3, -1), atol=0.6)


@pytest.mark.parametrize("codec", ["libx264", "libx265", "libvpx-vp9"])
def test_options_reach_the_encoder(codec):
    fine, coarse = (len(round_trip(noise(3, 64, 64), codec=codec, options={"crf": c}).getvalue()) for c in (10, 45))
    assert fine > 1.5 * coarse


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([], {}, "no frames"),
        ([*ramp(3), *ramp(1, 32, 32)], {}, "size changes"),
        (ramp(3, 47, 63), {}, "even"),
        (ramp(3), {"times_s": [0, 0.1]}, "one time a frame"),
        (ramp(3), {"times_s": [0, 0.1, 0.1]}, "increase"),
        (ramp(3), {"codec": "h246"}, "h246"),
    ],
)
def test_failure_leaves_the_old_file(tmp_path, frames, options, message):
    path = tmp_path / "old.mp4"
    path.write_bytes(b"old")
    with pytest.raises(InputError, match=message):
        write_video(path, frames, frame_rate_hz=30, **options)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"
