"""Named experiments."""

import dataclasses
import functools
from collections.abc import Callable, Iterable

from rppg_jax.errors import InputError
from rppg_jax.models import settings
from rppg_jax.models.registry import CAN_NAMES, get_model
from rppg_jax.training import can_recipes, distraction_recipes, radiant_recipes
from rppg_jax.training.config import DataConfig, OptimizerConfig, TrainConfig
from rppg_jax.weights import load_weights


def patch_can_synthetic() -> TrainConfig:
    """The first stage of the packaged default model. docs/patch-can.md has its data, duration and scores."""
    return TrainConfig(
        model=get_model("patch_can"),
        optimizer=OptimizerConfig(learning_rate=4e-3, warmup_fraction=0.03, weight_decay=0.05, clip_norm=1.0),
        data=DataConfig(speed=(0.82, 1.17), flip=True, cache_gb=6),
        batch_size=8,
        steps=7000,
        checkpoint_every=1000,
        log_every=100,
    )


def patch_can_refine() -> TrainConfig:
    """The second stage: new clips whose rate sways. experiments/train_patch_can.sh has the whole command."""
    config = patch_can_synthetic()
    return dataclasses.replace(
        config,
        optimizer=dataclasses.replace(config.optimizer, learning_rate=8e-4),
        data=dataclasses.replace(config.data, sway=0.2),
        steps=1800,
        checkpoint_every=900,
    )


CONFIGS: dict[str, Callable[[], TrainConfig]] = {
    "quick_start": can_recipes.quick_start,
    "patch_can_synthetic": patch_can_synthetic,
    "patch_can_refine": patch_can_refine,
    "mtts_can_synthetic": can_recipes.mtts_can_synthetic,
    **{f"{name}_paper": functools.partial(can_recipes.paper, name) for name in CAN_NAMES},
    **{f"{name}_toolbox": functools.partial(can_recipes.toolbox, name) for name in ("2d_can", "ts_can")},
    **distraction_recipes.CONFIGS,
    **radiant_recipes.CONFIGS,
}
"""For each name, a function that returns the experiment."""


def get_config(name: str, overrides: Iterable[str] = (), *, init_from: str | None = None) -> TrainConfig:
    """Returns a named experiment.

    Args:
        name: A key of `CONFIGS`.
        overrides: Assignments such as `optimizer.learning_rate=1e-3`. Unknown fields and wrong types are refused.
        init_from: Weights to fine-tune. Their model and preprocessing replace the experiment's, before the overrides.
    """
    if name not in CONFIGS:
        raise InputError(f"unknown config {name!r}; choose one of {', '.join(CONFIGS)}")
    config = CONFIGS[name]()
    if init_from is not None:
        config = dataclasses.replace(config, model=load_weights(init_from)[0], init_from=init_from)
    overrides = list(overrides)
    if any(assignment.partition("=")[0].strip() == "epochs" for assignment in overrides):
        # Or else the experiment's own step count would silently win.
        config = dataclasses.replace(config, steps=None)
    return settings.override(config, overrides)
