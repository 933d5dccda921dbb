import numpy as np
import pytest

import rppg_jax
from rppg_jax.synthetic.portrait import portrait_frames


@pytest.fixture(scope="module")
def frames():
    return np.stack(list(portrait_frames(6, heart_rate_bpm=84, frame_rate_hz=15, size=128)))


@pytest.mark.parametrize(
    ("options", "width_px"),
    [({}, 66), ({"crop": "first", "crop_scale": 1.5}, 76), ({"crop": "centre"}, 128), ({"box": (38, 30, 50, 60)}, 65)],
)
def test_each_view_gives_the_planted_rate_and_its_region(frames, options, width_px):
    result = rppg_jax.measure(frames, frame_rate_hz=15, method="pos", **options)
    assert result.heart_rate_bpm == pytest.approx(84, abs=0.5)
    corners = result.face_region[1]
    assert np.linalg.norm(corners[1] - corners[0]) == pytest.approx(width_px, abs=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "poss"}, "one of patch_can"),
        ({"method": "pos", "checkpoint": "x"}, "not both"),
        ({"face": -1}, "face"),
    ],
)
def test_wrong_options_are_named(frames, options, message):
    with pytest.raises(ValueError, match=message):
        rppg_jax.measure(frames, frame_rate_hz=15, **options)
