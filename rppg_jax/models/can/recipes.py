"""Experiments with the CAN family."""

import dataclasses
import functools
from collections.abc import Callable

from rppg_jax.clip import PORTRAIT
from rppg_jax.models import settings
from rppg_jax.models.can.inputs import TOOLBOX_PREPROCESSING, Preprocessing
from rppg_jax.models.can.model import Can
from rppg_jax.models.can.outputs import TOOLBOX_POSTPROCESSING, Objective, Postprocessing
from rppg_jax.models.config import DataConfig, OptimizerConfig, TrainConfig
from rppg_jax.models.registry import CAN_NAMES


def paper(name: str) -> TrainConfig:
    """Liu et al. (2020), with the settings of their released code. Needs a dataset's `centre36` config."""
    model = Can(name=name)
    return TrainConfig(
        model=model,
        optimizer=OptimizerConfig(name="adadelta", learning_rate=1.0, schedule="constant"),
        batch_size={"3d": 12, "hybrid": 16}.get(model.variant, 32),
        cpu_microbatch=1,
        epochs=24,
        checkpoint_every=100,
    )


def toolbox(name: str) -> TrainConfig:
    """rPPG-Toolbox's DeepPhys (`2d_can`) or TSCAN (`ts_can`). Needs a dataset's `first72` config."""
    return TrainConfig(
        model=Can(name=name, preprocessing=TOOLBOX_PREPROCESSING, postprocessing=TOOLBOX_POSTPROCESSING),
        optimizer=OptimizerConfig(learning_rate=9e-3, schedule="one_cycle"),
        batch_size=4,
        cpu_microbatch=1,
        epochs=30,
        checkpoint_every=100,
    )


def mtts_can_synthetic() -> TrainConfig:
    """A narrow network that learns from compressed synthetic video on two cores."""
    model = Can(
        name="mtts_can",
        filters=(16, 32),
        dense=32,
        dropout=(0.0, 0.0),
        motion_bias=False,
        frame_depth=48,
        windows=5,
        overlap=True,
        preprocessing=Preprocessing(crop=dataclasses.replace(PORTRAIT, size=18), scaling="robust"),
        postprocessing=Postprocessing(pulse_band_hz=(0.6, 4.0), breathing_band_hz=(0.07, 0.6)),
        objective=Objective(kind="correlation", breathing_weight=0.5),
    )
    return TrainConfig(
        model=model,
        optimizer=OptimizerConfig(learning_rate=3e-3, weight_decay=0.05, clip_norm=1.0),
        data=DataConfig(speed=(0.8, 1.25), flip=True, leave_out=("pulse=none",)),
        batch_size=8,
        cpu_microbatch=1,
        steps=1600,
        checkpoint_every=400,
        log_every=50,
    )


def mtts_can_packaged() -> TrainConfig:
    """The packaged `mtts_can`: that network, trained further to read the shoulders from the `BODY` view."""
    changes = ["model.preprocessing.shoulders=true", "optimizer.name=muon", "data.validation_fraction=0.04"]
    return settings.override(mtts_can_synthetic(), [*changes, "steps=900", "checkpoint_every=300"])


def quick_start() -> TrainConfig:
    """A short run of `mtts_can_synthetic` at half the width."""
    config = mtts_can_synthetic()
    model = settings.override(config.model, ["filters=8,16"])
    return dataclasses.replace(config, model=model, steps=150, checkpoint_every=50, log_every=10)


CONFIGS: dict[str, Callable[[], TrainConfig]] = {
    "quick_start": quick_start,
    "mtts_can_synthetic": mtts_can_synthetic,
    "mtts_can_packaged": mtts_can_packaged,
    **{f"{name}_paper": functools.partial(paper, name) for name in CAN_NAMES},
    **{f"{name}_toolbox": functools.partial(toolbox, name) for name in ("2d_can", "ts_can")},
}
