"""Experiments with radiant."""

from collections.abc import Callable

from rppg_jax.training.config import TrainConfig

CONFIGS: dict[str, Callable[[], TrainConfig]] = {}
