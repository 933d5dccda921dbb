import csv
import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rppg_jax.errors import InputError
from rppg_jax.evaluation import plots, tables
from rppg_jax.evaluation.results import Results, Row, read_results, write_results

FIXTURE = Path(__file__).parent / "fixtures" / "results_v1"


def row(rate_bpm, reference_bpm=70.0, subject="a", method="pos", reference="beats", **fields):
    reason = "weak_signal" if np.isnan(rate_bpm) else ""
    return Row(
        method, "heart", subject, subject, "still", 0.0, 10.0, rate_bpm, reason, reference_bpm, reference, **fields
    )


def results(*rows):
    return Results(rows, {"name": "measure", "window_s": 10, "min_confidence": 0.7}, {})


def test_format_1_opens():
    found = read_results(FIXTURE)
    answered, withheld = found.rows
    assert (answered.subject, answered.rate_bpm, answered.attributes) == ("=1+1", 71.5, {"glasses": "true"})
    assert (withheld.reason, withheld.ungated_bpm, np.isnan(withheld.rate_bpm)) == ("weak_signal", 55, True)
    assert found.protocol["name"] == "measure"


@given(st.text(st.characters(exclude_categories=["Cs"]), min_size=1))
@example("=cmd|' /C calc'!A0")
@example("'-1")
def test_any_text_comes_back_and_is_no_formula(tmp_path_factory, text):
    folder = tmp_path_factory.mktemp("results")
    written = results(row(np.nan, subject=text, snr_db=-2.5, attributes={text: text}), row(71.25))
    write_results(folder, written)
    assert repr(read_results(folder).rows) == repr(written.rows)
    with (folder / "windows.csv").open(newline="", encoding="utf-8") as file:
        assert next(csv.DictReader(file))["subject"].lstrip()[:1] not in ("=", "+", "-", "@")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("results.json", lambda text: json.dumps({"format_version": 2}), "newer"),
        ("results.json", lambda text: text[:20], "damaged"),
        ("windows.csv", lambda text: text.replace(",", ";"), "no column 'method'.*comma-separated"),
        ("windows.csv", lambda text: text.replace("71.5", '"71,5"'), "71,5"),
        ("windows.csv", lambda text: text[:-9], "fewer cells"),
        ("windows.csv", lambda text: text.rstrip().rpartition("\n")[0], "1 rows of the 2"),
    ],
)
def test_a_changed_file_is_refused_with_its_cause(tmp_path, name, change, message):
    folder = shutil.copytree(FIXTURE, tmp_path / "copy")
    (folder / name).write_text(change((folder / name).read_text()))
    with pytest.raises(InputError, match=message):
        read_results(folder)


def test_tables_break_down_by_attribute_and_keep_absent_pulses_apart():
    rows = [
        row(72, attributes={"glasses": "a|<b>"}),
        row(np.nan, attributes={"glasses": "a|<b>"}),
        row(60, subject="b"),
        row(90, np.nan, reference="absent"),
        *[row(np.nan, np.nan, reference="absent")] * 3,
        row(90, np.nan, reference="invalid"),
    ]
    lines = {" ".join(line.split()) for line in tables.format_tables(results(*rows)).splitlines()}
    assert any(line.startswith("| pos | 66.7% [50.0%, 100%] | 6.00 [2.00, 10.00] |") for line in lines)
    assert {
        "| pos | 2 | 3 | 1 weak_signal | 1 |",
        "| pos | 4 | 25.0% |",
        r"| a\|\<b> | pos | 1 | 2 | 50.0% | 2.00 |",
        "| (none) | pos | 1 | 1 | 100% | 10.00 |",
    } <= lines
    with pytest.raises(InputError, match="choose from task, subject, recording, glasses"):
        tables.format_tables(results(*rows), by=["glases"])


def test_methods_are_compared_only_where_both_answered():
    ours = [row(rate_bpm, subject=subject) for subject, rate_bpm in zip("abcd", [71, 68, 74, 170], strict=True)]
    theirs = [dataclasses.replace(r, rate_bpm=rate_bpm) for r, rate_bpm in zip(ours, [72, 74, 78, np.nan], strict=True)]
    subjects, difference_bpm, t, f = tables.compare(ours, theirs)
    assert (subjects, difference_bpm, f.statistic) == (3, pytest.approx(-7 / 3), pytest.approx(1 / 4))
    assert t.statistic == pytest.approx(-(7**0.5))


def test_plots_show_the_rows():
    found = results(
        row(72, confidence=0.95, ungated_bpm=72),
        row(64, confidence=1.0, ungated_bpm=64),
        row(np.nan, confidence=0.2, ungated_bpm=71),
        row(np.nan, np.nan, reference="absent", confidence=0.24, ungated_bpm=71),
        row(90, np.nan, reference="invalid", confidence=0.9, ungated_bpm=90),
    )
    assert plots.scatter(found).axes[0].lines[1].get_xydata().tolist() == [[70, 72], [70, 64]]
    points, low, bias, _ = plots.bland_altman(found).axes[0].lines
    assert points.get_xydata().tolist() == [[71, 2], [67, -6]]
    assert (bias.get_ydata()[0], low.get_ydata()[0]) == (-2, pytest.approx(-2 - 1.96 * 32**0.5))
    np.testing.assert_allclose(plots.calibration(found).axes[0].lines[1].get_xydata(), [[0.22, 0.5], [0.975, 0.5]])


def test_a_method_with_an_odd_name_and_no_answers_is_still_shown(tmp_path):
    found = results(row(np.nan, method=r"$\nonsense$", confidence=0.0))
    assert len(plots.write_plots(tmp_path, found)) == len(list(tmp_path.glob("*.png"))) == 3
    assert "1 weak_signal" in tables.format_tables(found)
