import functools

import jax
import numpy as np
import pytest
import scipy.signal
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax.baselines.chrominance import chrom, pos
from rppg_jax.baselines.ica import ica, jade, pulse_significance
from rppg_jax.baselines.projections import green, lgi, omit, pbv
from rppg_jax.baselines.tarassenko import BREATHING, _burg, _roots, tarassenko_rate_bpm
from rppg_jax.signal.detrend import detrend

TIMES_S = np.arange(900) / 30


def tone(rate_bpm):
    return np.sin(2 * np.pi * rate_bpm / 60 * TIMES_S)


def skin(change, seed=0):
    noise = np.random.default_rng(seed).normal(0, 3e-4, (3, len(TIMES_S)))
    return (np.array([[170.0], [130], [110]]) * (1 + change + noise)).astype(np.float32)


def blood(rate_bpm):
    return -0.002 * np.array([[0.43], [1], [0.69]]) * tone(rate_bpm)


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


@pytest.fixture(scope="module")
def toolbox(shared_data):
    return dict(np.load(shared_data / "reference" / "toolbox_classical.npz"))


@pytest.mark.parametrize(("function", "name"), [(lgi, "lgi"), (omit, "omit")])
def test_projections_are_the_toolbox_negated(toolbox, function, name):
    np.testing.assert_allclose(function(toolbox["rgb"].T), -toolbox[name], atol=1e-4)


def test_pos_is_the_toolbox_before_its_filters_and_away_from_the_ends(toolbox):
    pulse = detrend(pos(toolbox["rgb"].T, sample_rate_hz=25), smoothing=100)
    pulse = scipy.signal.filtfilt(*scipy.signal.butter(1, (0.75, 3), "bandpass", fs=25), pulse)
    np.testing.assert_allclose(-40 * pulse[100:-100], toolbox["pos"][100:-100], atol=1e-3 * toolbox["pos"].std())


def test_chrom_is_the_toolbox_but_for_the_taper(toolbox):
    pulse = np.asarray(chrom(toolbox["rgb"].T, sample_rate_hz=25))
    np.testing.assert_allclose(pulse[20:-20], toolbox["chrom"][20:-20], atol=0.2 * toolbox["chrom"].std())
    assert correlation(pulse[20:-20], toolbox["chrom"][20:-20]) > 0.999


def test_ica_finds_the_component_that_the_toolbox_does(toolbox):
    assert abs(correlation(ica(toolbox["rgb"].T, sample_rate_hz=25), toolbox["ica"])) > 0.999


def test_pbv_in_float32_equals_its_definition_in_float64():
    traces = skin(blood(70) + 0.004 * tone(100))
    scaled = traces / traces.mean(-1, keepdims=True, dtype=float)
    signature = scaled.std(-1) / np.linalg.norm(scaled.std(-1))
    weights = np.linalg.solve(scaled @ scaled.T, signature)
    expected = weights @ scaled / (signature @ weights)
    np.testing.assert_allclose(pbv(traces), expected.mean() - expected, atol=1e-3 * expected.std())


def test_pbv_given_the_signature_ignores_a_coloured_light():
    traces = skin(blood(70) + 0.01 * np.array([[0.2], [0.5], [1]]) * tone(100))
    assert (
        correlation(pbv(traces, signature=np.array([0.43, 1, 0.69])), tone(70))
        > 0.7
        > correlation(pbv(traces), tone(70))
    )


@pytest.mark.parametrize(
    "function",
    [green, lgi, omit, pbv, *(functools.partial(windowed, sample_rate_hz=30) for windowed in (pos, chrom, ica))],
)
def test_padding_and_batching_change_nothing(function):
    traces = np.stack([skin(blood(70)), skin(blood(110) + 0.002 * tone(50) ** 3, seed=1)])
    expected = np.asarray(function(traces[1, :, :333]))
    traces[..., 333:] = np.nan
    result = np.asarray(function(traces, length=333))
    np.testing.assert_allclose(result[1, :333], expected, atol=5e-3 * expected.std())
    assert not result[:, 333:].any()


@pytest.mark.parametrize("function", [pos, chrom])
def test_gradient_predicts_a_small_change(function):
    traces = skin(blood(70))[:, :100]
    step = 0.003 * np.random.default_rng(2).normal(size=traces.shape).astype(np.float32)
    energy = jax.jit(jax.value_and_grad(lambda x: (function(x, sample_rate_hz=30) ** 2).sum()))
    change = float(energy(traces + step)[0]) - float(energy(traces - step)[0])
    assert 2 * np.vdot(energy(traces)[1], step) == pytest.approx(change, rel=0.05)
    assert np.isfinite(energy(np.zeros_like(traces))[1]).all()


def test_traces_with_time_first_are_refused():
    with pytest.raises(ValueError, match="time last"):
        green(np.ones((100, 3)))


@given(st.integers(0, 1000))
def test_jade_undoes_any_mixture(seed):
    rng = np.random.default_rng(seed)
    sources = np.stack([tone(71), rng.uniform(-1, 1, 900), rng.laplace(size=900)])
    found = np.asarray(jade(5 + rng.normal(size=(3, 3)) @ sources))
    assert np.abs(np.corrcoef(sources, found)[:3, 3:]).max(1).min() > 0.98


def test_pulse_significance_is_band_share_times_kurtosis():
    power = np.random.default_rng(0).exponential(size=(2, 50))
    expected = power[:, 10:31].sum(1) / power.sum(1) * scipy.stats.kurtosis(power[:, 10:31], axis=1, fisher=False)
    np.testing.assert_allclose(pulse_significance(np.arange(50), power, band_hz=(10, 30)), expected, rtol=1e-4)


def test_burg_recovers_the_poles_of_a_known_process():
    poles = np.array([0.95 * np.exp(0.7j), 0.95 * np.exp(-0.7j), 0.8j, -0.8j, -0.5])
    x = scipy.signal.lfilter([1], np.poly(poles).real, np.random.default_rng(0).normal(size=20000))
    found = np.asarray(jax.jit(lambda x: _roots(_burg(x, 5, len(x))))(x))
    assert np.abs(found[:, None] - poles).min(0).max() < 0.02


@given(st.floats(42, 195), st.sampled_from([-1, 1]))
def test_tarassenko_cancels_flicker_that_the_reference_shares(rate_bpm, side):
    flicker_bpm = 45 + (rate_bpm - 45 + side * 60) % 150
    flicker = 0.01 * tone(flicker_bpm)
    traces = np.stack([skin(blood(rate_bpm) + flicker), skin(flicker), skin(flicker)])
    references = np.stack([skin(flicker, 1), skin(0, 1), skin(flicker, 1)])
    lit_pulse, unshared, shared = np.asarray(tarassenko_rate_bpm(traces, references, sample_rate_hz=30))
    np.testing.assert_allclose([lit_pulse, unshared], [rate_bpm, flicker_bpm], atol=1.5)
    assert shared != pytest.approx(flicker_bpm, abs=3)


def test_tarassenko_reads_breathing_and_gives_no_rate_for_a_constant():
    traces = np.stack([skin(blood(70) + 0.002 * tone(rate_bpm)) for rate_bpm in (8, 15, 28)] + [np.ones((3, 900))])
    rates_bpm = tarassenko_rate_bpm(traces, np.stack([skin(0, 1)] * 4), sample_rate_hz=30, settings=BREATHING)
    np.testing.assert_allclose(rates_bpm, [8, 15, 28, np.nan], atol=0.5)
