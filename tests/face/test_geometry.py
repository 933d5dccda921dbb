import cmath

import hypothesis
import hypothesis.strategies as st
import numpy as np

from rppg_jax.face.geometry import ColourSampler, Pose
from rppg_jax.video.frame import Frame


@hypothesis.given(
    st.floats(280, 320), st.floats(280, 320), st.floats(20, 380), st.floats(-3, 3), st.sampled_from([1, 2])
)
def test_sampling_a_ramp_returns_each_cells_own_coordinates(x, y, width, roll, subsampling):
    line = (np.arange(600 // subsampling, dtype=np.float32) + 0.5) * subsampling - 0.5
    planes = (np.zeros((600, 600), np.float32), *np.meshgrid(line, line))
    frame = Frame(0.0, planes, np.eye(3, 4, dtype=np.float32) / 600)
    pose = Pose(complex(x, y), cmath.rect(width, roll))
    cells = (np.arange(8) + 0.5) / 8 - 0.5
    sampled = ColourSampler(8)(frame, pose) @ [0, 600, 600j]
    np.testing.assert_allclose(sampled, pose.centre + pose.axis * (cells + 1j * cells[:, None]), atol=0.1)


def test_averaging_keeps_changes_below_one_level():
    rng = np.random.default_rng(0)
    frames = [Frame.from_array(0.0, (level + rng.random((256, 256))).astype(np.uint8)) for level in (100.2, 100.3)]
    before, after = (ColourSampler(4)(frame, Pose(128 + 128j, 200)).mean() * 255 for frame in frames)
    np.testing.assert_allclose([before, after], [100.2, 100.3], atol=0.02)


def test_a_view_beyond_the_frame_repeats_its_edge():
    frame = Frame.from_array(0.0, np.full((9, 7, 3), 51, np.uint8))
    np.testing.assert_allclose(ColourSampler(4)(frame, Pose(-900 + 40j, 700)), 0.2, atol=1e-5)
