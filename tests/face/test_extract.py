import cv2
import numpy as np
import pytest

from rppg_jax import InputError
from rppg_jax.clip import BODY, FACE, Crop
from rppg_jax.face.extract import extract_clip
from rppg_jax.readout.continuity import jumps_s
from rppg_jax.synthetic.portrait import portrait_photograph
from rppg_jax.video.frame import Frame

PORTRAIT = portrait_photograph(440)


def scene(*people, noise=1.0, seed=0):
    """A 320x200 picture with a portrait at each (x, y, size), placed to a fraction of a pixel."""
    canvas = np.full((800, 1280, 3), 90, np.float32)
    for x, y, size in people:
        zoom = 4 * size / 440
        matrix = np.array([[zoom, 0, 4 * x - 2 * size], [0, zoom, 4 * y - 2 * size]])
        cv2.warpAffine(PORTRAIT, matrix, (1280, 800), canvas, borderMode=cv2.BORDER_TRANSPARENT)
    image = cv2.resize(canvas, (320, 200), interpolation=cv2.INTER_AREA)
    return np.clip(image + np.random.default_rng(seed).normal(0, noise, image.shape), 0, 255).astype(np.uint8)


def clip_of(images, crops=(FACE,), **options):
    return extract_clip((Frame.from_array(i / 15, x) for i, x in enumerate(images)), crops, name="scene", **options)


def test_tracking_follows_a_planted_path_to_a_fraction_of_a_pixel():
    path = np.array([160, 100]) + np.stack([25 * np.sin(np.arange(45) / 7), 6 * np.sin(np.arange(45) / 3)], axis=1)
    clip = clip_of((scene((x, y, 160), seed=i) for i, (x, y) in enumerate(path)), crops=(FACE, BODY))
    assert clip.found.all()
    assert (clip.poses[:, :2] - path).std(axis=0).max() < 0.1
    assert clip.pixels(FACE).std(axis=0).mean() < 0.1 * clip.pixels(BODY).std(axis=0).mean()


def test_flicker_is_not_read_as_motion():
    image = scene((160, 100, 160))
    clip = clip_of((image * (0.9 + 0.08 * np.sin(i))).astype(np.uint8) for i in range(20))
    assert clip.poses[:, :2].std(axis=0).max() < 0.03


def test_a_face_that_leaves_is_noticed_and_found_again_elsewhere():
    clip = clip_of([scene((100, 100, 160))] * 15 + [scene()] * 15 + [scene((220, 100, 160))] * 25)
    assert clip.found[:15].all()
    assert not clip.found[15:30].any()
    assert clip.found[40:].all()
    assert clip.poses[-1, 0] - clip.poses[0, 0] == pytest.approx(120, abs=4)
    assert len(clip.spans()) == 2
    assert jumps_s(clip).tolist() == [clip.spans()[1].start_s]


def test_a_face_that_fades_out_is_not_kept():
    face, wall = scene((160, 100, 160)), scene((160, -10, 190))
    clip = clip_of(cv2.addWeighted(face, 1 - share, wall, share, 0) for share in np.clip(np.arange(75) / 30, 0, 1))
    assert clip.found[0]
    assert not clip.found[45:].any()


def test_largest_face_by_default_and_others_by_rank():
    images = [scene((70, 100, 120), (220, 100, 180))] * 3
    assert clip_of(images).poses[0, 0] == pytest.approx(220, abs=8)
    assert clip_of(images, face=1).poses[0, 0] == pytest.approx(70, abs=8)
    assert not clip_of(images, face=2).found.any()


def test_a_bystander_does_not_inherit_the_measurement():
    clip = clip_of([scene((70, 100, 120), (220, 100, 180))] * 5 + [scene((70, 100, 120))] * 20)
    assert clip.found[:5].all()
    assert not clip.found[5:].any()


def test_someone_who_comes_in_later_is_a_bystander_too():
    ours, other = (220, 100, 180), (70, 100, 120)
    clip = clip_of([scene(ours)] * 5 + [scene(ours, other)] * 15 + [scene(other)] * 10 + [scene(ours, other)] * 10)
    assert clip.found[-1]
    assert (clip.poses[clip.found, 0] > 200).all()


def test_a_subject_who_sits_down_late_takes_over_from_a_poster():
    poster = (70, 100, 120)
    clip = clip_of([scene(poster)] * 5 + [scene(poster, (220, 100, 180))] * 20)
    assert clip.found[18:].all()
    assert (clip.poses[clip.found, 0] > 200).all()


def test_a_box_needs_no_face_and_must_fit():
    clip = clip_of([scene()] * 4, box=(10, 20, 50, 60))
    assert clip.found.all()
    np.testing.assert_allclose(clip.poses[0, :3], [34.5, 49.5, 50])
    with pytest.raises(InputError, match=r"scene: the box .* does not fit the 320x200 frame"):
        clip_of([scene()], box=(400, 20, 50, 60))


def test_fixed_crops_stay_put():
    centre, first = Crop("centre", 20), Crop("first", 20, 1.5)
    images = [scene((150 + 3 * i, 100, 160), noise=0) for i in range(6)]
    clip = clip_of(images, crops=(centre, first))
    expected = images[-1][:, 60:260].reshape(20, 10, 20, 10, 3).mean(axis=(1, 3)) / 255
    np.testing.assert_allclose(clip.pixels(centre)[-1], expected, atol=2e-3)
    assert np.abs(clip.pixels(first)[-1] - clip.pixels(first)[0]).mean() > 0.05
