import dataclasses
import functools

import numpy as np
import pytest
import scipy.signal
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax.evaluation import metrics, waveform_metrics
from rppg_jax.evaluation.statistics import bootstrap, f_test, paired_t_test
from rppg_jax.evaluation.waveform_metrics import DISTRACTION_SNR, MTTS_CAN_SNR, TOOLBOX_SNR

RATE_METRICS = [metrics.mae, metrics.rmse, metrics.bias, metrics.error_deviation, metrics.pearson]


def spectrum(amplitudes, fft_size=900):
    x = sum(a * np.sin(2 * np.pi * rate_bpm / 60 * np.arange(900) / 30) for rate_bpm, a in amplitudes.items())
    return scipy.signal.periodogram(x, 30, nfft=fft_size)


def test_rate_metrics_by_hand():
    estimates, references = [61, 67, 85], [60, 70, 80]
    expected = [3, (35 / 3) ** 0.5, 1, (32 / 3) ** 0.5, scipy.stats.pearsonr(estimates, references)[0]]
    np.testing.assert_allclose([metric(estimates, references) for metric in RATE_METRICS], expected)


@given(st.integers(0, 1000), st.sampled_from(RATE_METRICS))
def test_a_weight_repeats_a_window(seed, metric):
    rng = np.random.default_rng(seed)
    rates, weights = rng.uniform(40, 200, (2, 12)), rng.integers(0, 4, (3, 12))
    np.testing.assert_allclose(metric(*rates, weights), [metric(*rates.repeat(row, axis=1)) for row in weights])


@pytest.mark.filterwarnings("error")
def test_what_is_undefined_is_nan():
    assert np.isnan([metric([], []) for metric in RATE_METRICS]).all()
    assert np.isnan([metric([70, np.nan, 60], [70, 80, 62]) for metric in RATE_METRICS]).all()
    assert np.isnan(metrics.pearson([70.1] * 7, np.arange(7)))
    with pytest.raises(ValueError, match="shape"):
        metrics.mae(np.ones((3, 1)), np.ones(3))


@pytest.mark.parametrize(
    ("definition", "expected_db"),
    [
        (DISTRACTION_SNR, 10 * np.log10((16 + 4) / (1 + 1 + 1))),
        (MTTS_CAN_SNR, 10 * np.log10((16 + 4 + 1) / (9 + 1 + 1))),
        (TOOLBOX_SNR, 10 * np.log10((16 + 4) / 1)),
        (dataclasses.replace(DISTRACTION_SNR, decibel_factor=20), 20 * np.log10(20 / 3)),
        (dataclasses.replace(DISTRACTION_SNR, exponent=2), 10 * np.log10((256 + 16) / 3)),
    ],
)
def test_each_snr_counts_its_own_tones(definition, expected_db):
    tones = spectrum({80: 4, 160: 2, 170: 1, 110: 1, 220: 1, 34: 3})
    assert waveform_metrics.snr_db(*tones, 80, definition=definition) == pytest.approx(expected_db, abs=1e-3)


@pytest.mark.parametrize("fft_size", [900, 8192])
def test_normalised_pulse_power_is_a_share_whatever_the_padding(fft_size):
    tones = spectrum({80: 1, 120: 1, 300: 2}, fft_size)
    np.testing.assert_allclose(waveform_metrics.normalised_pulse_power(*tones, 80, duration_s=30), [1 / 6, 1 / 2], 0.02)


def test_waveform_mae_ignores_padding():
    assert waveform_metrics.waveform_mae(np.array([1, -1, 9]), np.array([0.5, 0, 0]), length=2) == 0.75


def test_significance_equals_scipy():
    a, b = np.random.default_rng(0).normal([[0], [0.5]], [[1], [2]], (2, 15))
    np.testing.assert_allclose(paired_t_test(a, b), scipy.stats.ttest_rel(a, b))
    ratio = b[:9].var(ddof=1) / a.var(ddof=1)
    np.testing.assert_allclose(f_test(b[:9], a), [ratio, 2 * scipy.stats.f.sf(ratio, 8, 14)])
    assert f_test(a, b[:9]).p_value == pytest.approx(f_test(b[:9], a).p_value)
    assert np.isnan([paired_t_test(a, a), f_test(a[:1], b)]).all()


def test_intervals_follow_the_subjects_and_not_the_windows():
    means = np.random.default_rng(0).normal(size=40)
    interval = bootstrap(functools.partial(metrics.mean, means.repeat(50)), np.arange(40).repeat(50))
    half_width = 1.96 * means.std() / 40**0.5
    np.testing.assert_allclose(interval, means.mean() + np.array([0, -1, 1]) * half_width, atol=0.1 * half_width)
    assert np.isnan(bootstrap(functools.partial(metrics.mean, means), ["alone"] * 40)[1:]).all()
