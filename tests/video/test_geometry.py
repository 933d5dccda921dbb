import io
from fractions import Fraction

import numpy as np
import pytest

from rppg_jax.video import pictures
from tests.video.helpers import encode, levels, noise, ramp, read, with_matrix


@pytest.mark.parametrize(
    ("matrix", "displayed"),
    [
        pytest.param((1, 0, 0, 1), lambda image: image, id="0"),
        pytest.param((0, 1, -1, 0), lambda image: np.rot90(image, -1), id="90 clockwise, a phone held upright"),
        pytest.param((-1, 0, 0, -1), lambda image: np.rot90(image, 2), id="180"),
        pytest.param((0, -1, 1, 0), np.rot90, id="270"),
        pytest.param((-1, 0, 0, 1), np.fliplr, id="mirrored"),
        pytest.param((1, 0, 0, -1), np.flipud, id="upside down"),
        pytest.param((0, 1, 1, 0), lambda image: image.swapaxes(0, 1), id="transposed"),
        pytest.param((0, -1, -1, 0), lambda image: image[::-1, ::-1].swapaxes(0, 1), id="anti-transposed"),
    ],
)
def test_display_matrix_is_applied_once(matrix, displayed):
    image = np.zeros((48, 64, 3), np.uint8)
    image[:16, :16, 0] = 255
    frames, _ = read(with_matrix(encode([image] * 3), *matrix))
    assert len(frames) == 3
    for frame in frames:
        rgb = frame.rgb()
        np.testing.assert_array_equal(rgb[..., 0] - rgb[..., 1] > 0.5, displayed(image)[..., 0] > 0)


@pytest.mark.parametrize("matrix", [(1, 0, 0, 1), (0, 1, -1, 0), (-1, 0, 0, -1), (0, -1, 1, 0)])
def test_rotation_survives_side_data_that_an_older_pyav_cannot_name(monkeypatch, matrix):
    def refuse(picture):
        raise ValueError("31 is not a valid Type")

    video = with_matrix(encode(noise(1)), *matrix)
    [expected], _ = read(video)
    monkeypatch.setattr(pictures, "SideDataContainer", refuse)
    np.testing.assert_array_equal(read(video)[0][0].rgb(), expected.rgb())


@pytest.mark.parametrize(("matrix", "size"), [((1, 0, 0, 1), (128, 48)), ((0, 1, -1, 0), (48, 128))])
def test_wide_pixels_become_square(matrix, size):
    image = np.zeros((48, 64, 3), np.uint8)
    image[8:40, 16:32] = 255
    [frame], _ = read(with_matrix(encode([image], sample_aspect_ratio=Fraction(2)), *matrix))
    white = frame.rgb()[..., 1] > 0.5
    assert (frame.width, frame.height) == size
    assert white.any(axis=0).sum() == white.any(axis=1).sum() == 32


@pytest.mark.parametrize(("codec", "pixel_format"), [("libvpx-vp9", "yuv420p"), ("mjpeg", "yuvj420p")])
def test_odd_sizes(codec, pixel_format):
    frames, _ = read(encode(ramp(3, 47, 63), "matroska", codec, pixel_format))
    assert [plane.shape for plane in frames[0].planes] == [(47, 63), (24, 32), (24, 32)]
    np.testing.assert_allclose(levels(frames), [20, 22, 24], atol=2)


def test_size_change_in_mid_stream_keeps_one_size_and_true_shapes():
    tall = np.zeros((5, 96, 64, 3), np.uint8)
    tall[:, 32:64, 16:48] = 255
    parts = encode(ramp(5), "mpegts", start=30), encode(tall, "mpegts", start=35)
    frames, warnings = read(io.BytesIO(b"".join(part.getvalue() for part in parts)))
    assert [(frame.width, frame.height) for frame in frames] == [(64, 48)] * 10
    expected = np.zeros((48, 64), bool)
    expected[16:32, 24:40] = True
    np.testing.assert_array_equal(frames[-1].rgb()[..., 1] > 0.5, expected)
    assert len(warnings) == 1 and "64x48 to 64x96" in warnings[0]


def test_planes_are_views_that_outlive_the_decoder():
    frames, _ = read(encode(ramp(40), options={"qp": "0"}))
    assert not any(plane.flags.owndata for plane in frames[0].planes)
    np.testing.assert_allclose(levels(frames), 20 + 2 * np.arange(40), atol=0.7)
