"""What follows a study's scores: the averaged beats, where its inverse mask lies, and how long its heads trained."""

from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

from rppg_jax.evaluation.results import read_results
from rppg_jax.evaluation.tables import markdown_table
from rppg_jax.files import PathLike
from rppg_jax.method import MIN_SPAN_S, SAMPLE_RATE_HZ
from rppg_jax.models.distraction.encoding import encode
from rppg_jax.models.distraction.pooling import SIZE, inverse_mask
from rppg_jax.recording import Recording
from rppg_jax.studies.distraction.beat_shape import Shape, format_shapes
from rppg_jax.studies.distraction.plan import lines
from rppg_jax.studies.folds.methods import viewed
from rppg_jax.studies.folds.plan import VITALS, StudyData
from rppg_jax.studies.folds.study import Study
from rppg_jax.training.second_stage import load_encoder

_MOST_RECORDINGS = 64
_MIDDLE = slice(SIZE // 3, SIZE - SIZE // 3)


def format_checks(study: Study, data: StudyData, workdir: PathLike) -> str:
    """Returns Markdown to follow a finished study's tables, of each check that the study has the means for."""
    parts = []
    if shapes := _shapes(study, Path(workdir)):
        parts += [
            "## The averaged beat",
            "Each waveform is averaged over the reference's beats. A notch is a dip of at least 2% of the beat's"
            " height, and the reference is filtered as the heads' target is. A learned head has a figure for each"
            " seed.",
            format_shapes(shapes),
        ]
    if data.checkpoint and len(masks := inverse_masks(study, data.checkpoint, data.test)):
        shares = {"The frame": masks, "Its middle ninth": masks[:, _MIDDLE, _MIDDLE]}
        body = [
            [name, *(f"{share:.0%}" for share in np.percentile(x.mean((1, 2)), [50, 10, 90]))]
            for name, x in shares.items()
        ]
        parts += [
            "## What the inverse mask covers",
            f"In the first frame of {len(masks)} tested recordings. A centred face fills the middle ninth.",
            markdown_table(["Of", "Median", "10th percentile", "90th percentile"], body),
        ]
    if body := _stops(study, Path(workdir)):
        parts += [
            "## How long the heads trained",
            f"For each seed and fold: the step that was kept, of those made. The limit is {study.denoiser.steps}.",
            markdown_table(["Head", "Steps", "Validation MSE"], body),
        ]
    return "".join(f"\n{part}\n" for part in parts)


def inverse_masks(study: Study, checkpoint: str, recordings: Sequence[Recording]) -> np.ndarray:
    """Returns (recordings, SIZE, SIZE) masks of the first frame with a face, for an even sample of the recordings."""
    can, params = load_encoder(checkpoint)
    run = jax.jit(lambda *inputs: inverse_mask(encode(can, params, [], *inputs)[1][0, 0], study.model.masking))
    masks = []
    for index in range(0, len(recordings), -(-len(recordings) // _MOST_RECORDINGS)):
        for span in [x for x in recordings[index].clip.spans() if x.last_s - x.start_s >= MIN_SPAN_S][:1]:
            seen = viewed(span, can.crops[0], study.test_crop)
            frames = seen.sample(can.crops[0], seen.grid_s(SAMPLE_RATE_HZ)[: can.frame_depth + 1])
            frames = np.pad(frames, ((0, can.frame_depth + 1 - len(frames)), (0, 0), (0, 0), (0, 0)), "edge")
            masks.append(run(frames, can.summarise(seen).get("statistics")))
    return np.array(masks)


def _shapes(study: Study, workdir: Path) -> dict[str, list[list[Shape]]]:
    """Returns the shapes of each line and seed. Runs that an earlier release scored have none, and are left out."""
    found: dict[str, list[list[Shape]]] = {}
    for label, run in lines(study, "methods", "pulse").items() if "methods" in study.tables else ():
        for seed in range(study.seeds):
            sources = [read_results(folder).source for folder in sorted(workdir.glob(f"folds/*/{run.folder(seed)}"))]
            shapes = [shape for source in sources for shape in source.get("beat_shapes", ())]
            if shapes and all("beat_shapes" in source for source in sources):
                found.setdefault(label, []).append(shapes)
    return found


def _stops(study: Study, workdir: Path) -> list[list[str]]:
    body = []
    runs = {
        run: f"{label}, {task}" + ", on still tasks" * run.still
        for table in (study.tables if study.patience else ())
        for task in VITALS
        for label, run in lines(study, table, task).items()
        if run.head.learned and run == run.as_trained
    }
    for run, label in runs.items():
        folders = [x for seed in range(study.seeds) for x in sorted(workdir.glob(f"folds/*/{run.folder(seed)}"))]
        if curves := [read_results(folder).source["validation"] for folder in folders]:
            kept = [min(curve, key=lambda check: check[1]) for curve in curves]
            steps = ", ".join(f"{step} of {curve[-1][0]}" for (step, _), curve in zip(kept, curves, strict=True))
            body.append([label, steps, ", ".join(f"{loss:.4f}" for _, loss in kept)])
    return body
