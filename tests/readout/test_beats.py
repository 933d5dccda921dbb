"""Beats and variability, against planted rhythms and NeuroKit2."""

import re
from pathlib import Path

import hypothesis
import hypothesis.strategies as st
import neurokit2
import numpy as np
import pytest

from rppg_jax.readout.heart import heart_rhythm
from rppg_jax.readout.jitter import true_intervals_s
from rppg_jax.readout.variability import band_powers, time_domain
from rppg_jax.report import summary, write_beats_csv
from rppg_jax.synthetic.pulse import beat_label
from tests.readout.test_vitals import read


def breathing_heart(duration_s, seed=0, mean_s=0.85, depth_s=0.05):
    """Returns beat times whose intervals follow breathing at 0.25 Hz and a slow wave at 0.1 Hz."""
    rng, beats_s = np.random.default_rng(seed), [-2.0]
    while beats_s[-1] < duration_s + 2:
        waves = np.sin(2 * np.pi * np.array([0.25, 0.1]) * beats_s[-1] + seed) @ [depth_s, 0.6 * depth_s]
        beats_s.append(beats_s[-1] + mean_s + waves + rng.normal(0, depth_s / 5))
    return np.array(beats_s)


def measured(beats_s, duration_s, noise=0.0, **options):
    def wave(times_s):
        return beat_label(beats_s, times_s) + noise * np.random.default_rng(0).standard_normal(len(times_s))

    return read(np.arange(30 * duration_s) / 30, wave=wave, **options)


def true_spreads_ms(beats_s, duration_s):
    intervals_ms = 1000 * np.diff(beats_s[(beats_s > 0) & (beats_s < duration_s)])
    return intervals_ms.std(ddof=1), np.sqrt(np.mean(np.diff(intervals_ms) ** 2))


def assert_same_beats(found_s, true_s, start_s, end_s, tolerance_s):
    """The found beats may be a constant time after the true ones."""
    delay_s = np.median([found_s[found_s > at_s][0] - at_s for at_s in true_s[(true_s > start_s) & (true_s < end_s)]])
    inner = (true_s > start_s) & (true_s < end_s)
    first = np.abs(found_s - delay_s - true_s[inner][0]).argmin()
    np.testing.assert_allclose(found_s[first:][: inner.sum()] - delay_s, true_s[inner], atol=tolerance_s)


@hypothesis.given(st.integers(0, 1000), st.floats(0.45, 1.1))
def test_every_beat_is_found_when_intervals_vary_at_random_by_a_third(seed, mean_s):
    beats_s = np.cumsum(mean_s * np.random.default_rng(seed).uniform(0.7, 1.3, 130)) - 2
    found = heart_rhythm(beat_label(beats_s, np.arange(1350) / 30))
    assert_same_beats(found.times_s, beats_s, 2, 43, 0.1 * mean_s)


def test_premature_beats_are_found_and_left_out_of_the_variability():
    regular_s = breathing_heart(60, depth_s=0.02)
    beats_s = regular_s - 0.3 * (np.arange(len(regular_s)) % 12 == 8)
    result = measured(beats_s, 60)
    assert_same_beats(result.beat_times_s, beats_s, 2, 58, 0.06)
    assert not result.beat_normal[np.abs(result.beat_intervals_s - 0.85) > 0.25].any()
    assert result.irregular is False and result.rmssd_ms == pytest.approx(true_spreads_ms(regular_s, 60)[1], abs=6)


def test_sinus_arrhythmia_is_measured_within_a_tenth():
    beats_s = breathing_heart(150, depth_s=0.075)
    result = measured(beats_s, 150)
    assert (result.sdnn_ms, result.rmssd_ms) == pytest.approx(true_spreads_ms(beats_s, 150), rel=0.1)
    # A sinusoid's power is half of its amplitude squared.
    assert (result.hf_power_ms2, result.lf_power_ms2) == pytest.approx((75**2 / 2, 45**2 / 2), rel=0.2)
    assert result.irregular is False and not result.variability_reasons


@pytest.mark.parametrize("seed", range(3))
def test_random_intervals_are_irregular_and_give_no_variability_even_when_a_network_evens_them_out(seed):
    beats_s = np.cumsum(0.7 * np.exp(np.random.default_rng(seed).normal(0, 0.2, 110))) - 3
    result = measured(beats_s, 60, noise=0.2)
    assert (result.irregular, result.rmssd_ms, result.variability_reasons["rmssd_ms"]) == (True, None, "irregular")
    evened = measured(beats_s[1:-1] + 0.25 * np.diff(beats_s, 2), 60, noise=0.2, quality=0.85)
    assert evened.irregular is not False and evened.rmssd_ms is None


@hypothesis.settings(max_examples=12, deadline=None, derandomize=True)
@hypothesis.given(st.integers(0, 99), st.floats(0.6, 1.1), st.floats(0, 0.08), st.sampled_from([0.1, 0.5, 1, 2, 50]))
def test_no_noise_makes_a_breathing_heart_irregular(seed, mean_s, depth, noise):
    result = measured(breathing_heart(60, seed, mean_s, depth * mean_s), 60, noise)
    assert result.irregular in {0.1: [False], 50: [None]}.get(noise, [False, None])


