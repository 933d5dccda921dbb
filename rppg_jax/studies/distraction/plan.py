"""The paper's protocols, and the run behind each line of its tables."""

import dataclasses
from typing import Any

from rppg_jax.clip import Crop
from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.models import settings
from rppg_jax.models.distraction import recipes as distraction_recipes
from rppg_jax.models.distraction.heads import Head
from rppg_jax.studies.folds.plan import Run
from rppg_jax.studies.folds.study import Study


def _afrl() -> Study:
    # Signals are at 30 Hz by then, where this has the cut-off of the paper's 500 at 120 Hz.
    return settings.override(Study(per_task=True), ["denoiser.model.conditioning.smoothing=31.25"])


def _mmse_hr() -> Study:
    return Study(
        tables=("methods", "f_tests"), needs="encoder", encoder_tasks=("still",), folds=0, f_test_unit="window"
    )


def _mr_nirp() -> Study:
    return Study(
        tables=("infrared", "f_tests"), needs="train", encoder_tasks=("still",), test_crop=Crop("first", 36, 1.1)
    )


def _small() -> Study:
    """The packaged recipe with narrow, briefly trained heads. Synthetic rates reach 200 bpm, hence the band."""
    changes = ["model.pulse.width=32", "steps=120", "optimizer.learning_rate=1.5e-2"]
    return Study(
        encoder=distraction_recipes.encoder_synthetic(),
        denoiser=settings.override(distraction_recipes.denoiser_synthetic(), changes),
        transformer=Head(kind="transformer", width=32),
        held_out=0.5,
        still_tasks=("chin_rest", "still"),
        moving_tasks=("random", "turn_10", "turn_20", "turn_30", "talking", "walking"),
        band_hz=(0.6, 3.5),
    )


def _synthetic() -> Study:
    """The paper's model at its own size, on synthetic clips; see experiments/run_distraction.sh."""
    changes = ["model.conditioning.pulse_band_hz=0.6,3.5", "data.speed=0.8,1.25", "batch_size=16", "steps=6000"]
    changes += ["checkpoint_every=100", "optimizer.learning_rate=2e-3", "optimizer.clip_norm=1"]
    # The authors' inverse mask covers 68% of the frame. At their 0.1 this encoder's covers 14%, and at 0.5 about half.
    changes += ["model.masking.threshold=0.5"]
    return dataclasses.replace(
        _small(),
        tables=("methods", "f_tests", "lights", "tasks", "infrared", "still_to_moving"),
        encoder=distraction_recipes.encoder_brief(),
        denoiser=settings.override(distraction_recipes.denoiser_paper(), changes),
        transformer=Head(kind="transformer"),
        held_out=0.0,
        patience=3,
        swaps=True,
    )


STUDIES = {"afrl": _afrl, "mmse_hr": _mmse_hr, "mr_nirp": _mr_nirp, "small": _small, "synthetic": _synthetic}


def lines(study: Study, table: str, task: str) -> dict[str, Run]:
    """Returns a table's runs for one vital sign by their labels; none if the table is not about that sign."""
    head, masking = getattr(study.model, task), study.model.masking
    ours, can = Run(task, head=head, masking=masking), Run(task, masking=masking)

    def masked(run: Run = ours, **changes: Any) -> Run:
        return dataclasses.replace(run, masking=dataclasses.replace(masking, **changes))

    pair = {"Distraction": ours, "No noise": masked(channels="none")}
    controls = {"Swapped noise": dataclasses.replace(ours, swapped=True)} if study.swaps else {}
    if study.swaps and not masking.steady:
        controls["Steady mask"] = masked(steady=True)
    if table in ("methods", "f_tests", "tasks", "lights", "infrared"):
        transformer = dataclasses.replace(study.transformer, window=head.window, stride=head.stride)
        classical = {"POS": "pos", "CHROM": "chrom", "ICA": "ica"} if task == "pulse" else {"Tarassenko": "tarassenko"}
        return {
            **pair,
            **controls,
            "Transformer": dataclasses.replace(ours, head=transformer),
            "Frequency subtraction": dataclasses.replace(can, head=Head(kind="frequency_subtraction")),
            "Waveform subtraction": dataclasses.replace(can, head=Head(kind="waveform_subtraction")),
            "CAN": can,
            **{label: Run(task, name) for label, name in classical.items() if table != "infrared"},
        }
    if table == "still_to_moving":
        return {label: dataclasses.replace(run, still=True) for label, run in {**pair, **controls, "CAN": can}.items()}
    if task == "breathing":
        return {
            f"{label}, {head.window * stride / SAMPLE_RATE_HZ:g} s": dataclasses.replace(
                run, head=dataclasses.replace(head, stride=stride)
            )
            for stride in (study.breathing_strides if table == "windows" else ())
            for label, run in pair.items()
        }
    return {
        "glasses": {"Distraction": ours, "CAN": can},
        "masks": {
            "RGB, binary": masked(kind="binary"),
            **{f"{name}, binary": masked(kind="binary", channels=name[0].lower()) for name in ("Red", "Green", "Blue")},
            "RGB, continuous": masked(kind="continuous"),
            **{f"Threshold {value:g}": masked(kind="binary", threshold=value) for value in study.thresholds},
            "Moving mask" if masking.steady else "Steady mask": masked(steady=not masking.steady),
        },
        "regions": {
            "Edges": dataclasses.replace(ours, region="edges"),
            "Centre": dataclasses.replace(ours, region="centre"),
        },
        "stages": {
            "CAN, on its own training clips": dataclasses.replace(can, tested_on="own"),
            "CAN, on held-out training clips": dataclasses.replace(can, tested_on="matched"),
            "Distraction, trained on the CAN's clips": dataclasses.replace(ours, trained_on="own"),
            "Distraction, trained on held-out clips": dataclasses.replace(ours, trained_on="matched"),
        },
    }.get(table, {})
