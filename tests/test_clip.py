import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest

from rppg_jax import InputError
from rppg_jax.clip import WHITE, Clip, Crop
from rppg_jax.files import atomic_path
from rppg_jax.recording import Reference

CROP = Crop("tracked", 4)


def clip_of(times_s, levels, found=None):
    pixels = np.broadcast_to(np.round(levels * WHITE).astype(np.uint16)[:, None, None, None], (len(times_s), 4, 4, 3))
    found = np.ones(len(times_s), bool) if found is None else found
    return Clip("clip", times_s, {CROP: pixels}, found, np.zeros((len(times_s), 4), np.float32))


@hypothesis.given(st.floats(14, 120), st.integers(0, 99))
def test_uneven_frames_land_on_the_even_grid(frame_rate_hz, seed):
    steps_s = np.random.default_rng(seed).uniform(0.8, 1.2, int(3 * frame_rate_hz)) / frame_rate_hz
    times_s = np.cumsum(steps_s) - steps_s[0]
    (span,) = clip_of(times_s, 0.5 + 0.1 * np.sin(6 * times_s)).spans()
    grid_s = span.grid_s(30)
    whole = span.sample(CROP, grid_s)
    np.testing.assert_allclose(whole[1:-1, 0, 0, 0], 0.5 + 0.1 * np.sin(6 * grid_s[1:-1]), atol=0.004)
    np.testing.assert_allclose(span.sample(CROP, grid_s[20:40]), whole[20:40], atol=1e-6)


def test_flicker_in_fast_video_does_not_fold_into_the_pulse_band():
    times_s = np.arange(480) / 120
    (span,) = clip_of(times_s, 0.5 + 0.1 * np.sin(2 * np.pi * 31.2 * times_s)).spans()
    assert span.sample(CROP, span.grid_s(30))[1:-1].std() < 0.005


def test_gaps_and_lost_faces_split_spans():
    times_s = np.append(np.arange(30), np.arange(90, 150)) / 30
    clip = clip_of(times_s, np.zeros(90), found=np.arange(90) != 60)
    assert [(span.start, span.stop) for span in clip.spans()] == [(0, 30), (30, 60), (61, 90)]
    assert (clip.frame_rate_hz, clip.duration_s) == pytest.approx((30, 5))


def test_smaller_crops_are_pooled_and_others_refused():
    clip = clip_of(np.arange(2.0), np.array([0.2, 0.4]))
    np.testing.assert_allclose(clip.pixels(Crop("tracked", 2))[:, 0, 0, 0], [0.2, 0.4], atol=1e-5)
    with pytest.raises(InputError, match="clip: needs"):
        clip.pixels(Crop("tracked", 3))


def test_reference_is_unknown_in_dropouts_and_beyond_its_ends():
    times_s = np.arange(50) / 10
    values, known = Reference(times_s, 2 * times_s, (times_s < 2) | (times_s > 3)).at(np.array([-1, 1.05, 2.5, 6]))
    assert known.tolist() == [False, True, False, False]
    assert values[1] == pytest.approx(2.1)


def test_a_failed_write_leaves_the_old_file_and_an_input_is_never_replaced(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("old")
    with pytest.raises(RuntimeError), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise RuntimeError
    with pytest.raises(InputError, match="is an input"), atomic_path(path, [tmp_path / "." / "result.txt"]):
        pass
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