def test_a_heart_that_swings_widely_with_each_breath_is_not_irregular():
    beats_s = breathing_heart(90, mean_s=0.9, depth_s=0.09)
    result = measured(beats_s, 90)
    assert result.irregular is False and result.rmssd_ms == pytest.approx(true_spreads_ms(beats_s, 90)[1], rel=0.15)


def test_beats_are_counted_in_the_pulse_and_timed_in_the_cleaner_wave():
    beats_s, times_s = breathing_heart(60), np.arange(1800) / 30
    clean = beat_label(beats_s, times_s)
    noisy = clean + np.random.default_rng(0).normal(0, 0.6, len(clean))

    def error_s(timing):
        found = heart_rhythm(noisy, timing=timing)
        assert_same_beats(found.times_s, beats_s, 2, 58, 0.1)
        return np.std([found.matched_s[found.matched_s > at_s][0] - at_s for at_s in beats_s[6:-6]])

    assert error_s(clean) < 0.006 < 0.015 < error_s(None)
    doubled = np.sin(2 * np.pi * times_s * 2 / 0.85)
    assert len(heart_rhythm(noisy, timing=doubled).times_s) == len(heart_rhythm(noisy).times_s)


def test_each_missing_value_has_its_reason():
    beats_s = breathing_heart(70)
    result = measured(beats_s, 70)
    assert result.variability_reasons == {"lf_power_ms2": "too_short"} and result.hf_power_ms2 > 0
    assert "LF power     none: it needs over 120 s of video (too_short)" in summary(result)
    hidden = measured(beats_s, 70, found=np.arange(2100) < 750)
    assert hidden.variability_reasons["rmssd_ms"] == "too_few_beats" and "too_few_beats" in summary(hidden)


def test_timing_noise_is_taken_out_and_the_uncertainty_covers_the_truth(shared_data):
    """These hearts are other people's than those that the prior was fitted to."""
    rng, errors, scores, inflation = np.random.default_rng(0), [], [], []
    healthy = [x for name, x in np.load(shared_data / "beats" / "test-rhythms.npz").items() if "healthy" in name]
    for excerpt in (x[start : start + 70] for x in healthy for start in (0, 35, 70)):
        beats_s = np.cumsum(excerpt, dtype=float)
        noise_s = np.full(len(beats_s), 0.015)
        noisy_s = beats_s + rng.normal(0, noise_s)
        draws = time_domain(1000 * true_intervals_s(noisy_s, noise_s, np.ones(len(beats_s) - 1, bool)))["rmssd_ms"]
        true_ms, raw_ms = (np.sqrt(np.mean(np.diff(1000 * x, 2) ** 2)) for x in (beats_s, noisy_s))
        errors.append(np.median(draws) - true_ms)
        scores.append(errors[-1] / draws.std())
        inflation.append(raw_ms - true_ms)
    assert np.mean(inflation) > 15 and abs(np.mean(errors)) < 4
    assert np.mean(np.abs(scores) < 2) >= 0.85 and np.std(scores) > 0.4


@pytest.mark.filterwarnings("ignore")
def test_the_formulas_agree_with_neurokit():
    beats_s = breathing_heart(300)
    intervals_ms = 1000 * np.diff(beats_s)
    given = {"RRI": intervals_ms, "RRI_Time": beats_s[1:]}
    theirs, ours = neurokit2.hrv_time(given).iloc[0], time_domain(intervals_ms)
    assert (ours["sdnn_ms"], ours["rmssd_ms"]) == pytest.approx((theirs.HRV_SDNN, theirs.HRV_RMSSD), rel=1e-9)
    # NeuroKit2 divides by the intervals, which are one more than their differences.
    assert ours["pnn50_percent"] * (1 - 1 / len(intervals_ms)) == pytest.approx(theirs.HRV_pNN50, rel=1e-9)
    theirs, ours = neurokit2.hrv_frequency(given, normalize=False).iloc[0], band_powers(beats_s[1:], intervals_ms[None])
    assert (ours["lf_power_ms2"][0], ours["hf_power_ms2"][0]) == pytest.approx((theirs.HRV_LF, theirs.HRV_HF), rel=0.07)


@pytest.mark.filterwarnings("ignore")
def test_the_documented_way_into_neurokit_takes_no_hole_for_an_interval(tmp_path, monkeypatch):
    times_s = np.arange(3000) / 30
    result = measured(breathing_heart(100), 100, found=np.abs(times_s - 50) > 10)
    assert np.diff(result.beat_times_s).max() > 19 and np.nanmax(result.beat_intervals_s) < 1.1
    assert result.to_dict()["beat_intervals_s"].count(None) == 2
    monkeypatch.chdir(tmp_path)
    write_beats_csv("beats.csv", result)
    page, names = (Path(__file__).parents[2] / "docs" / "beats.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    theirs = names["hrv"].iloc[0]
    assert pytest.approx((result.sdnn_ms, result.rmssd_ms), rel=0.03) == (theirs.HRV_SDNN, theirs.HRV_RMSSD)
