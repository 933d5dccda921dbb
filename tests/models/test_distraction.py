import dataclasses
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from rppg_jax.errors import InputError
from rppg_jax.models.can.model import Can
from rppg_jax.models.distraction import heads
from rppg_jax.models.distraction.conditioning import Conditioning, condition, smoothing_for
from rppg_jax.models.distraction.disturbing import disturb
from rppg_jax.models.distraction.encoding import encode, to_signals
from rppg_jax.models.distraction.figure import stages_figure
from rppg_jax.models.distraction.heads import Head, denoise
from rppg_jax.models.distraction.pooling import Masking, NoisePooling, inverse_mask
from rppg_jax.models.registry import get_model
from rppg_jax.pipeline import measure_clip
from rppg_jax.registry import get_method
from rppg_jax.synthetic.dataset import SyntheticSet
from tests.training import two_stage

TIMES_S = np.arange(300) / 30


def tone(frequency_hz, phase=0.0):
    return np.sin(2 * np.pi * frequency_hz * TIMES_S + phase).astype(np.float32)


@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_pooling_is_the_papers_equation_on_frames_that_pillow_resized(kind):
    rng = np.random.default_rng(0)
    frame, attention = rng.random((36, 36, 3), np.float32), rng.uniform(2, 5, (34, 34)).astype(np.float32)
    scaled = (attention - attention.min()) / np.ptp(attention)
    weights = scaled <= 0.1 if kind == "binary" else 1 - scaled
    resized = [np.asarray(Image.fromarray(frame[..., c]).resize((34, 34), Image.BICUBIC)) for c in range(3)]
    pool = jax.jit(NoisePooling(Masking(kind=kind)).apply)
    np.testing.assert_allclose(pool({}, frame, attention), [(x * weights).mean() for x in resized], rtol=1e-4)


def test_regions_share_the_frame_and_infrared_stands_for_each_chosen_colour():
    def pooled(frames, attention):
        choices = [{}, {"region": "centre"}, {"region": "edges"}, {"channels": "g"}, {"channels": "none"}]
        return [NoisePooling(Masking(**choice)).apply({}, frames, attention) for choice in choices]

    whole, centre, edges, green, none = jax.jit(pooled)(np.full((18, 18, 1), 0.5), np.full((16, 16), 0.3))
    np.testing.assert_allclose([whole, centre, centre + edges], np.outer([1, (24 / 34) ** 2, 1], [0.5] * 3), rtol=1e-5)
    np.testing.assert_allclose([green, none], [[0, 0.5, 0], [0, 0, 0]], rtol=1e-5)


_masks = jax.jit(lambda x: [inverse_mask(x, Masking(kind=kind)) for kind in ("binary", "continuous")])


@given(st.integers(0, 1000), st.sampled_from([0.0, 1e-3, 1.0, 1e4]), st.sampled_from([0.0, 0.5]))
def test_the_inverse_mask_is_in_range_and_never_empty_even_if_attention_is_flat(seed, spread, level):
    attention = level + spread * np.random.default_rng(seed).random((16, 16), np.float32)
    for mask in map(np.asarray, _masks(attention)):
        assert mask.shape == (34, 34) and 0 <= mask.min() <= mask.max() <= 1
        assert (mask.min(), mask.max()) == pytest.approx((0 if spread else 1, 1), abs=1e-3)


@pytest.mark.parametrize(("rate_hz", "smoothing"), [(30.0, 50), (120.0, 500)])
def test_conditioning_matches_scipy(rate_hz, smoothing):
    x = np.random.default_rng(0).normal(size=480).cumsum()
    second = np.diff(np.eye(len(x)), 2, axis=0)
    expected = x - np.linalg.solve(np.eye(len(x)) + smoothing**2 * second.T @ second, x)
    expected = scipy.signal.sosfiltfilt(scipy.signal.butter(1, (0.7, 2.5), "band", fs=rate_hz, output="sos"), expected)
    expected -= expected.mean()
    expected = (expected / np.abs(expected).max())[:: round(rate_hz / 30)]
    found, flat = condition(np.stack([x, 0 * x + 3]), Conditioning(), "pulse", sample_rate_hz=rate_hz)
    np.testing.assert_allclose(np.asarray(found)[10:-10], expected[10:-10], atol=0.01)
    assert not np.any(flat) and smoothing_for(25.0) == 50


