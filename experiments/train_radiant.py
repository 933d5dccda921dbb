"""Pre-trains RADIANT on synthetic signals, fine-tunes it on video and scores it. Resumable. See docs/radiant.md.

python experiments/train_radiant.py --dataset=synthetic/regions --data_dir=DATA/A --workdir=runs/radiant
python experiments/train_radiant.py --dataset=cohface/regions --data_dir=DATA/tfds --workdir=runs/c --config=paper
"""

import dataclasses
import shlex
import sys
from typing import Any

from absl import flags

from rppg_jax.cli.script import run_script
from rppg_jax.errors import InputError
from rppg_jax.files import as_path, atomic_path

_DATASET = flags.DEFINE_string("dataset", None, "Prepared NAME/regions.", required=True)
_DATA_DIR = flags.DEFINE_multi_string("data_dir", None, "Where it was prepared; repeat it for parts.", required=True)
_WORKDIR = flags.DEFINE_string("workdir", None, "Folder for the runs and tables.md.", required=True)
_CONFIG = flags.DEFINE_enum("config", "small", ["small", "paper"], "The packaged model's size, or ViT-Base.")
_ALL_TABLES = flags.DEFINE_boolean("all_tables", False, "Also train with 8 to 12 blocks, and without pre-training.")
_INIT_FROM = flags.DEFINE_string("init_from", None, "Weights to start from, such as an imported ViT.")
_SET = flags.DEFINE_multi_string("set", [], "FIELD=VALUE for fine-tuning; model fields hold for both stages.")
_SET_PRETRAINING = flags.DEFINE_multi_string("set_pretraining", [], "FIELD=VALUE for pre-training alone.")
_PROTOCOL = flags.DEFINE_string("protocol", "radiant", "How the test recordings are scored; see docs/evaluation.md.")
_WINDOW_S = flags.DEFINE_float("window_s", None, "Replaces the protocol's window length; 0 for whole recordings.")


def _splits() -> dict[str, Any]:
    """Returns the dataset's own splits. Where it has no test split, its last 30% of subjects are held out."""
    import rppg_datasets
    from rppg_jax.evaluation import splits

    parts: dict[str, Any] = {}
    for folder in _DATA_DIR.value:
        whole = rppg_datasets.load(_DATASET.value, data_dir=folder)
        for name in rppg_datasets.prepared.read_index(whole.entries[0].path.parent)["splits"]:
            part = rppg_datasets.load(_DATASET.value, data_dir=folder, split=name)
            parts[name] = parts[name] + part if name in parts else part
    if "train" not in parts:
        raise InputError(f"{_DATASET.value}: has no train split; prepare one")
    if "test" not in parts:
        held_out = set(splits.last_share(splits.subjects_of(parts["train"]), 0.3))
        parts["test"] = splits.select(parts["train"], lambda entry: entry.subject in held_out)
        parts["train"] = splits.select(parts["train"], lambda entry: entry.subject not in held_out)
    return parts


def run() -> None:
    from rppg_jax import runtime, training
    from rppg_jax.evaluation import protocols, scoring
    from rppg_jax.models import settings
    from rppg_jax.studies.radiant.runs import BLOCK_COUNTS, fine_tune, format_study, model_of, traced, variants

    runtime.enable_compilation_cache()
    workdir, name = as_path(_WORKDIR.value), f"radiant_{_CONFIG.value}"
    config = training.get_config(name, _SET.value, init_from=_INIT_FROM.value)
    first = dataclasses.replace(training.get_config(f"{name}_pretrain"), model=config.model, init_from=config.init_from)
    first = settings.override(first, ["model.pretraining=true", *_SET_PRETRAINING.value])
    across = model_of(config).grid.across
    if _ALL_TABLES.value and across not in BLOCK_COUNTS:
        raise InputError(f"--all_tables compares 8 to 12 blocks, not {across}; leave model.grid.across within those")
    gate = 0.0 if _PROTOCOL.value == "measure" else None
    protocol = protocols.get_protocol(_PROTOCOL.value, window_s=_WINDOW_S.value, min_confidence=gate)
    parts = _splits()
    provenance = {"command": shlex.join(["python", "experiments/train_radiant.py", *sys.argv[1:]])}

    training.train(first, workdir / "pretraining", provenance=provenance)
    runs = variants(config, workdir / "pretraining", tables=_ALL_TABLES.value)
    data = {split: traced(part, runs.values(), split) for split, part in parts.items()}
    origin = {**provenance, "datasets": [dict(parts["train"].provenance)]}
    methods = fine_tune(runs, workdir, data["train"], data.get("validation"), origin)
    text = format_study(scoring.evaluate(methods, data["test"], protocol, progress=True), _DATASET.value, across)
    with atomic_path(workdir / "tables.md") as path:
        path.write_text(text, "utf-8")
    print(text, end="")


if __name__ == "__main__":
    run_script(run, resumable=True)
