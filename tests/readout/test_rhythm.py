import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest

from rppg_jax.readout import breathing
from rppg_jax.readout.confidence import fit
from rppg_jax.readout.evidence import of_beats, of_wave
from rppg_jax.readout.heart import heart_rhythm
from rppg_jax.readout.intervals import beat_series
from rppg_jax.readout.rhythm import Rhythm


def seconds(duration_s):
    return np.arange(round(30 * duration_s)) / 30


def describe(waveform, windows_s):
    beats = heart_rhythm(waveform)
    return of_wave(beats, np.array(windows_s)) | of_beats(beats, np.array(windows_s))


def series(waveform):
    return beat_series(heart_rhythm(waveform), np.array([[0, len(waveform) / 30]]))


def rate(waveform, start_s=0, end_s=None):
    return heart_rhythm(waveform).rates_bpm(np.array([[start_s, end_s or len(waveform) / 30]]))[0]


@hypothesis.settings(max_examples=60)
@hypothesis.given(st.floats(40, 200), st.floats(0, 6.3), st.sampled_from([1e-5, 1, 1e4]))
@hypothesis.example(45, 0, 1)
@hypothesis.example(73.3, 1, 1)
@hypothesis.example(110, 2, 1)
@hypothesis.example(180, 3, 1)
def test_clean_tone_within_half_a_beat_from_six_seconds(bpm, phase, scale):
    assert rate(scale * (3 + np.cos(2 * np.pi * bpm / 60 * seconds(6) + phase))) == pytest.approx(bpm, abs=0.5)


@pytest.mark.parametrize("duration_s", [6, 20])
@pytest.mark.parametrize("bpm", [50, 61, 72, 95])
@pytest.mark.parametrize("strength", [1.2, 2, 3])
def test_stronger_second_harmonic_does_not_double_the_rate(duration_s, bpm, strength):
    angle = 2 * np.pi * bpm / 60 * seconds(duration_s)
    assert rate(np.cos(angle) + strength * np.cos(2 * angle + 1)) == pytest.approx(bpm, abs=1)


def test_noise_does_not_halve_a_fast_rate():
    for seed in range(10):
        noise = np.random.default_rng(seed).standard_normal(600)
        assert rate(np.cos(2 * np.pi * 130 / 60 * seconds(20)) + noise) == pytest.approx(130, abs=1.5)


def test_an_unrelated_line_near_half_the_rate_is_not_taken_for_the_fundamental():
    waveform = np.cos(2 * np.pi * 116 / 60 * seconds(30)) + 0.3 * np.cos(2 * np.pi * seconds(30))
    assert rate(waveform) == pytest.approx(116, abs=0.5)


def test_a_burst_at_half_the_rate_does_not_halve_it():
    angle, burst = 2 * np.pi * 116 / 60 * seconds(60), np.exp(-(((seconds(60) - 50) / 4) ** 2))
    assert rate(np.cos(angle) + 1.5 * burst * np.cos(angle / 2), 0, 30) == pytest.approx(116, abs=0.5)


def test_rate_is_the_mean_where_the_spectral_peak_is_not():
    bpm = np.interp(seconds(30), [0, 18, 30], [70, 70, 100])
    cycles = np.cumsum(bpm) / 1800 + 0.5
    beats_s = np.interp(np.arange(1, cycles[-1]), cycles, seconds(30))
    assert rate(np.cos(2 * np.pi * cycles)) == pytest.approx(60 / np.diff(beats_s).mean(), abs=0.3)


@pytest.mark.parametrize("bpm", [60, 75, 90])
def test_a_swing_of_a_third_within_a_few_beats_loses_none(bpm):
    since_s = seconds(30) - 15
    rates_bpm = bpm * (1 - 0.19 * np.tanh(since_s / 0.5) * np.exp(-((since_s / 3) ** 2)))
    waveform = np.cos(2 * np.pi * np.cumsum(rates_bpm) / 1800) + 0.3 * np.random.default_rng(0).standard_normal(900)
    for start_s in (5, 15):
        assert rate(waveform, start_s, start_s + 10) == pytest.approx(rates_bpm[30 * start_s :][:300].mean(), abs=1.5)


@pytest.mark.parametrize("gained", [-1, 1])
def test_a_beat_gained_or_lost_on_a_straight_track_is_counted(gained):
    cycles = 1.3 * seconds(20) + gained * np.clip((seconds(20) - 8) / 3, 0, 1)
    beats = heart_rhythm(np.cos(2 * np.pi * cycles))
    for found in (beats.cycles, beats.expected_cycles):
        np.testing.assert_allclose((found - found[100])[100:500], (cycles - cycles[100])[100:500], atol=0.12)