def test_under_a_floor_the_noise_keeps_its_colour_and_faint_noise_stays_faint():
    config = Conditioning(scale="deviation", noise_floor=1e-3)
    rows = np.outer([0.03, 0.02, 0.01, 1e-4, 1e-4, 1e-4, 1e-4], tone(1.4))
    found = np.asarray(condition(rows, config, "pulse", sample_rate_hz=30.0, noises=2)).std(1)
    np.testing.assert_allclose(found[:3], np.array([3, 2, 1]) / np.sqrt(14 / 3), rtol=0.01)
    np.testing.assert_allclose(found[3:], [*3 * [0.1 / np.sqrt(2)], 1], rtol=0.1)


@pytest.mark.parametrize("wall", [(0.8, 0.8, 0.8), (0.1, 0.5, 0.3), (0.0, 0.0, 0.0)])
def test_relative_noise_is_the_lights_own_change_on_any_wall(wall):
    gains = 1 + 0.02 * np.outer(tone(1.4)[:11], [1, 0.5, -0.3])
    frames = np.broadcast_to((gains * wall)[:, None, None], (11, 12, 12, 3))
    changes = _relative_noise(frames.astype(np.float32))[:-1, :3]
    np.testing.assert_allclose(changes, np.diff(np.log(gains), axis=0) * any(wall), rtol=0.04, atol=1e-6)


@jax.jit
def _relative_noise(frames):
    return encode(two_stage.ENCODER, two_stage.encoder_params(), [Masking(steady=True, relative=True)], frames)[0]


@given(st.integers(0, 1000))
def test_a_disturbance_of_the_estimate_is_one_that_the_noise_shows(seed):
    window = np.zeros((150, 6), np.float32)
    window[:, 3] = window[:, 4] = np.sqrt(2) * tone(1.2)[::2]
    disturbed = disturb(window, np.random.default_rng(seed), sample_rate_hz=15.0)
    np.testing.assert_array_equal(disturbed[:, 4:], window[:, 4:])
    explaining = np.column_stack([disturbed[:, :3], window[:, 4]]).astype(float)
    fitted = explaining @ np.linalg.lstsq(explaining, disturbed[:, 3])[0]
    np.testing.assert_allclose(fitted, disturbed[:, 3], atol=1e-3)
    assert 0.3 < np.mean(disturbed[:, :3] ** 2) <= 1 and not window[:, :3].any()


def test_only_training_windows_are_disturbed():
    conditioning = Conditioning(scale="deviation", noise_floor=1e-3)
    model = dataclasses.replace(two_stage.MODEL, conditioning=conditioning, disturbed=0.5)
    excerpt = types.SimpleNamespace(times_s=TIMES_S[:20], summary={"start_s": 0.0, "pulse": np.zeros((20, 6))})
    rng = np.random.default_rng(0)
    assert 30 < sum(model.example(excerpt, rng)["pulse"].any() for _ in range(100)) < 70
    assert not model.example(excerpt, None)["pulse"].any()


