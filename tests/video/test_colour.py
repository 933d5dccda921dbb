import io

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax.video import VideoWarning, colour, read_frames
from tests.video.helpers import encode, noise, read

PATCHES = np.array([(16, 16, 16), (128, 128, 128), (240, 240, 240), (224, 172, 140), (110, 70, 50), (200, 30, 30)])
# From the standards: the weights of luma, and the divisors of the blue and red differences.
STANDARDS = {
    1: ((0.2126, 0.7152, 0.0722), 1.8556, 1.5748),
    6: ((0.299, 0.587, 0.114), 1.772, 1.402),
    9: ((0.2627, 0.6780, 0.0593), 1.8814, 1.4746),
}
LOSSLESS = {"libx264": {"qp": "0"}, "libx265": {"x265-params": "lossless=1:log-level=none:pools=none"}, "ffv1": {}}


def patch_picture(matrix, full, pixel_format, width=96, height=32):
    bits = av.VideoFormat(pixel_format).components[0].bits
    weights, blue, red = STANDARDS[matrix]
    rgb = PATCHES / 255
    y = rgb @ weights
    u, v = (rgb[:, 2] - y) / blue, (rgb[:, 0] - y) / red
    if full:
        yuv = np.array([y, u, v]) * (2**bits - 1) + [[0], [2 ** (bits - 1)], [2 ** (bits - 1)]]
    else:
        yuv = np.array([219 * y + 16, 224 * u + 128, 224 * v + 128]) * 2 ** (bits - 8)
    picture = av.VideoFrame(width, height, pixel_format)
    for plane, values in zip(picture.planes, np.round(yuv), strict=True):
        rows = np.frombuffer(plane, "u1" if bits == 8 else "<u2").reshape(plane.height, -1)
        rows[:, : plane.width] = np.repeat(values, plane.width // len(PATCHES))
    return picture


def patch_video(matrix, full, pixel_format, codec, **tags):
    picture = patch_picture(matrix, full, pixel_format)
    tags |= {"colorspace": matrix, "color_range": 2 if full else 1}
    for key, value in tags.items():
        setattr(picture, key, value)
    return encode([picture], "matroska", codec, pixel_format, LOSSLESS[codec], **tags)


def patches(frame):
    step = frame.width // len(PATCHES)
    return frame.rgb()[frame.height // 2, step // 2 :: step] * 255


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv444p", "yuv422p10le"])
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("matrix", [1, 6])
def test_matrix_and_range_are_honoured(matrix, full, pixel_format):
    [frame], warnings = read(patch_video(matrix, full, pixel_format, "libx264"))
    np.testing.assert_allclose(patches(frame), PATCHES, atol=0.5 if "10" in pixel_format else 2)
    assert not warnings


@pytest.mark.parametrize(("transfer", "name"), [(18, "HLG"), (16, "PQ")])
def test_hdr_hevc_keeps_ten_bits_and_is_reported(transfer, name):
    video = patch_video(9, False, "yuv420p10le", "libx265", color_trc=transfer, color_primaries=9)
    with pytest.warns(VideoWarning, match=f"HDR.*{name}"):
        [frame] = read_frames(video)
    assert frame.planes[0].dtype == np.uint16
    np.testing.assert_allclose(patches(frame), PATCHES, atol=0.5)


@pytest.mark.parametrize(("width", "height", "matrix"), [(720, 576, 6), (480, 640, 6), (1296, 720, 1), (720, 1280, 1)])
def test_untagged_video_is_bt709_in_high_definition_and_bt601_below(width, height, matrix):
    [frame], _ = read(encode([patch_picture(matrix, False, "yuv420p", width, height)], "avi", "ffv1"))
    np.testing.assert_allclose(patches(frame), PATCHES, atol=2)


@pytest.mark.parametrize(
    ("container", "codec", "pixel_format"),
    [
        ("avi", "mjpeg", "yuvj422p"),
        ("avi", "rawvideo", "bgr24"),
        ("avi", "rawvideo", "bgra"),
        ("avi", "rawvideo", "yuyv422"),
        ("avi", "rawvideo", "nv12"),
        ("matroska", "ffv1", "gbrp10le"),
        ("matroska", "ffv1", "yuva420p"),
        ("mov", "png", "rgb48be"),
    ],
)
def test_camera_formats(container, codec, pixel_format):
    image = np.tile(np.repeat(PATCHES, 16, axis=0), (32, 1, 1)).astype(np.uint8)
    image[24:] = 0
    frames, warnings = read(encode([image] * 3, container, codec, pixel_format))
    assert len(frames) == 3 and not warnings
    np.testing.assert_allclose(patches(frames[-1]), PATCHES, atol=3)
    assert frames[-1].rgb()[-2:].max() < 0.03


def test_bottom_up_raw_avi_is_upright():
    images = noise(2)
    data = bytearray(encode(images[:, ::-1], "avi", "rawvideo", "bgr24").getvalue())
    # FFmpeg writes top-down rows with a negative height. Cameras write a positive one.
    height = data.index(b"strf") + 16
    assert int.from_bytes(data[height : height + 4], "little", signed=True) == -48
    data[height : height + 4] = (48).to_bytes(4, "little")
    frames, _ = read(io.BytesIO(data))
    np.testing.assert_array_equal(frames[1].planes[0], images[1])


@pytest.mark.parametrize(
    ("pixel_format", "codec", "white"),
    [("gray", "ffv1", 255), ("gray10le", "ffv1", 1023), ("gray16le", "ffv1", 65535), ("gray16be", "png", 65535)],
)
def test_grey_and_infrared_keep_every_level(pixel_format, codec, white):
    values = np.random.default_rng(0).integers(0, white + 1, (31, 45))
    picture = av.VideoFrame(45, 31, pixel_format)
    dtype = "u1" if white == 255 else ">u2" if pixel_format.endswith("be") else "<u2"
    np.frombuffer(picture.planes[0], dtype).reshape(31, -1)[:, :45] = values
    [frame], _ = read(encode([picture], "mov" if codec == "png" else "matroska", codec, pixel_format))
    np.testing.assert_array_equal(frame.planes, [values])
    np.testing.assert_allclose(frame.rgb(), np.dstack([values / white] * 3), atol=1e-6)


@given(st.sampled_from(sorted(colour.MATRICES)), st.sampled_from([8, 10, 12, 16]), st.floats(0, 1))
def test_neutral_samples_are_grey_in_every_matrix(matrix, bits, level):
    samples = np.array([16 + 219 * level, 128, 128]) * 2 ** (bits - 8)
    np.testing.assert_allclose(colour.yuv_to_rgb(matrix, bits, False) @ [*samples, 1], level, atol=1e-5)
