"""Experiments with the default model."""

import dataclasses
from collections.abc import Callable

from rppg_jax.models.config import DataConfig, OptimizerConfig, TrainConfig
from rppg_jax.models.patch_can.model import PatchCan


def patch_can_synthetic() -> TrainConfig:
    """A shorter run without `steady_light`, for trying out the network's switches."""
    return TrainConfig(
        model=PatchCan(name="patch_can"),
        optimizer=OptimizerConfig(learning_rate=4e-3, warmup_fraction=0.03, weight_decay=0.05, clip_norm=1.0),
        data=DataConfig(speed=(0.82, 1.17), flip=True, cache_gb=6),
        batch_size=8,
        steps=7000,
        checkpoint_every=1000,
        log_every=100,
    )


def patch_can_refine() -> TrainConfig:
    """A gentle run on windows whose rate sways, for fine-tuning."""
    config = patch_can_synthetic()
    return dataclasses.replace(
        config,
        optimizer=dataclasses.replace(config.optimizer, learning_rate=8e-4),
        data=dataclasses.replace(config.data, sway=0.2),
        steps=1800,
        checkpoint_every=900,
    )


def patch_can() -> TrainConfig:
    """The packaged default model. experiments/train_patch_can.sh has its data, and docs/results.md its scores."""
    return TrainConfig(
        model=PatchCan(
            name="patch_can",
            widths=(16, 48, 64),
            dilations=(1, 2, 4, 8, 16, 3, 1),
            direct=0.5,
            grading=0.5,
            steady_light=True,
            direct_reach=24,
            inverted_reversal=True,
            error_floor=0.1,
        ),
        optimizer=OptimizerConfig(name="muon", learning_rate=3e-3, schedule="linear", weight_decay=0.1, clip_norm=1.0),
        data=DataConfig(speed=(0.8, 1.25), sway=0.15, flip=True, cache_gb=6),
        batch_size=8,
        cpu_microbatch=2,
        steps=21000,
        checkpoint_every=3000,
        log_every=100,
    )


CONFIGS: dict[str, Callable[[], TrainConfig]] = {
    "patch_can": patch_can,
    "patch_can_synthetic": patch_can_synthetic,
    "patch_can_refine": patch_can_refine,
}