def test_the_lstm_has_the_papers_size_and_follows_the_textbook_equations():
    shapes = jax.eval_shape(Head().init, jax.random.key(0))
    assert sum(x.size for x in jax.tree.leaves(shapes)) == 2 * 512 * (4 + 128 + 1) + 2 * 512 * (256 + 128 + 1) + 257

    def direction(weights, inputs):
        cell, hidden, outputs = np.zeros(3), np.zeros(3), []
        for x in inputs:
            gates = x @ weights["input"]["kernel"] + weights["input"]["bias"] + hidden @ weights["recurrent"]
            enter, keep, candidate, leave = np.split(gates, 4)
            cell = scipy.special.expit(keep + 1) * cell + scipy.special.expit(enter) * np.tanh(candidate)
            hidden = scipy.special.expit(leave) * np.tanh(cell)
            outputs.append(hidden)
        return np.array(outputs)

    head = Head(width=3, window=6)
    params, window = two_stage.random_params(head), np.random.default_rng(1).normal(size=(6, 4))
    x = window
    for layer in (0, 1):
        x = np.hstack([direction(params[f"forward_{layer}"], x), direction(params[f"backward_{layer}"], x[::-1])[::-1]])
    expected = x @ params["output"]["kernel"][:, 0] + params["output"]["bias"]
    np.testing.assert_allclose(jax.jit(head.run)(params, window), expected, atol=1e-5)


@given(st.integers(2, 400), st.sampled_from([2, 8, 60]), st.integers(1, 5))
def test_overlap_add_gives_back_what_each_window_passes_through(length, window, stride):
    signals = np.tile(np.arange(length, dtype=np.float32), (4, 1))
    joined = heads._over_windows(Head(window=window, stride=stride), lambda x: x[..., 3], signals, np)
    whole = (length - 1) // stride * stride + 1
    assert len(joined) == length
    np.testing.assert_allclose(joined[:whole], signals[3, :whole], atol=1e-3)


def test_subtractions_remove_planted_noise_and_only_that_by_frequency_ignores_its_phase():
    def cleaned(kind, phase):
        nothing = np.zeros(300, np.float32)
        return denoise(Head(kind=kind), None, np.stack([nothing, tone(2, phase), nothing, tone(1.2) + tone(2)]))

    np.testing.assert_allclose(cleaned("waveform_subtraction", 0), tone(1.2), atol=1e-5)
    np.testing.assert_allclose(cleaned("waveform_subtraction", np.pi), tone(1.2) + 2 * tone(2), atol=1e-5)
    np.testing.assert_allclose(cleaned("frequency_subtraction", 1), tone(1.2), atol=1e-4)


@pytest.mark.parametrize("name", ["mtts_can", "3d_can", "mt_hybrid_can"])
def test_any_can_is_an_encoder(name):
    encoder = Can(name=name)
    params = jax.eval_shape(encoder.init, jax.random.key(0))
    maskings = [Masking(), Masking(steady=True)]
    changes, attention = jax.eval_shape(lambda p: encode(encoder, p, maskings, jnp.zeros((21, 36, 36, 3))), params)
    assert changes.shape == (21, 6 + len(encoder.tasks)) and attention.shape[2:] == (34, 34)


def test_one_pmapped_function_agrees_with_the_method_and_finds_the_light_in_the_noise():
    model = dataclasses.replace(two_stage.MODEL, pulse=Head(kind="transformer", width=4, depth=1, window=20))
    params = {**two_stage.random_params(model), "encoder": two_stage.encoder_params()}
    recording, light = two_stage.recording(0, model.encoder.excerpt_samples)
    frames = recording.clip.pixels(model.crops[0])
    videos = np.stack([frames, np.full_like(frames, 0.5)])
    output = jax.device_get(jax.pmap(jax.vmap(lambda x: model.apply(params, x)))(videos[None]))
    waveform, still = output.waveforms["pulse"][0]
    np.testing.assert_allclose(model.method(params)(recording.clip).pulse, waveform, atol=2e-3)
    assert waveform.std() > 0.01 and not still.any()
    assert np.corrcoef(output.signals["pulse"][0, 0, 0], light)[0, 1] > 0.9


@pytest.mark.parametrize(
    "fields",
    [
        {"pulse": {"window": 61}},
        {"pulse": {"stride": 6}},
        {"masking": {"threshold": 2}},
        {"conditioning": {"noise_floor": -1}},
        {"conditioning": {"regression_s": 10}},
    ],
    ids=str,
)
def test_settings_that_cannot_work_are_refused(fields):
    with pytest.raises(InputError, match=next(iter(*fields.values()))):
        get_model("distraction", fields)


