import dataclasses

import cv2
import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
from scipy import signal

from rppg_jax import InputError
from rppg_jax.clip import FACE
from rppg_jax.synthetic.codecs import round_trip
from rppg_jax.synthetic.cycles import load_cycles
from rppg_jax.synthetic.dataset import SPLITS, SyntheticSet
from rppg_jax.synthetic.portrait import portrait_photograph
from rppg_jax.synthetic.vitals import RATE_HZ, make_vitals

CALM = {
    "task": "chin_rest", "light": "steady", "camera": "fixed", "spectrum": "colour", "codec": "none", "dropped": 0.0,
    "subject": "alive", "skin_type": "II", "size": 128, "frame_rate_hz": 15.0, "backdrop": "room", "hands": False,
    "far": False, "heart": "even", "stalls": False, "breathing": "even",
}  # fmt: skip


def planted(recording):
    """Returns the slope and correlation of the skin's green against its red, on the pulse reference."""
    face = np.log(recording.clip.pixels(FACE)[:, 10:22, 8:24].mean(axis=(1, 2)))
    seen, pulse = np.diff(face[:, 0] - face[:, 1]), np.diff(recording.pulse.at(recording.clip.times_s)[0])
    return seen @ pulse / (pulse @ pulse), np.corrcoef(seen, pulse)[0, 1]


@hypothesis.given(st.integers(0, 10**6))
def test_the_stated_rate_is_the_waveforms_own(seed):
    vitals = make_vitals(np.random.default_rng(seed), 40)
    rate_hz = vitals.heart_rate_bpm.mean() / 60
    narrow = signal.sosfiltfilt(
        signal.butter(2, [0.6 * rate_hz, 1.4 * rate_hz], "band", fs=RATE_HZ, output="sos"), vitals.pulse
    )
    first, *inner, last = signal.find_peaks(narrow, height=0)[0][1:-1]
    assert 60 * RATE_HZ * (len(inner) + 1) / (last - first) == pytest.approx(
        vitals.heart_rate_bpm[first:last].mean(), abs=1
    )
    assert 3.6 <= vitals.breathing_rate_bpm.min() <= vitals.breathing_rate_bpm.max() <= 77


def test_the_pulse_is_in_the_skin_and_weaker_under_more_melanin():
    light, dark = (
        planted(SyntheticSet().recording("train", 4, duration_s=8, crops=[FACE], **CALM | {"skin_type": kind}))
        for kind in ("I", "VI")
    )
    assert light[1] > 0.5
    assert 0.3 < dark[0] / light[0] < 0.7


@pytest.mark.parametrize("subject", ["photograph", "mask"])
def test_pulseless_clips_do_not_hold_the_pulse_that_was_drawn(subject):
    options = CALM | {"subject": subject}
    recording = SyntheticSet().recording("train", 4, duration_s=8, crops=[FACE], **options)
    alive = SyntheticSet().recording("train", 4, duration_s=8, crops=[FACE], **CALM)
    assert (recording.attributes["pulse"], recording.heart_rate_bpm, recording.pulse.values.any()) == (
        "none",
        None,
        False,
    )
    assert abs(planted(dataclasses.replace(recording, pulse=alive.pulse))[1]) < 0.3


@pytest.mark.parametrize("codec", ["h264", "hevc", "vp9", "mjpeg"])
def test_codecs_lose_detail_and_keep_every_frame_and_time(codec):
    video = SyntheticSet().video("test", 0, duration_s=2, **CALM | {"task": "random", "dropped": 0.2})
    raw = list(video.frames)
    coded = list(round_trip(np.random.default_rng(0), raw, dataclasses.replace(video.conditions, codec=codec)))
    assert [frame.time_s for frame in coded] == [frame.time_s for frame in raw]
    assert 15 < len(raw) < 30
    assert 0.3 < np.abs(coded[-1].rgb() - raw[-1].rgb()).mean() * 255 < 8


def test_a_clip_is_fixed_by_its_seed_split_and_index():
    first, again, other = (
        SyntheticSet(seed=seed).recording("train", 5, duration_s=1, crops=[FACE], codec="h264") for seed in (0, 0, 1)
    )
    assert first.clip.found.all()
    assert np.array_equal(first.clip.crops[FACE], again.clip.crops[FACE])
    assert not np.array_equal(first.clip.crops[FACE], other.clip.crops[FACE])


