import csv
import dataclasses
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.stats

from rppg_jax.clip import Crop
from rppg_jax.errors import InputError
from rppg_jax.evaluation.results import Row
from rppg_jax.experiment.runs import Share, UnfinishedError
from rppg_jax.method import Method
from rppg_jax.models import settings
from rppg_jax.models.distraction.encoding import SpanEncoder
from rppg_jax.models.distraction.pooling import Masking
from rppg_jax.studies.distraction import published as distraction
from rppg_jax.studies.distraction.checks import format_checks, inverse_masks
from rppg_jax.studies.distraction.head_fitting import fit_head_patiently
from rppg_jax.studies.folds import methods
from rppg_jax.studies.folds.papers import STUDIES, get_study, lines
from rppg_jax.studies.folds.plan import StudyData, make_folds
from rppg_jax.studies.folds.report import write_tables
from rppg_jax.studies.folds.runs import run_study
from rppg_jax.studies.folds.study import Study
from rppg_jax.studies.folds.tables import format_study
from rppg_jax.studies.folds.traces import StoringEncoder
from rppg_jax.studies.mtts_can import published as mtts_can
from rppg_jax.weights import save_weights
from tests.training import two_stage

FIXTURES = Path(__file__).parent / "fixtures"
TASKS = ("chin_rest", "still", "turn_10", "turn_20", "turn_30", "random_turns")
BLANK = two_stage.recording(0, 2)[0]
AFRL = [dataclasses.replace(BLANK, subject=f"P{number}", task=task) for number in range(1, 26) for task in TASKS]
OTHERS = [dataclasses.replace(BLANK, subject=f"F{number}") for number in range(4)]


def seen(recordings, name):
    return {getattr(recording, name) for recording in recordings}


def test_afrl_is_cross_validated_task_by_task():
    folds = make_folds(get_study("afrl"), StudyData(AFRL), still=False)
    assert len(folds) == 30 and sorted(id(x) for fold in folds for x in fold.test) == sorted(map(id, AFRL))
    for fold in folds:
        assert len(seen([*fold.encoder, *fold.train, *fold.test], "task")) == 1 and len(fold.train) == 20
        assert not seen([*fold.encoder, *fold.train], "subject") & seen(fold.test, "subject")
    for fold in make_folds(get_study("afrl"), StudyData(AFRL), still=True):
        assert (seen([*fold.encoder, *fold.train], "task"), seen(fold.test, "task")) == (
            {"chin_rest"},
            {"random_turns"},
        )
    fold = make_folds(get_study("afrl", ["held_out=0.25"]), StudyData(AFRL), still=False)[0]
    assert (len(fold.encoder), len(fold.train), len(seen([*fold.encoder, *fold.train], "subject"))) == (15, 5, 20)


def test_the_other_protocols_take_their_encoder_from_afrls_second_task():
    folds = make_folds(get_study("mmse_hr"), StudyData(OTHERS, encoder=AFRL), still=False)
    assert [(len(fold.train), len(fold.test)) for fold in folds] == [(3, 1)] * 4
    (transfer,) = make_folds(get_study("mr_nirp"), StudyData(OTHERS, train=AFRL), still=False)
    assert (len(transfer.train), len(transfer.test)) == (150, 4)
    assert seen(transfer.encoder, "task") == seen(folds[0].encoder, "task") == {"still"}
    with pytest.raises(InputError, match="give --encoder_dataset"):
        make_folds(get_study("mmse_hr"), StudyData(OTHERS), still=False)
    with pytest.raises(InputError, match="both sides have subject"):
        make_folds(get_study("mmse_hr"), StudyData(OTHERS, encoder=OTHERS), still=False)


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_is_json_and_refuses_an_unknown_table(name):
    assert json.dumps(settings.to_json(get_study(name)))
    with pytest.raises(InputError, match="tables must be some of"):
        get_study(name, ["tables=methods,cans"])


