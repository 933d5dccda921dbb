"""Both papers' studies by name, and the lines of any of their tables."""

from collections.abc import Callable, Iterable

from rppg_jax.errors import InputError
from rppg_jax.models import settings
from rppg_jax.studies.distraction import plan as distraction
from rppg_jax.studies.folds.plan import Run
from rppg_jax.studies.folds.study import CAN_TABLES, Study
from rppg_jax.studies.mtts_can import plan as mtts_can

STUDIES: dict[str, Callable[[], Study]] = {**distraction.STUDIES, **mtts_can.STUDIES}


def get_study(name: str, overrides: Iterable[str] = ()) -> Study:
    """Returns a named study, with assignments such as `denoiser.steps=100` applied."""
    if name not in STUDIES:
        raise InputError(f"unknown config {name!r}; choose one of {', '.join(STUDIES)}")
    return settings.override(STUDIES[name](), overrides)


def lines(study: Study, table: str, task: str) -> dict[str, Run]:
    """Returns a table's runs for one vital sign by their labels; none if the table is not about that sign."""
    return mtts_can.lines(table, task) if table in CAN_TABLES else distraction.lines(study, table, task)
