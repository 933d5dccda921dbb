import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rppg_jax.clip import BODY, WHITE, Clip, Crop
from rppg_jax.models.can.inputs import DEMO_PREPROCESSING, Preprocessing, preprocess, robust_motion, span_statistics
from rppg_jax.models.can.model import Can
from rppg_jax.models.can.outputs import Objective, Postprocessing, postprocess, task_loss
from rppg_jax.models.chunks import overlap_add
from rppg_jax.models.settings import override
from rppg_jax.recording import Recording, Reference
from rppg_jax.training import get_config, train
from rppg_jax.weights import load_method, load_weights

CROP = Crop("tracked", 10, 1.8, 0.2)


def clip_of(frames, name="clip"):
    count = len(frames)
    crops = {dataclasses.replace(CROP, size=frames.shape[1]): np.rint(frames * WHITE).astype(np.uint16)}
    return Clip(name, np.arange(count) / 30, crops, np.ones(count, bool), np.zeros((count, 4), np.float32))


def random_frames(count, size=10):
    return np.random.default_rng(0).integers(0, WHITE, (count, size, size, 3)).astype(np.float32) / WHITE


def scene(seed, duration_s):
    """A pulsing patch above a shirt that rises with each breath, lighter or darker than the wall, under flicker."""
    rng = np.random.default_rng(seed)
    times_s = np.arange(30 * duration_s) / 30
    pulse, breath, flicker = (
        np.sin(2 * np.pi * rng.uniform(*band) * times_s + rng.uniform(0, 6)) for band in ((1, 2), (0.25, 0.45), (1, 2))
    )
    shirt = np.tanh(np.arange(10) - 7 + 0.1 * breath[:, None])[:, :, None, None]
    frames = 0.5 + 0.2 * (-1) ** seed * shirt + rng.normal(0, 0.002, (len(times_s), 10, 10, 3))
    frames[:, 1:6, 2:8, 1] += 0.003 * pulse[:, None, None]
    frames *= 1 + 0.01 * flicker[:, None, None, None]
    pulse, breath = (Reference(times_s, x.astype(np.float32), np.ones(len(x), bool)) for x in (pulse, breath))
    return Recording(clip_of(frames, f"scene{seed}"), str(seed), "rest", pulse=pulse, breathing=breath)


def test_the_papers_preprocessing():
    frames = random_frames(300)
    difference = np.diff(frames, axis=0) / (frames[1:] + frames[:-1])
    config = Preprocessing(crop=CROP)
    motion, appearance = jax.jit(lambda x: preprocess(x, config))(frames)
    np.testing.assert_allclose(motion, (difference - difference.mean()) / difference.std(), atol=1e-4)
    np.testing.assert_allclose(appearance, (frames[:-1] - frames.mean()) / frames.std(), atol=1e-4)
    expected = [difference.mean(), difference.std(), frames.mean(), frames.std()]
    np.testing.assert_allclose(span_statistics(clip_of(frames).spans()[0], config), expected, atol=1e-5)


def test_the_demo_turns_frames_clockwise_and_does_not_centre():
    frames = np.zeros((2, 10, 10, 3), np.float32)
    frames[1, 0, 0] = 1
    motion = np.asarray(jax.jit(lambda x: preprocess(x, DEMO_PREPROCESSING, np.array([5.0, 1, 0, 1]))[0])(frames))
    assert np.argwhere(motion[0, ..., 0]).tolist() == [[0, 9]] and motion.max() == pytest.approx(254 / 256)


def test_robust_motion_has_one_sign_for_rising_and_nothing_for_stillness():
    run = jax.jit(robust_motion)
    for seed in (0, 1):
        recording = scene(seed, 5)
        rising = np.asarray(run(recording.clip.pixels(CROP)))[:, 6:9, :, 0].mean((1, 2))
        assert np.corrcoef(rising, np.diff(recording.breathing.values))[0, 1] > 0.9
    for level in (0.0, 0.3):
        assert np.abs(run(np.full((150, 10, 10, 3), level, np.float32))).max() < 0.05


@pytest.mark.parametrize(("task", "band_hz"), [("pulse", (0.75, 2.5)), ("breathing", (0.08, 0.5))])
def test_the_papers_postprocessing(task, band_hz):
    waveform = np.random.default_rng(0).standard_normal(901)
    waveform[-1] = waveform[0]
    expected = signal.sosfiltfilt(signal.butter(2, band_hz, "bandpass", fs=30, output="sos"), waveform[:-1])
    result = jax.jit(lambda x: postprocess(x, Postprocessing(), task))(np.diff(waveform) + 3)
    np.testing.assert_allclose(result, expected, atol=1e-3)


def test_losses_count_only_valid_samples():
    target = np.sin(np.arange(90) * 0.3)
    valid = np.arange(90) < 45

    def losses(output, target, valid):
        return {
            kind: task_loss(output, target, valid, Objective(kind=kind), "pulse")
            for kind in ("mse", "l1", "correlation")
        }

    run = jax.jit(losses)
    offset = run(np.where(valid, target + 2, 99), target, valid)
    assert (offset["mse"][0], offset["l1"][0]) == pytest.approx((2, 1))
    assert run(np.where(valid, 5 * target, 99), target, valid)["correlation"] == pytest.approx((0, 1), abs=1e-4)
    assert run(-target, target, valid)["correlation"] == pytest.approx((1, -1), abs=1e-4)
    assert all(loss == 0 and np.isnan(r) for loss, r in run(target + 1, target, valid & False).values())


