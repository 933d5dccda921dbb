import dataclasses

import numpy as np
import pytest

import rppg_jax
from rppg_datasets.window_rates import read_video_rates
from rppg_jax.clip import BODY, FACE, WHITE, Clip
from rppg_jax.models.patch_can.model import _grade, _grading
from rppg_jax.models.registry import get_model
from rppg_jax.pipeline import measure_clip
from rppg_jax.recording import Recording, Reference
from rppg_jax.registry import get_method
from rppg_jax.synthetic.dataset import SyntheticSet
from rppg_jax.synthetic.disturb import flicker, shake
from rppg_jax.synthetic.portrait import portrait_frames
from rppg_jax.training import get_config, train
from rppg_jax.weights import load_method, read_card


def test_packaged_weights_are_small():
    assert sum(path.stat().st_size for path in read_card("patch_can").folder.iterdir()) < 2e6


@pytest.mark.parametrize(
    ("bpm", "frame_rate_hz", "size", "grey"),
    [(45, 30, 192, False), (73.3, 15, 160, False), (110, 60, 160, True), (180, 25, 192, False)],
)
def test_one_set_of_weights_reads_colour_and_grey_at_any_frame_rate(bpm, frame_rate_hz, size, grey):
    frames = portrait_frames(10, heart_rate_bpm=bpm, frame_rate_hz=frame_rate_hz, size=size)
    result = rppg_jax.measure((frame[..., 1] if grey else frame for frame in frames), frame_rate_hz=frame_rate_hz)
    assert (result.method, result.heart_rate_bpm) == ("patch_can", pytest.approx(bpm, abs=1))
    beats = result.beat_times_s * bpm / 60
    assert np.median(np.abs(beats - beats.round())) < 0.1


@pytest.mark.parametrize("scene", ["still", "moving", "flicker"])
def test_a_photograph_gets_no_rate(scene):
    frames, times_s = portrait_frames(12, heart_rate_bpm=None), np.arange(360) / 30
    if scene == "moving":
        frames = shake(frames, times_s, np.random.default_rng(0), shift_px=2, roll_deg=0.5)
    elif scene == "flicker":
        frames = flicker(frames, times_s, rate_hz=1.3, depth=0.02)
    result = rppg_jax.measure(frames, frame_rate_hz=30)
    assert {result.reason, *(window.reason for window in result.windows)} == {"weak_signal"}


def test_breathing_and_pulse_of_a_drawn_face_through_a_codec():
    method = get_method("patch_can")
    calm = {"task": "still", "light": "steady", "camera": "fixed", "spectrum": "colour", "subject": "alive"}
    calm |= {"backdrop": "room", "hands": False, "far": False, "heart": "even", "stalls": False}
    recording = SyntheticSet().recording(
        "test", 0, duration_s=30, crops=method.crops, codec="h264", compression=14, size=128, frame_rate_hz=20.0, **calm
    )
    result = measure_clip(recording.clip, method)
    answered = [window for window in result.windows if window.heart_rate_bpm]
    truth = [recording.heart_rate_bpm.at(np.linspace(w.start_s, w.end_s, 600))[0].mean() for w in answered]
    assert len(answered) >= 0.9 * len(result.windows)
    assert [window.heart_rate_bpm for window in answered] == pytest.approx(truth, abs=2)
    assert result.heart_rate_bpm == pytest.approx(np.mean(truth), abs=2)
    assert result.breathing_rate_bpm == pytest.approx(recording.breathing_rate_bpm.values.mean(), abs=1)


@pytest.fixture(scope="module")
def real(shared_data):
    """The result for a real recording, and the true rate of each of its windows."""
    result = rppg_jax.measure(shared_data / "ubfc" / "subject12" / "vid.mp4", hop_s=10)
    return result, read_video_rates(shared_data / "ubfc", 10.0)["subject12"]


def test_real_clips(shared_data, real):
    assert 51 <= rppg_jax.measure(shared_data / "clips" / "face2.mp4").heart_rate_bpm <= 57
    result, truth = real
    answered = [bpm for window, bpm in zip(result.windows, truth, strict=True) if window.heart_rate_bpm]
    assert len(answered) >= len(truth) - 1 and result.heart_rate_bpm == pytest.approx(np.mean(answered), abs=1)


@pytest.mark.parametrize("index", range(6))
def test_a_real_window_is_right_or_withheld(real, index):
    result, truth = real
    assert result.windows[index].heart_rate_bpm in (None, pytest.approx(truth[index], abs=1.5))


def flickering(seed):
    """A patch of skin whose pulse is weaker than a white flicker in the same band."""
    rng, times_s = np.random.default_rng(seed), np.arange(120) / 30
    pulse, light = (np.sin(2 * np.pi * (rng.uniform(1, 2.5) * times_s + rng.random())) for _ in range(2))
    change = 0.01 * light[:, None] - 0.004 * pulse[:, None] * [0.4, 1, 0.7]
    pixels = (1 + change)[:, None, None] * [0.6, 0.45, 0.4] + rng.normal(0, 0.001, (120, 16, 16, 3))
    crops = dict.fromkeys((dataclasses.replace(FACE, size=16), BODY), (pixels * WHITE).astype(np.uint16))
    clip = Clip(str(seed), times_s, crops, np.ones(120, bool), np.zeros((120, 4), np.float32))
    return Recording(clip, str(seed), "still", pulse=Reference(times_s, pulse.astype(np.float32), np.ones(120, bool)))


@pytest.mark.parametrize("floor", [0, 0.1])
def test_training_learns_to_tell_pulse_from_flicker(tmp_path, floor):
    small = ["model.samples=64", "model.widths=4,8,8", "model.dilations=1", "model.noise_reference=false"]
    small += ["model.shoulders=false", "model.direct=0.5", f"model.error_floor={floor}"]
    config = get_config("patch_can_synthetic", [*small, "steps=80", "batch_size=4"])
    train(config, tmp_path, [flickering(seed) for seed in range(24)], [flickering(50)], progress=False)
    unseen = flickering(99)
    assert np.corrcoef(load_method(tmp_path)(unseen.clip).pulse, unseen.pulse.values)[0, 1] > 0.8


@pytest.mark.parametrize("fields", [{"samples": 250}, {"widths": [3, 8, 8]}, {"lag": 0}, {"error_floor": -1}])
def test_impossible_settings_are_refused(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        get_model("patch_can", fields)


@pytest.mark.parametrize("seed", range(6))
def test_grading_keeps_grey_grey_and_the_order_of_its_levels(seed):
    view = np.tile(np.linspace(0.4, 0.2, 8, dtype=np.float32)[:, None, None, None], (1, 16, 16, 3))
    face, body = _grade(_grading(np.random.default_rng(seed)), view, view)
    assert face.dtype == np.float32 and np.array_equal(face, body) and np.ptp(face, axis=-1).max() < 1e-5
    assert (np.diff(face[:, 0, 0, 0]) < 0).all() and np.abs(face - view).max() > 0.01