def test_h264_does_not_depend_on_what_was_in_memory():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(4):
        litter = [rng.random(size) for size in rng.integers(1, 40000, 50)]
        del litter[::2]
        frames = SyntheticSet().video("train", 5, duration_s=1, codec="h264").frames
        seen.add(b"".join(frame.planes[0].tobytes() for frame in frames))
    assert len(seen) == 1


def test_infrared_is_grey():
    assert SyntheticSet().recording("train", 2, duration_s=1, crops=[FACE], spectrum="infrared").clip.is_grey


def test_splits_share_no_photograph_and_no_waveform(tmp_path):
    for index in range(4):
        cv2.imwrite(str(tmp_path / f"{index}.png"), portrait_photograph(128)[..., ::-1].astype(np.uint8))
    times_s = np.arange(3000) / 25
    waves = {
        name: np.tile(np.sin(2 * np.pi * hz * times_s), (9, 1)) for name, hz in (("pulse", 1.2), ("respiration", 0.25))
    }
    np.savez(tmp_path / "waves.npz", sample_rate_hz=25, **waves)
    source = SyntheticSet(str(tmp_path), str(tmp_path / "waves.npz"))
    videos = [[source.video(split, index, duration_s=1) for index in range(12)] for split in SPLITS]
    for field in ("face", "waveform"):
        used = [{getattr(video, field) for video in split} - {"parametric"} for split in videos]
        assert all(used)
        assert len(set.union(*used)) == sum(map(len, used))


def test_real_waveforms_are_warped_onto_the_drawn_beats(shared_data):
    cycles = [run for run in load_cycles(str(shared_data / "bidmc.npz"))["pulse"] if run is not None]
    assert len(cycles) > 30
    for seed, runs in enumerate(cycles):
        vitals = make_vitals(np.random.default_rng(seed), 20, pulse_cycles=runs)
        frequencies_hz, power = signal.welch(vitals.blood_volume, RATE_HZ, nperseg=360, nfft=4096)
        assert 60 * frequencies_hz[power.argmax()] == pytest.approx(vitals.heart_rate_bpm.mean(), rel=0.1)


def test_an_ecg_or_breathing_in_the_pulse_channel_is_not_used(tmp_path):
    phase = 2 * np.pi * np.arange(5000) / 125
    pulse = np.sin(1.2 * phase) + 0.4 * np.sin(2.4 * phase + 1)
    spikes = np.exp(300 * (np.cos(1.2 * phase) - 1))
    breathing = 10 * np.sin(0.1 * phase) + np.sin(0.8 * phase)
    rows = np.stack([pulse, spikes, breathing])
    np.savez(tmp_path / "waves.npz", sample_rate_hz=125, pulse=rows, respiration=rows)
    assert [runs is not None for runs in load_cycles(str(tmp_path / "waves.npz"))["pulse"]] == [True, False, False]


def test_bad_sources_are_named(tmp_path):
    for name in "abc":
        cv2.imwrite(str(tmp_path / f"{name}.png"), np.zeros((64, 64), np.uint8))
    with pytest.raises(InputError, match=r"a\.png: no face found"):
        SyntheticSet(str(tmp_path)).video("train", 0, duration_s=1)
    with pytest.raises(InputError, match=r"a\.png: cannot read waveforms"):
        SyntheticSet(waveforms=str(tmp_path / "a.png")).video("train", 0, duration_s=1)
    with pytest.raises(ValueError, match="task must be one of"):
        SyntheticSet().video("train", 0, duration_s=1, task="dancing")


def test_a_recording_can_hold_the_painted_wave_in_place_of_the_label():
    clips, easy = SyntheticSet(), {"duration_s": 2, "subject": "alive", "codec": "none", "size": 128}
    vitals = clips.video("test", 0, **easy).vitals
    recording = clips.recording("test", 0, crops=[FACE], reference="blood_volume", **easy)
    np.testing.assert_allclose(recording.pulse.values, vitals.blood_volume, atol=1e-5)
    with pytest.raises(ValueError, match="reference must be beats or blood_volume"):
        clips.video("test", 0, reference="finger", **easy)
