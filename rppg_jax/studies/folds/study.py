"""The settings of a study: the experiments of The Benefit of Distraction or of MTTS-CAN, on one dataset."""

import dataclasses
from typing import Literal

from rppg_jax.clip import Crop
from rppg_jax.evaluation.protocols import Protocol, get_protocol
from rppg_jax.models.can.model import Can
from rppg_jax.models.config import TrainConfig
from rppg_jax.models.distraction import recipes as distraction_recipes
from rppg_jax.models.distraction.heads import Head
from rppg_jax.models.distraction.model import Distraction

DENOISER_TABLES = (
    "methods",
    "f_tests",
    "tasks",
    "lights",
    "glasses",
    "infrared",
    "still_to_moving",
    "regions",
    "windows",
    "stages",
    "masks",
)
CAN_TABLES = ("cans", "cans_by_task", "cans_paired")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Study:
    """What is trained, on which folds, and which tables are made of it.

    Attributes:
        tables: Some of `DENOISER_TABLES`, or some of `CAN_TABLES`.
        encoder: How a CAN is trained. One with a single output is trained once for each vital sign.
        denoiser: The model that the others vary, and how each head is trained.
        transformer: The head that is compared with its own; it takes that one's window and stride.
        can_batch_sizes: For `CAN_TABLES`, the batch sizes of the 2D, TS, 3D and hybrid networks. None is the encoder's.
        seeds: How many times each learned head is trained. Each CAN is trained once.
        needs: `train` or `encoder` if the protocol takes that from another dataset.
        folds: Groups of subjects to cross-validate by; 0 leaves out one subject at a time.
        per_task: Whether each task is trained and tested on its own.
        held_out: Share of a fold's training subjects that the encoder does not see, and the denoisers train on. With
            0 both stages train on all of them, as in the paper.
        encoder_tasks: If any, the only tasks that the encoder trains on.
        still_tasks: What `still_to_moving` trains on.
        moving_tasks: What it tests on. The first is also shown alone.
        thresholds: The sweep of `masks`.
        breathing_strides: Those that `windows` compares.
        glasses_subjects: Who wears glasses, for a dataset that does not say.
        test_crop: The view that stands in for the encoder's in the tested recordings.
        window_s: Of scoring; 0 for whole recordings.
        band_hz: Replaces the paper's pulse band in scoring.
        f_test_unit: What the F-tests take the errors of.
        patience: Above 0, a head stops once so many checks in a row bring no gain on the `data.validation_fraction` of
            its subjects that it then holds out. The denoiser's steps or epochs are the limit.
        swaps: Whether the tables also have Distraction with another recording's noise, and with `masking.steady`.
    """

    tables: tuple[str, ...] = DENOISER_TABLES
    encoder: TrainConfig = dataclasses.field(default_factory=distraction_recipes.encoder_paper)
    denoiser: TrainConfig = dataclasses.field(default_factory=distraction_recipes.denoiser_paper)
    transformer: Head = Head(kind="transformer")  # noqa: RUF009 (it is frozen)
    can_batch_sizes: tuple[int, int, int, int] | None = None
    seeds: int = 3
    needs: Literal["", "train", "encoder"] = ""
    folds: int = 5
    per_task: bool = False
    held_out: float = 0.0
    encoder_tasks: tuple[str, ...] = ()
    still_tasks: tuple[str, ...] = ("chin_rest",)
    moving_tasks: tuple[str, ...] = ("random_turns",)
    thresholds: tuple[float, ...] = (0.05, 0.3, 0.6)
    breathing_strides: tuple[int, ...] = (1, 4)
    glasses_subjects: tuple[str, ...] = ()
    test_crop: Crop | None = None
    window_s: float = 30.0
    band_hz: tuple[float, float] | None = None
    f_test_unit: Literal["recording", "window"] = "recording"
    patience: int = 0
    swaps: bool = False

    def __post_init__(self) -> None:
        if not self.tables or not any(set(self.tables) <= set(kind) for kind in (DENOISER_TABLES, CAN_TABLES)):
            choices = f"{', '.join(DENOISER_TABLES)}; or some of {', '.join(CAN_TABLES)}"
            raise ValueError(f"tables must be some of {choices}; not {', '.join(self.tables) or 'none'}")
        if not isinstance(self.encoder.model, Can) or not isinstance(self.denoiser.model, Distraction):
            raise ValueError("a study's encoder must train a CAN, and its denoiser a distraction model")
        if self.seeds < 1 or not 0 <= self.held_out < 1:
            raise ValueError(f"seeds must be 1 or more and held_out in [0, 1), not {self.seeds} and {self.held_out}")
        if self.patience < 0 or (self.patience and not self.denoiser.data.validation_fraction):
            raise ValueError("patience must be 0 or more, and needs a denoiser.data.validation_fraction above 0")
        if self.model.disturbed:
            raise ValueError("a study trains its heads on the data as it is; set denoiser.model.disturbed to 0")
        if self.model.conditioning.regression_s:
            raise ValueError("a study's controls must not see the noise; set the conditioning's regression_s to 0")
        if self.band_hz is not None and not 0 < self.band_hz[0] < self.band_hz[1] < 15:
            raise ValueError(f"band_hz must rise within 0-15 Hz, not {self.band_hz}")
        self.protocol()

    @property
    def model(self) -> Distraction:
        assert isinstance(self.denoiser.model, Distraction)
        return self.denoiser.model

    @property
    def compares_cans(self) -> bool:
        return self.tables[0] in CAN_TABLES

    def protocol(self) -> Protocol:
        protocol = get_protocol("mtts_can" if self.compares_cans else "distraction", window_s=self.window_s)
        heart = dataclasses.replace(protocol.heart, band_hz=self.band_hz or protocol.heart.band_hz)
        return dataclasses.replace(protocol, heart=heart)