def test_a_study_refuses_a_regression_that_would_give_its_controls_the_noise():
    with pytest.raises(InputError, match="controls must not see the noise"):
        get_study("small", [f"denoiser.model.conditioning.{x}" for x in ("noise_floor=1e-3", "regression_s=20")])


def test_every_published_line_is_a_line_of_its_table():
    for (_, table, task, _), figures in {**distraction.FIGURES, **mtts_can.FIGURES}.items():
        assert set(figures) <= set(lines(get_study("afrl"), table, task))


def test_tables_hold_planted_errors_beside_the_published_ones():
    study = get_study("afrl", ["tables=methods,tasks,f_tests,glasses,infrared", "glasses_subjects=P0"])
    runs = lines(study, "methods", "pulse")

    def rows(*errors):
        return [
            Row("m", "heart", f"r{i}", f"P{i}", "still", 0, 30, 70 + x, "", 70, "beats") for i, x in enumerate(errors)
        ]

    scores = {runs["Distraction"]: [rows(1, 1, 4), rows(1, 3, 2)], runs["CAN"]: [rows(2, 4, 6)]}
    text = format_study(study, scores, "afrl")
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines() if line.startswith("|")]
    ours, can, task, test, glasses = cells[2], cells[3], cells[6], cells[9], cells[12]
    assert ours[2].startswith("2.00 [") and ours[2].endswith("paper 2.25") and ours[-2] == "2.00, 2.00"
    assert can[2].endswith("paper 2.93") and can[-1].startswith("2.00 [")
    assert task[:2] == ["still", "3"] and task[3].endswith("paper 2.61")
    assert test[1] == "-50.00 [-50.00, -50.00]" and test[3:5] == ["0.25", f"{2 * scipy.stats.f.cdf(0.25, 2, 2):.2g}"]
    assert glasses[2] == "1.00, paper 2.17" and "no infrared recording" in text
    assert ", paper" not in format_study(study, scores, "synthetic")


def test_the_cans_are_paired_with_each_other_and_with_pos_in_steady_light():
    study = get_study("cans_small", ["tables=cans_paired"])
    runs = lines(study, "cans_paired", "pulse")

    def rows(error):
        return [
            Row("m", "heart", f"r{i}", f"P{i}", "still", 0, 30, 70 + x, "", 70, "beats", attributes={"light": light})
            for i, (x, light) in enumerate([(error, "steady"), (error + 4, "steady"), (50 * error, "flicker")])
        ]

    scores = {runs[name]: [rows(error)] for name, error in (("ts_can", 1), ("2d_can", 2), ("pos", 5))}
    text = "".join(format_study(study, scores, "synthetic").split())
    assert "|ts_can|-1.00[-1.00,-1.00]|-4.00[-4.00,-4.00]||2d_can||-3.00[-3.00,-3.00]|" in text
    assert "pos" not in lines(study, "cans", "pulse")


def test_a_view_stands_in_for_a_methods_crop():
    method = Method("m", (Crop("first", 12),), lambda span: span.clip.pixels(Crop("first", 12)))
    (span,) = BLANK.clip.spans()
    np.testing.assert_array_equal(
        methods.with_view(method, two_stage.CROP).run(span), BLANK.clip.pixels(two_stage.CROP)
    )
    with pytest.raises(InputError, match="this protocol needs"):
        methods.with_view(method, Crop("first", 36)).run(span)


