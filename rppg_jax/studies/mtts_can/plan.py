"""The supplement's protocols, and the run behind each line of its tables."""

import dataclasses

from rppg_jax.models import settings
from rppg_jax.models.can import recipes as can_recipes
from rppg_jax.models.registry import CAN_NAMES
from rppg_jax.studies.folds.plan import Run
from rppg_jax.studies.folds.study import Study

_PUBLISHED = ("cans", "cans_by_task")


def _cans_afrl() -> Study:
    return Study(tables=_PUBLISHED, encoder=can_recipes.paper("mtts_can"), can_batch_sizes=(32, 32, 12, 16))


def _cans_mmse_hr() -> Study:
    return dataclasses.replace(_cans_afrl(), tables=("cans",), needs="train", window_s=0.0)


def _cans_small() -> Study:
    changes = ["model.filters=8,16", "model.preprocessing.crop.size=12", "model.frame_depth=24", "model.windows=10"]
    changes += ["batch_size=4", "microbatch=none", "steps=60", "data.validation_fraction=0"]
    encoder = settings.override(can_recipes.mtts_can_synthetic(), changes)
    return Study(tables=_PUBLISHED, encoder=encoder, band_hz=(0.6, 3.5))


STUDIES = {"cans_afrl": _cans_afrl, "cans_mmse_hr": _cans_mmse_hr, "cans_small": _cans_small}


def lines(table: str, task: str) -> dict[str, Run]:
    """Returns a table's runs for one vital sign, by their labels."""
    baseline = ("pos",) if (table, task) == ("cans_paired", "pulse") else ()
    return {name: Run(task, name) for name in (*reversed(CAN_NAMES), *baseline)}