@pytest.mark.parametrize("bpm", [70, 90])
@pytest.mark.parametrize("gained", [0, 0.6])  # The second looks the same as four tenths of a beat lost.
def test_beats_are_counted_across_a_fade(bpm, gained):
    surge = np.exp(-(((seconds(30) - 15) / 2) ** 4))
    rates_bpm = bpm + gained * 1800 * surge / surge.sum()
    waveform = np.cos(2 * np.pi * np.cumsum(rates_bpm) / 1800) * (np.abs(seconds(30) - 15) > 2)
    waveform += 0.1 * np.random.default_rng(0).standard_normal(900)
    assert rate(waveform, 10, 20) == pytest.approx(rates_bpm[300:600].mean(), abs=1)


def test_where_the_wave_fades_and_returns_out_of_step_a_slip_is_suspected():
    since_s = seconds(30) - 15
    waveform = np.cos(2 * np.pi * (1.2 * since_s + 0.5 * (since_s > 0))) * (np.abs(since_s) > 1)
    evidence = describe(waveform, [[2, 12], [10, 20]])
    assert evidence["slip_gap"][1] > 0.7 > 0.2 > evidence["slip_gap"][0]
    assert evidence["fade"][1] < -1.5 < -0.3 < evidence["fade"][0]


def test_a_burst_of_noise_and_missing_samples_do_not_spread():
    waveform = np.cos(2 * np.pi * 1.3 * seconds(40))
    waveform[300:360] += 20 * np.random.default_rng(0).standard_normal(60)
    waveform[700:820] = np.nan
    assert rate(waveform, 0, 8) == pytest.approx(78, abs=0.5)
    assert rate(waveform, 20, 32) == pytest.approx(78, abs=0.5)
    assert np.isnan(rate(waveform, 24, 27))


def test_uneven_beats_are_timed_finer_than_a_frame():
    beats_s = np.cumsum(np.random.default_rng(0).normal(0.85, 0.04, 45)) - 2
    found_s = series(np.cos(2 * np.pi * np.interp(seconds(30), beats_s, np.arange(45)))).times_s
    inner = lambda times_s: times_s[(times_s > 1) & (times_s < 29)]  # noqa: E731
    np.testing.assert_allclose(inner(found_s), inner(beats_s), atol=0.01)


def test_noise_is_not_taken_for_uneven_beats():
    noise = np.random.default_rng(0).standard_normal(1800)
    found = series(np.cos(2 * np.pi * 1.1 * seconds(60)) + 0.5 * noise)
    assert np.diff(found.times_s).std() < 0.03 and np.median(found.noise_s) > 0.012


@pytest.mark.parametrize("bpm", [6, 15, 30])
def test_breathing(bpm):
    rhythm = Rhythm(np.sin(2 * np.pi * bpm / 60 * seconds(30)), None, breathing.PRIOR)
    assert rhythm.rates_bpm(np.array([[0, 30]]))[0] == pytest.approx(bpm, abs=0.3)


def test_coherence_separates_a_tone_from_noise():
    noise, windows_s = np.random.default_rng(0).standard_normal(600), np.array([[5, 15]])
    tone = np.cos(2 * np.pi * 1.2 * seconds(20))
    low, high = (of_wave(heart_rhythm(x), windows_s)["coherence"][0] for x in (noise, tone))
    assert low < -0.5
    assert high > 2


def test_fit_recovers_planted_weights():
    rng = np.random.default_rng(0)
    features, weights = rng.standard_normal((20000, 3)), np.array([1.5, -0.7, 0])
    right = rng.random(20000) < 1 / (1 + np.exp(-features @ weights))
    np.testing.assert_allclose(fit(features, right), weights, atol=0.06)


def test_quick_breathing_is_not_lost_in_the_drift_of_a_sum_of_noisy_changes():
    breath, errors_bpm = np.sin(2 * np.pi * 26 / 60 * seconds(40)), []
    for seed in range(20):
        drift = np.cumsum(np.random.default_rng(seed).normal(0, 0.25, len(breath)))
        errors_bpm += [*Rhythm(breath + drift, None, breathing.PRIOR).rates_bpm(np.array([[0, 40.0]])) - 26]
    assert np.sum(np.abs(errors_bpm) > 2) <= 1