def test_a_study_shows_the_benefit_of_planted_noise_and_resumes(tmp_path, monkeypatch):
    save_weights(tmp_path / "can", two_stage.ENCODER, two_stage.encoder_params())
    recordings = [two_stage.recording(seed, task=TASKS[seed % 2], subject=f"P{seed // 6}")[0] for seed in range(24)]
    study = Study(
        tables=("still_to_moving", "regions"),
        denoiser=two_stage.CONFIG,
        moving_tasks=("still",),
        seeds=1,
        folds=2,
        window_s=8.0,
        swaps=True,
    )
    data, workdir = StudyData(recordings, checkpoint=str(tmp_path / "can")), tmp_path / "study"

    def errors(scores):
        runs = lines(study, "still_to_moving", "pulse").items()
        return {label: [abs(row.rate_bpm - row.reference_bpm) for row in scores[run][0]] for label, run in runs}

    found = errors(run_study(study, data, workdir, progress=False))
    assert len(found["Distraction"]) == 12
    assert np.mean(found["Distraction"]) < 2 < 10 < min(np.mean(found["No noise"]), np.mean(found["CAN"]))
    assert np.mean(found["Swapped noise"]) > 5
    # The encoder attends to a bright square, a quarter of the frame and all of its middle.
    masks = inverse_masks(study, data.checkpoint, recordings)
    assert 0.2 < masks.mean() < 0.75 and not masks[:, 11:23, 11:23].any()

    shutil.rmtree(workdir / "folds/fold2-from_still")
    fits, original = [], methods.fit_head
    monkeypatch.setattr(methods, "fit_head", lambda *arguments: fits.append(1) or original(*arguments))
    monkeypatch.setattr(SpanEncoder, "__call__", lambda *_: pytest.fail("stored signals were worked out again"))
    assert errors(run_study(study, data, workdir, progress=False)) == found and len(fits) == 2
    with pytest.raises(InputError, match=r"different study \(study.folds: 2 -> 3"):
        run_study(dataclasses.replace(study, folds=3), data, workdir)


def test_stored_signals_belong_to_their_pixels_and_settings_and_survive_damage(tmp_path):
    def encoder(**changes):
        conditioning = dataclasses.replace(two_stage.MODEL.conditioning, **changes)
        return StoringEncoder(two_stage.ENCODER, two_stage.encoder_params(), [Masking()], conditioning, tmp_path)

    stored = encoder()
    (span,), (other,) = (two_stage.recording(seed, 91)[0].clip.spans() for seed in (0, 1))
    first = stored(span)["pulse"]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:100])
    np.testing.assert_array_equal(stored(span)["pulse"], first)
    assert not np.allclose(stored(other)["pulse"], first)
    assert np.abs(encoder(scale="peak")(span)["pulse"]).max() == pytest.approx(1) != np.abs(first).max()


def test_a_patient_head_stops_when_validation_worsens_and_keeps_its_best():
    rows = np.ones((400, 6), np.float32)
    rows[:, :4] = np.random.default_rng(0).normal(size=(400, 4))
    rows[:, 4] = rows[:, 3]
    # Training passes through what validation wants, and leaves it behind.
    halved = rows * np.float32([1, 1, 1, 1, 0.4, 1])
    head, config = two_stage.MODEL.pulse, dataclasses.replace(two_stage.CONFIG, checkpoint_every=5)
    params, curve = fit_head_patiently(head, [rows], [halved], config, 3)
    steps, losses = np.transpose(curve)
    assert steps[0] < steps[losses.argmin()] == steps[-4] and steps[-1] < config.steps
    assert jax.jit(head.loss)(params, halved.reshape(-1, 20, 6)) == pytest.approx(losses.min(), rel=1e-4)


def test_a_patient_study_holds_out_subjects_and_says_where_it_stopped(tmp_path, monkeypatch):
    given = []

    def fit(head, spans, validation, *_):
        given.append((len(spans), len(validation)))
        return two_stage.random_params(head), [(5, 0.5), (10, 0.25), (15, 0.3)]

    monkeypatch.setattr(methods, "fit_head_patiently", fit)
    study, data = stored_study()
    study = dataclasses.replace(study, tables=("glasses",), patience=1)
    data = dataclasses.replace(data, train=[two_stage.recording(seed, 91)[0] for seed in range(4, 7)])
    run_study(study, data, tmp_path, progress=False)
    text = format_checks(study, data, tmp_path)
    assert given == [(2, 1)] and "| 10 of 15 | 0.2500" in text and "first frame of 4 tested" in text


