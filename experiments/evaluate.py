"""Scores methods on a prepared dataset under a named protocol; see docs/evaluation.md. With --out_dir it resumes.

python experiments/evaluate.py --dataset=ubfc_rppg --data_dir=DATA/tfds --methods=pos,chrom --out_dir=ubfc_scores
python experiments/evaluate.py --dataset=ubfc_rppg --methods=patch_can,pos --conditions=all --out_dir=comparison
"""

import dataclasses
from typing import Any

from absl import flags

from rppg_jax.cli.script import run_script

_DATASET = flags.DEFINE_string("dataset", None, "NAME or NAME/CONFIG, as it was prepared.", required=True)
_DATA_DIR = flags.DEFINE_string("data_dir", None, "Where it is. Default: $TFDS_DATA_DIR or ~/tensorflow_datasets.")
_SPLIT = flags.DEFINE_string("split", "all", "A split, several joined by +, or all.")
_METHODS = flags.DEFINE_list("methods", None, "Names of methods. Default: that of measure, if there is no checkpoint.")
_CHECKPOINT = flags.DEFINE_multi_string("checkpoint", [], "The folder of a trained or imported model. May be repeated.")
_PROTOCOL = flags.DEFINE_string("protocol", "measure", "Or distraction, mtts_can, toolbox, radiant or elimination.")
_WINDOW_S = flags.DEFINE_float("window_s", None, "Replaces the protocol's window length; 0 for whole recordings.")
_MIN_CONFIDENCE = flags.DEFINE_float("min_confidence", None, "For the protocol measure; 0 answers wherever it can.")
_BY = flags.DEFINE_list("by", None, "task, subject, recording or attributes. Default: task and the small attributes.")
_LEAVE_OUT_TRAINED = flags.DEFINE_boolean(
    "leave_out_trained", False, "Leave out, for every method, the subjects that any of the models was trained on."
)
_CONDITIONS = flags.DEFINE_list(
    "conditions",
    [],
    "Compare also under all, or flicker, screen, walking, exposure, covered, handheld, dim, far, grey.",
)
_WORKERS = flags.DEFINE_integer("workers", None, "Default: one a core, or one with an accelerator.", lower_bound=1)
_OUT_DIR = flags.DEFINE_string("out_dir", None, "A new, empty or unfinished folder for tables, plots and windows.csv.")


def _held_out(recordings: Any, seen: dict[str, Any]) -> tuple[Any, list[str]]:
    """Returns the recordings of people whom no model was trained on, and the names of the others."""
    from rppg_jax.errors import InputError
    from rppg_jax.evaluation.exposure import exposure
    from rppg_jax.weights.subjects import subjects_in

    people = subjects_in(recordings)
    left_out = sorted({name for x in seen.values() for name in exposure(x, people)["trained_on"]})
    recordings = recordings.subset(index for index, person in enumerate(people) if person.name not in left_out)
    if not recordings:
        raise InputError(
            f"all {len(left_out)} subjects were trained on; score another split, or train again with some held out"
        )
    return recordings, left_out


def run() -> None:
    # Imported here so that --help answers at once.
    import rppg_datasets
    from rppg_datasets.checks import warnings_of
    from rppg_jax import registry, runtime
    from rppg_jax.evaluation import (
        comparison,
        disturbances,
        disturbed_crops,
        exposure,
        plots,
        protocols,
        running,
        tables,
    )
    from rppg_jax.evaluation.out_dir import UNFINISHED, claimed
    from rppg_jax.evaluation.results import write_results
    from rppg_jax.files import atomic_path
    from rppg_jax.weights.card import read_card
    from rppg_jax.weights.subjects import seen_by, subjects_in

    runtime.enable_compilation_cache()
    conditions = disturbances.chosen(_CONDITIONS.value)
    protocol = protocols.get_protocol(_PROTOCOL.value, window_s=_WINDOW_S.value, min_confidence=_MIN_CONFIDENCE.value)
    names = _METHODS.value or ([] if _CHECKPOINT.value else [registry.DEFAULT_METHOD])
    methods = running.entrants(names, _CHECKPOINT.value)
    recordings = rppg_datasets.load(_DATASET.value, data_dir=_DATA_DIR.value, split=_SPLIT.value)
    tables.check_breakdowns(_BY.value or (), (name for entry in recordings.entries for name in entry.attributes))
    seen = {method.label: seen_by(read_card(method.folder)) for method in methods if method.folder}
    recordings, left_out = _held_out(recordings, seen) if _LEAVE_OUT_TRAINED.value else (recordings, [])
    warnings = warnings_of(recordings)

    with claimed(_OUT_DIR.value) as out_dir:
        cases, kept = disturbed_crops.cases_of(recordings, conditions), out_dir and out_dir / UNFINISHED
        found = running.score_cases(methods, cases, protocol, folder=kept, workers=_WORKERS.value)
        scored = {row.subject for row in found[conditions[0]].rows if row.reference not in ("missing", "invalid")}
        people = [person for person in subjects_in(recordings) if person.name in scored]
        source = {
            "data": recordings.provenance,
            "checkpoints": _CHECKPOINT.value,
            "subjects": {name: exposure.exposure(x, people) for name, x in seen.items() if people},
            "left_out": left_out,
            "warnings": warnings,
        }
        found = {name: dataclasses.replace(x, source={**source, **x.source}) for name, x in found.items()}
        if _CONDITIONS.value:
            text = comparison.format_comparison(found, disturbed_crops.NOTE)
            if out_dir:
                comparison.write_comparison(out_dir, found, text, _BY.value)
        else:
            (results,) = found.values()
            text = tables.format_tables(results, _BY.value)
            if out_dir:
                write_results(out_dir, results)
                with atomic_path(out_dir / "tables.md") as path:
                    path.write_text(text, "utf-8")
                plots.write_plots(out_dir, results)
    print(text, end="")


if __name__ == "__main__":
    run_script(run)
