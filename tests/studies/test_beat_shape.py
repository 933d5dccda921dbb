import dataclasses

import numpy as np
import pytest

from rppg_jax.clip import Crop
from rppg_jax.method import Method, Waveforms
from rppg_jax.models.distraction.conditioning import Conditioning
from rppg_jax.studies.distraction.beat_shape import averaged_beat, beat_shapes, format_shapes, notch_depth
from rppg_jax.studies.distraction.checks import format_checks
from rppg_jax.studies.folds.plan import StudyData
from rppg_jax.studies.folds.runs import run_study
from rppg_jax.studies.folds.study import Study
from rppg_jax.weights import save_weights
from tests.training import two_stage

PHASE = np.arange(600) / 30 % 1
SINE = np.cos(2 * np.pi * (PHASE - 0.3))
NOTCHED = np.exp(-(((PHASE - 0.25) / 0.13) ** 2)) + 0.45 * np.exp(-(((PHASE - 0.6) / 0.13) ** 2))


def test_the_notch_is_measured_from_its_dip_wherever_the_beat_starts():
    beat = np.array([0, 5, 10, 6, 4, 6, 3, 1.0])
    assert [notch_depth(np.roll(beat, shift)) for shift in range(8)] == [pytest.approx(0.2)] * 8
    assert notch_depth(SINE[:30]) == 0


def test_a_missed_beat_does_not_make_a_notch_and_few_beats_give_no_average():
    beats_s = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 15, 17.0])
    assert notch_depth(averaged_beat(SINE, beats_s)) == 0
    assert averaged_beat(SINE, beats_s[:5]) is None and averaged_beat(SINE * np.nan, beats_s) is None


def test_only_an_estimate_that_keeps_a_planted_notch_is_said_to_show_it():
    recording = two_stage.recording(0, 600)[0]
    recordings = [
        dataclasses.replace(recording, pulse=dataclasses.replace(recording.pulse, values=wave.astype(np.float32)))
        for wave in (NOTCHED, SINE)
    ]
    noise = 0.05 * np.random.default_rng(0).standard_normal(600)
    shapes = {
        name: [beat_shapes(Method(name, (), lambda _, x=wave: Waveforms(x)), recordings, Conditioning())]
        for name, wave in (("kept", NOTCHED + noise), ("lost", SINE))
    }
    text = "".join(format_shapes(shapes).split())
    assert "|kept|1of1|1of1|" in text and "|lost|0of1|0of1|" in text
    assert shapes["kept"][0][0][2] > 0.9


def enlarged(recording):
    """The classical methods read the central square at 36 px."""
    pixels = recording.clip.crops[two_stage.CROP].repeat(3, 1).repeat(3, 2)
    return dataclasses.replace(recording, clip=dataclasses.replace(recording.clip, crops={Crop("centre", 36): pixels}))


def test_a_study_reports_the_averaged_beat_of_each_denoiser(tmp_path):
    save_weights(tmp_path / "can", two_stage.ENCODER, two_stage.encoder_params())
    recordings = [two_stage.recording(seed, 360)[0] for seed in range(4)]
    head, denoiser = two_stage.MODEL.pulse, dataclasses.replace(two_stage.CONFIG, steps=1)
    study = Study(tables=("methods",), denoiser=denoiser, transformer=head, seeds=1, window_s=8.0)
    tested = [enlarged(x) for x in recordings[2:]]
    data = StudyData(tested, train=recordings[:2], checkpoint=str(tmp_path / "can"))
    run_study(study, data, tmp_path / "study", progress=False)
    assert "|CAN|0of0|0of2|" in "".join(format_checks(study, data, tmp_path / "study").split())