def test_gains_are_broken_down_by_light():
    study = get_study("synthetic", ["tables=lights"])
    runs = lines(study, "lights", "pulse")

    def rows(steady, flicker):
        base = Row("m", "heart", "", "", "still", 0, 30, 70, "", 70, "beats")
        return [
            dataclasses.replace(base, recording=light, subject=who, rate_bpm=70 + x, attributes={"light": light})
            for light, x in (("steady", steady), ("flicker", flicker))
            for who in "ab"
        ]

    scores = {runs["Distraction"]: [rows(3, 1)], runs["No noise"]: [rows(2, 5)], runs["CAN"]: [rows(6, 10)]}
    last = format_study(study, scores, "synthetic").splitlines()[-3:]
    changes = [[line.split("|")[column].split()[0] for column in (1, 3, 5)] for line in last]
    assert changes == [["flicker", "-90.00", "-80.00"], ["steady", "-50.00", "50.00"], ["All", "-75.00", "-42.86"]]


def stored_study():
    """The study that `fixtures/study_v1` holds, and its data."""
    recordings = [two_stage.recording(seed, task=TASKS[seed % 2], subject=f"P{seed // 2}")[0] for seed in range(4)]
    options = {"moving_tasks": ("still",), "seeds": 1, "folds": 2, "window_s": 8.0}
    study = Study(tables=("still_to_moving",), denoiser=two_stage.CONFIG, **options)
    return study, StudyData(recordings, checkpoint=str(FIXTURES / "study_v1/can"))


def test_a_study_is_shared_between_machines_and_gives_an_experiments_summary(tmp_path):
    workdir = shutil.copytree(FIXTURES / "study_v1/study", tmp_path / "study")
    study, data = stored_study()
    before = run_study(study, data, workdir, progress=False)
    for folder in workdir.glob("folds/*/pulse-none-*"):
        shutil.rmtree(folder)
    with pytest.raises(UnfinishedError, match="1 of 6"):
        run_study(study, data, workdir, progress=False, share=Share(1, 2))
    assert [folder.parent.name for folder in workdir.glob("folds/*/pulse-none-*")] == ["fold2-from_still"]
    scores = run_study(study, data, workdir, progress=False, share=Share(0, 2))
    write_tables(study, dataclasses.replace(data, checkpoint=None), scores, "planted", workdir)
    rows = {row["method"]: row for row in csv.DictReader((workdir / "summary.csv").open())}
    (stored,) = before[lines(study, "still_to_moving", "pulse")["CAN"]]
    error_bpm = np.mean([abs(row.rate_bpm - row.reference_bpm) for row in stored])
    assert (
        float(rows["CAN"]["mae_bpm"]) == pytest.approx(error_bpm, abs=0.5) and rows["CAN"]["against"] == "Distraction"
    )
    assert (workdir / "figures/summary.pdf").exists() and (workdir / "summary.tex").exists()


def test_format_1_resumes_with_nothing_to_do_though_settings_were_added_since(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "rppg_jax.studies.folds.runs.evaluate", lambda *_, **__: pytest.fail("a stored run was not found")
    )
    path = shutil.copytree(FIXTURES / "study_v1/study", tmp_path / "study") / "study.json"
    stored = json.loads(path.read_text())
    del stored["study"]["held_out"], stored["study"]["denoiser"]["optimizer"]["schedule"]
    path.write_text(json.dumps(stored))
    study, data = stored_study()
    scores = run_study(study, data, path.parent, progress=False)
    assert [sorted(row.subject for row in rows) for (rows,) in scores.values()] == [["P0", "P1"]] * 3
    with pytest.raises(InputError, match=r"held_out: 0.0 -> 0.5"):
        run_study(dataclasses.replace(study, held_out=0.5), data, path.parent)
    path.write_text(json.dumps(stored | {"format_version": 2}))
    with pytest.raises(InputError, match="upgrade rppg-jax"):
        run_study(study, data, path.parent)
