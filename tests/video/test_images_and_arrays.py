import cv2
import numpy as np
import pytest
from PIL import Image

from rppg_jax import InputError
from rppg_jax.video import read_frames
from tests.video.helpers import levels, noise, ramp, read, times


def save(folder, names):
    for name, image in zip(names, ramp(len(names)), strict=True):
        Image.fromarray(np.array(image)).save(folder / name)


@pytest.mark.parametrize(
    "names",
    [
        ["f8.png", "f9.JPG", "F10.bmp", "f11.tiff", "f12.jpeg"],
        ["0.0.png", "0.25.png", "0.5.png", "1.png", "1.25.png"],
    ],
)
def test_folder_is_read_in_natural_order_without_its_litter(tmp_path, names):
    save(tmp_path, names)
    for litter in (".DS_Store", "._f8.png", "Thumbs.db", "labels.json"):
        (tmp_path / litter).write_bytes(b"\0\5\x16\7")
    frames, warnings = read(tmp_path, frame_rate_hz=25)
    np.testing.assert_allclose(levels(frames), [20, 22, 24, 26, 28], atol=0.5)
    np.testing.assert_allclose(times(frames), np.arange(5) / 25)
    assert not warnings


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_sixteen_bit_colour_keeps_its_depth_and_order(tmp_path, suffix):
    image = noise(1)[0].astype(np.uint16) * 251
    cv2.imwrite(str(tmp_path / f"0.{suffix}"), image[..., ::-1])
    np.testing.assert_array_equal(read(tmp_path, frame_rate_hz=30)[0][0].planes[0], image)


@pytest.mark.parametrize("white", [1023, 65535])
def test_sixteen_bit_pgm_uses_its_own_white(tmp_path, white):
    values = np.random.default_rng(0).integers(0, white, (6, 8))
    (tmp_path / "0.pgm").write_bytes(b"P5\n# camera 7\n8 6\n%d\n" % white + values.astype(">u2").tobytes())
    [frame], _ = read(tmp_path, frame_rate_hz=30)
    np.testing.assert_allclose(frame.rgb()[..., 1], values / white, atol=1e-6)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_exif_rotation(tmp_path, suffix):
    image, exif = np.zeros((48, 64, 3), np.uint8), Image.Exif()
    image[:16, :16, 0] = 255
    exif[0x0112] = 6
    Image.fromarray(image).save(tmp_path / f"0.{suffix}", exif=exif)
    [frame], _ = read(tmp_path, frame_rate_hz=30)
    np.testing.assert_array_equal(frame.rgb()[..., 0] > 0.5, np.rot90(image, -1)[..., 0] > 0)


@pytest.mark.parametrize("keep", [0, 60])
def test_damaged_image_keeps_its_place_in_time(tmp_path, keep):
    save(tmp_path, [f"{index}.png" for index in range(4)])
    (tmp_path / "1.png").write_bytes((tmp_path / "1.png").read_bytes()[:keep])
    frames, [warning] = read(tmp_path, frame_rate_hz=10)
    np.testing.assert_allclose(times(frames), [0, 0.2, 0.3])
    assert "1 of 4 frames are damaged" in warning


def test_hole_in_the_numbering_is_reported_unless_times_are_given(tmp_path):
    save(tmp_path, [f"{index}.png" for index in (0, 1, 2, 7, 8)])
    assert "breaks after 2.png" in read(tmp_path, frame_rate_hz=30)[1][0]
    assert not read(tmp_path, times_s=np.array([0, 1, 2, 7, 8]) / 30)[1]


def test_unusable_folders(tmp_path):
    with pytest.raises(InputError, match="holds no PNG"):
        read(tmp_path, frame_rate_hz=30)
    save(tmp_path, ["1.png", "2.png"])
    with pytest.raises(InputError, match="give frame_rate_hz or times_s"):
        read(tmp_path)
    for header in (b"P5 9000 10 255\n", b"P5 90000 90000 255\n"):
        (tmp_path / "0.pgm").write_bytes(header)
        with pytest.raises(InputError, match=r"0\.pgm.*8192 px"):
            read(tmp_path, frame_rate_hz=30)


@pytest.mark.parametrize(
    "convert",
    [
        pytest.param(lambda x: x, id="uint8"),
        pytest.param(lambda x: x.astype(np.uint16) * 257, id="uint16"),
        pytest.param(lambda x: (x.astype(np.uint16) * 257).astype(">u2"), id="big-endian"),
        pytest.param(lambda x: x / 255, id="float64"),
        pytest.param(lambda x: np.concatenate([x, x[..., :1]], axis=-1), id="alpha"),
        pytest.param(lambda x: x[..., ::-1].copy()[..., ::-1], id="reversed view"),
        pytest.param(lambda x: [Image.fromarray(image) for image in x], id="Pillow"),
        pytest.param(iter, id="iterator"),
    ],
)
def test_arrays_of_every_kind_agree(convert):
    frames, _ = read(convert(noise(3)), frame_rate_hz=30)
    np.testing.assert_allclose([frame.rgb() for frame in frames], noise(3) / 255, atol=1e-6)


@pytest.mark.parametrize("shape", [(3, 48, 64), (3, 48, 64, 1)])
def test_grey_arrays(shape):
    frames, _ = read(noise(3)[..., 0].reshape(shape), frame_rate_hz=30)
    np.testing.assert_allclose(frames[2].rgb(), noise(3)[2, ..., :1].repeat(3, -1) / 255, atol=1e-6)


def test_generator_is_read_lazily_and_may_reuse_its_buffer():
    made = []

    def camera():
        buffer = np.zeros((8, 8), np.uint8)
        for level in range(100):
            buffer[:] = level
            made.append(level)
            yield buffer

    frames = read_frames(camera(), frame_rate_hz=30)
    np.testing.assert_allclose(levels([next(frames) for _ in range(3)]), [0, 1, 2], atol=1e-4)
    assert len(made) <= 4


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (np.full((2, 8, 8, 3), np.nan), "frame 0: holds NaN"),
        (np.full((2, 8, 8, 3), 200.0), "scale them to 0-1"),
        (np.full((2, 8, 8, 3), -0.5), "scale them to 0-1"),
        (np.zeros((2, 8, 8, 3), np.int64), "int64"),
        (np.zeros((2, 3, 8, 8), np.uint8), r"shape \(3, 8, 8\)"),
        (np.zeros((8, 8, 3), np.uint8), r"shape \(8, 8, 3\)"),
        (np.zeros((0, 8, 8, 3), np.uint8), "no frame"),
        (np.zeros((2, 8, 9000), np.uint8), "8192 px"),
    ],
)
def test_ambiguous_arrays_are_refused(frames, message):
    with pytest.raises(InputError, match=message):
        read(frames, frame_rate_hz=30)
