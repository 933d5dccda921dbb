"""Makes the tables and figures of The Benefit of Distraction, or of the MTTS-CAN supplement. See docs/distraction.md.

python experiments/distraction_tables.py --config=afrl --dataset=afrl --data_dir=DATA/tfds --workdir=runs/afrl
python experiments/distraction_tables.py --config=small --dataset=pure --workdir=runs/pure --tables=methods,tasks

The same command resumes a study that was stopped. It writes WORKDIR/tables.md; experiments/results/ has two examples.
"""

import json

from absl import app, flags

from rppg_jax.cli.script import run_script

_CONFIG = flags.DEFINE_string(
    "config", None, "afrl, mmse_hr, mr_nirp, synthetic, small, cans_afrl, cans_mmse_hr or cans_small.", required=True
)
_WORKDIR = flags.DEFINE_string("workdir", None, "Folder for the networks, each run's windows, tables.md and figures.")
_DATASET = flags.DEFINE_string("dataset", None, "Prepared NAME or NAME/CONFIG to score on.")
_DATA_DIR = flags.DEFINE_string("data_dir", None, "Where it is. Default: $TFDS_DATA_DIR or ~/tensorflow_datasets.")
_SPLIT = flags.DEFINE_string("split", "all", "Its splits to score on, joined by +, or all.")
_TRAIN_DATASET = flags.DEFINE_string("train_dataset", None, "Trains on this, in place of cross-validating.")
_TRAIN_DATA_DIR = flags.DEFINE_string("train_data_dir", None, "Where that is. Default: data_dir.")
_ENCODER_DATASET = flags.DEFINE_string("encoder_dataset", None, "What the encoder trains on, or was trained on.")
_ENCODER_DATA_DIR = flags.DEFINE_string("encoder_data_dir", None, "Where that is. Default: data_dir.")
_TRAIN_SPLIT = flags.DEFINE_string("train_split", "all", "The splits of those two to use.")
_ENCODER = flags.DEFINE_string("encoder", None, "A trained CAN or distraction model whose encoder every fold uses.")
_MAX_RECORDINGS = flags.DEFINE_integer("max_recordings", None, "Use only the first so many of each.", lower_bound=1)
_TABLES = flags.DEFINE_list("tables", None, "Which tables to make. Default: all of the config's.")
_SET = flags.DEFINE_multi_string("set", [], "FIELD=VALUE, such as denoiser.steps=100. May be repeated.")
_PRINT_CONFIG = flags.DEFINE_boolean("print_config", False, "Print every setting as JSON, and stop.")


def run() -> None:
    # Imported here so that --help answers at once.
    import rppg_datasets
    from rppg_jax import runtime
    from rppg_jax.files import atomic_path
    from rppg_jax.files.mirror import mirrored
    from rppg_jax.models import settings
    from rppg_jax.studies.distraction.checks import format_checks
    from rppg_jax.studies.folds.figures import write_figures
    from rppg_jax.studies.folds.papers import get_study
    from rppg_jax.studies.folds.plan import StudyData
    from rppg_jax.studies.folds.runs import run_study
    from rppg_jax.studies.folds.tables import format_study

    study = get_study(_CONFIG.value, _SET.value + ([f"tables={','.join(_TABLES.value)}"] if _TABLES.value else []))
    if _PRINT_CONFIG.value:
        print(json.dumps(settings.to_json(study), indent=2))
        return
    if not (_DATASET.value and _WORKDIR.value):
        raise app.UsageError("give --dataset and --workdir", exitcode=2)
    runtime.enable_compilation_cache()
    test = rppg_datasets.load(_DATASET.value, data_dir=_DATA_DIR.value, split=_SPLIT.value)[: _MAX_RECORDINGS.value]
    train, encoder = (
        rppg_datasets.load(name.value, data_dir=folder.value or _DATA_DIR.value, split=_TRAIN_SPLIT.value)[
            : _MAX_RECORDINGS.value
        ]
        if name.value
        else None
        for name, folder in ((_TRAIN_DATASET, _TRAIN_DATA_DIR), (_ENCODER_DATASET, _ENCODER_DATA_DIR))
    )
    data = StudyData(test, train, encoder, _ENCODER.value)
    with mirrored(_WORKDIR.value) as workdir:
        scores = run_study(study, data, workdir)
        text = format_study(study, scores, test.provenance["dataset"]) + format_checks(study, data, workdir)
        with atomic_path(workdir / "tables.md") as path:
            path.write_text(text, "utf-8")
        print(text, end="", flush=True)
        write_figures(study, data, scores, workdir)


if __name__ == "__main__":
    run_script(run, resumable=True)
