"""Experiments with distraction. Each has two stages: an encoder, then the denoisers on it."""

import dataclasses
from collections.abc import Callable

from rppg_jax.models import settings
from rppg_jax.models.can import recipes as can_recipes
from rppg_jax.models.config import DataConfig, OptimizerConfig, TrainConfig
from rppg_jax.models.distraction.conditioning import Conditioning
from rppg_jax.models.distraction.heads import Head
from rppg_jax.models.distraction.model import Distraction
from rppg_jax.models.distraction.pooling import Masking

# So that infrared is a real test of transfer.
_WITHOUT_COLOUR = ("spectrum=grey", "spectrum=infrared")


def encoder_paper() -> TrainConfig:
    """The 2D-CAN as the authors' code trains it: about 128 frames a batch. Needs a dataset's `centre36` config."""
    config = can_recipes.paper("2d_can")
    return dataclasses.replace(
        config, model=settings.override(config.model, ["windows=13"]), batch_size=1, epochs=48, checkpoint_every=5000
    )


def encoder_brief() -> TrainConfig:
    """The same network, inputs and loss, trained in minutes: by Adam, on a second each of four clips a step."""
    return TrainConfig(
        model=settings.override(encoder_paper().model, ["windows=3"]),
        optimizer=OptimizerConfig(learning_rate=1.5e-3, clip_norm=1.0),
        data=DataConfig(flip=True, validation_fraction=0.04),
        batch_size=4,
        cpu_microbatch=1,
        steps=600,
        checkpoint_every=200,
        log_every=25,
    )


def denoiser_paper() -> TrainConfig:
    """Nowara et al. Their ten epochs of half-overlapping windows pass over the data twenty times."""
    return TrainConfig(model=Distraction(), optimizer=OptimizerConfig(schedule="constant"), batch_size=32, epochs=20)


def encoder_synthetic() -> TrainConfig:
    """A small first stage: `mtts_can_synthetic` without the temporal shift."""
    config = can_recipes.mtts_can_synthetic()
    return dataclasses.replace(
        config,
        model=settings.override(config.model, ["name=mt_2d_can", "preprocessing.average_appearance=true"]),
        data=dataclasses.replace(config.data, leave_out=("pulse=none", *_WITHOUT_COLOUR)),
        steps=800,
    )


def denoiser_synthetic() -> TrainConfig:
    """Its second stage. Clips without a pulse stay in, to teach it not to invent one."""
    model = Distraction(
        masking=Masking(steady=True),
        conditioning=Conditioning(
            pulse_band_hz=(0.6, 4.0), breathing_band_hz=(0.07, 0.6), smoothing=300.0, scale="deviation"
        ),
        breathing=Head(width=32, stride=4),
    )
    return TrainConfig(
        model=model,
        optimizer=OptimizerConfig(learning_rate=4e-3, weight_decay=0.05, clip_norm=1.0),
        data=DataConfig(speed=(0.8, 1.25), leave_out=_WITHOUT_COLOUR),
        batch_size=32,
        steps=800,
        checkpoint_every=400,
        log_every=50,
    )


def denoiser_packaged() -> TrainConfig:
    """The second stage of the packaged `distraction`; see experiments/run_distraction.sh."""
    config = denoiser_synthetic()
    changes = ["masking.relative=true", "conditioning.noise_floor=1e-3", "masking.threshold=0.7", "pulse.stride=3"]
    return dataclasses.replace(
        config,
        model=settings.override(config.model, [*changes, "conditioning.regression_s=20", "pulse.residual=true"]),
        data=DataConfig(speed=(0.8, 1.25), validation_fraction=0.07),
        batch_size=16,
        steps=2000,
        checkpoint_every=2000,
        log_every=100,
    )


CONFIGS: dict[str, Callable[[], TrainConfig]] = {
    "distraction_encoder_paper": encoder_paper,
    "distraction_encoder_brief": encoder_brief,
    "distraction_paper": denoiser_paper,
    "distraction_encoder_synthetic": encoder_synthetic,
    "distraction_synthetic": denoiser_synthetic,
    "distraction_packaged": denoiser_packaged,
}