@given(length=st.integers(2, 70), samples=st.integers(2, 30), share=st.floats(0, 1))
def test_chunks_have_one_shape_and_put_every_sample_in_its_place(length, samples, share):
    clip = clip_of(random_frames(length))

    def run(frames):
        assert len(frames) == samples
        return frames[:, 0, 0]

    result = overlap_add(clip.spans()[0], [CROP], run, samples=samples, hop=max(round(share * samples), 1))
    np.testing.assert_allclose(result, clip.pixels(CROP)[:, 0, 0], atol=1e-5)


def test_chunks_give_what_one_pass_over_the_video_gives_and_compile_once(monkeypatch):
    model = Can(name="ts_can", filters=(3, 3), dense=2, windows=3, preprocessing=Preprocessing(crop=CROP))
    rng = np.random.default_rng(1)
    params = jax.tree.map(
        lambda x: rng.normal(0, 0.3, x.shape).astype("f"), jax.eval_shape(model.init, jax.random.key(0))
    )
    frames = 0.5 + random_frames(91) * np.linspace(0.01, 0.2, 91, dtype="f")[:, None, None, None]
    differences = np.append(jax.jit(model.apply)(params, frames).values, 0)
    expected = jax.jit(lambda x: postprocess(x, Postprocessing(), "pulse"))(differences)

    traces, apply = [], Can.apply
    monkeypatch.setattr(Can, "apply", lambda *arguments: traces.append(1) or apply(*arguments))
    method = model.method(params)
    waveforms = method(clip_of(frames))
    np.testing.assert_allclose(waveforms.pulse, expected, atol=0.01 * np.std(expected))
    assert waveforms.breathing is None
    assert np.isfinite(method(clip_of(np.zeros((137, 10, 10, 3)))).pulse).all()
    assert len(traces) == 1


def test_the_packaged_recipe_learns_pulse_and_breathing(tmp_path):
    tiny = ["model.preprocessing.crop.size=10", "model.filters=4,4", "model.dense=8", "model.frame_depth=30"]
    config = get_config("mtts_can_synthetic", [*tiny, "model.windows=4", "steps=60", "batch_size=2"])
    config = dataclasses.replace(config, optimizer=dataclasses.replace(config.optimizer, learning_rate=0.02))
    recordings = [scene(seed, 6) for seed in range(12)]
    recordings[0] = dataclasses.replace(recordings[0], breathing=None)
    train(config, tmp_path, recordings, [], progress=False)
    method = load_method(tmp_path)
    for unseen in (scene(20, 15), scene(21, 15)):
        waveforms = method(unseen.clip)
        assert np.corrcoef(waveforms.pulse, unseen.pulse.values)[0, 1] > 0.9
        assert np.corrcoef(waveforms.breathing, unseen.breathing.values)[0, 1] > 0.8


def test_a_can_learns_a_breath_that_only_the_shoulders_show_and_runs_without_them(tmp_path):
    def apart(seed, duration_s):
        """The face's crop shows the shirt of another scene, whose breaths say nothing."""
        own, other = scene(seed, duration_s), scene(seed + 100, duration_s)
        body = np.pad(own.clip.crops[CROP], ((0, 0), (3, 3), (3, 3), (0, 0)), "edge")
        clip = dataclasses.replace(other.clip, crops={**other.clip.crops, BODY: body})
        return dataclasses.replace(other, clip=clip, breathing=own.breathing)

    tiny = ["model.preprocessing.crop.size=10", "model.filters=4,4", "model.dense=8", "model.frame_depth=30"]
    changes = ["model.windows=4", "steps=60", "batch_size=2", "optimizer.name=adamw", "optimizer.learning_rate=0.02"]
    train(get_config("mtts_can_packaged", [*tiny, *changes]), tmp_path, [apart(x, 6) for x in range(12)], [])
    (model, params), unseen = load_weights(tmp_path)[:2], apart(20, 15)
    method = model.method(params)
    assert np.corrcoef(method(unseen.clip).breathing, unseen.breathing.values)[0, 1] > 0.8
    face_only = scene(21, 15)
    found = method(face_only.clip).breathing
    assert np.corrcoef(found, face_only.breathing.values)[0, 1] > 0.8
    without = override(model, ["preprocessing.shoulders=false"]).method(params)
    np.testing.assert_array_equal(found, without(face_only.clip).breathing)
    with pytest.raises(ValueError, match="shoulders needs scaling=robust"):
        Preprocessing(shoulders=True)


def test_only_training_windows_are_shifted():
    model = Can(
        name="2d_can", filters=(2, 2), dense=2, windows=3, dropout=(0, 0), preprocessing=Preprocessing(crop=CROP)
    )
    params, frames = jax.jit(model.init)(jax.random.key(0)), random_frames(31)
    target = {"pulse": np.sin(np.arange(30, dtype="f")), "pulse_valid": np.ones(30, bool)}

    def loss(shift, frames, *, training):
        shifted, key = dataclasses.replace(model, shift=shift), jax.random.key(1)
        return shifted.loss(params, {"frames": frames, **target}, key, training=training, dtype="float32")[0]

    rolls = np.stack([np.roll(frames, (y - 2, x - 2), (1, 2)) for y, x in np.ndindex(5, 5)])
    expected = jax.jit(jax.vmap(lambda x: loss(0, x, training=True)))(rolls)
    trained, measured = jax.jit(lambda x: [loss(2, x, training=mode) for mode in (True, False)])(frames)
    assert np.abs(expected - measured).argmin() == 12 != np.abs(expected - trained).argmin()
    assert np.abs(expected - trained).min() < 1e-5