def test_a_residual_head_adds_the_estimate_and_keeps_its_own_quality():
    model, clip = two_stage.MODEL, two_stage.recording(0, 90)[0].clip
    params = two_stage.random_params(model)
    plain, added, estimate = (
        dataclasses.replace(model, pulse=dataclasses.replace(model.pulse, **change)).method(params)(clip)
        for change in ({}, {"residual": True}, {"kind": "none"})
    )
    np.testing.assert_allclose(added.pulse, plain.pulse + estimate.pulse, atol=1e-5)
    np.testing.assert_allclose(added.pulse_quality, plain.pulse_quality, atol=1e-5)


@pytest.mark.parametrize(("light", "in_noise"), [(0.02, 0.0), (0.0, 1e-4)], ids=["a screen", "a trace of the pulse"])
def test_regression_takes_a_strong_light_out_of_the_estimate_and_leaves_the_pulse(light, in_noise):
    rng, pulse = np.random.default_rng(0), np.sin(2 * np.pi * 1.2 * np.arange(900) / 30)
    lights = light * rng.standard_normal((3, 900))
    noise = (np.eye(3) + 0.5) @ lights / 2 + in_noise * pulse
    levels = np.vstack([noise, 1e-3 * pulse + [0.5, -1, 0.7] @ lights + 1e-4 * rng.standard_normal(900)])
    changes = np.pad(np.diff(levels), ((0, 0), (0, 125))).astype(np.float32)

    def estimate(regression_s):
        config = Conditioning(scale="deviation", noise_floor=1e-3, regression_s=regression_s)
        return np.asarray(to_signals(changes, ["pulse"], config, 900)["pulse"][0, 3])

    plain, regressed = estimate(0), estimate(15)
    assert np.corrcoef(regressed[:900], pulse)[0, 1] > 0.85
    assert regressed[:900].std() == pytest.approx(1, abs=0.01) and not regressed[900:].any()
    assert (np.corrcoef(plain[:900], pulse)[0, 1] < 0.3) == bool(light)


@pytest.mark.parametrize("spectrum", ["colour", "infrared"])
def test_the_packaged_model_reads_a_synthetic_face(spectrum, packaged):
    easy = {"task": "chin_rest", "skin_type": "II", "light": "steady", "camera": "fixed", "subject": "alive"}
    easy |= {"codec": "none", "size": 128, "frame_rate_hz": 20.0, "dropped": 0.0, "spectrum": spectrum}
    easy |= {"heart": "even", "heart_rate_bpm": 78.0, "breathing": "even", "breathing_rate_bpm": 15.0}
    recording = SyntheticSet().recording("test", 0, duration_s=10, crops=packaged.crops, **easy)
    result = measure_clip(recording.clip, packaged, min_confidence=0)
    assert result.heart_rate_bpm == pytest.approx(recording.heart_rate_bpm.values.mean(), abs=3)


@pytest.fixture(scope="module")
def packaged():
    return get_method("distraction")


def test_the_figure_shows_each_stage_and_needs_a_face():
    model = dataclasses.replace(two_stage.MODEL, pulse=Head(kind="waveform_subtraction"))
    params, clip = two_stage.random_params(model), two_stage.recording(0, 90)[0].clip
    *pictures, noise, waves = stages_figure(model, params, clip).axes
    assert [axis.get_title() for axis in pictures] == ["Frame", "Attention mask", "Inverse mask"]
    before, after = (line.get_ydata() for line in waves.lines)
    np.testing.assert_allclose(before - after, np.mean([line.get_ydata() for line in noise.lines], 0), atol=1e-5)
    with pytest.raises(InputError, match="no face was seen"):
        stages_figure(model, params, dataclasses.replace(clip, found=~clip.found))
