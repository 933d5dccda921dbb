"""A run's metrics, as `metrics.jsonl` and as TensorBoard events."""

import json
from collections.abc import Mapping
from pathlib import Path

import tensorboardX

from rppg_jax.files import atomic_path


class MetricLog:
    """Appends metrics under a run's folder, first dropping those of steps that a resumed run will repeat."""

    def __init__(self, workdir: Path, resumed_step: int) -> None:
        self._path = workdir / "metrics.jsonl"
        if self._path.exists():
            # A kill can leave the last line unfinished.
            lines = [line for line in self._path.read_text().splitlines(keepends=True) if line.endswith("}\n")]
            with atomic_path(self._path) as temporary:
                temporary.write_text("".join(line for line in lines if json.loads(line)["step"] <= resumed_step))
        self._events = tensorboardX.SummaryWriter(
            str(workdir.absolute() / "tensorboard"), purge_step=resumed_step + 1, flush_secs=10
        )

    def write(self, step: int, split: str, metrics: Mapping[str, float]) -> None:
        """Records the metrics of `split`, which is `train` or `validation`."""
        with self._path.open("a") as file:
            file.write(json.dumps({"step": step, "split": split, **metrics}) + "\n")
        for name, value in metrics.items():
            self._events.add_scalar(f"{split}/{name}", value, step)

    def close(self) -> None:
        self._events.close()
