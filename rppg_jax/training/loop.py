"""The one training loop."""

import contextlib
import dataclasses
import math
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import tqdm

from rppg_jax.errors import DivergedError
from rppg_jax.files import PathLike
from rppg_jax.models import settings
from rppg_jax.models.config import TrainConfig
from rppg_jax.recording import Recording
from rppg_jax.training import checkpoints, loader, second_stage, start, steps
from rppg_jax.training.data import RunData, prepare_data
from rppg_jax.training.log import MetricLog
from rppg_jax.training.optimizers import make_optimizer, make_schedule
from rppg_jax.weights.card import checkpoint_folders


@dataclasses.dataclass(frozen=True)
class TrainResult:
    """How a run ended.

    Attributes:
        steps: Updates made, over all restarts.
        best_step: The checkpoint with the lowest validation loss, which the run's folder stands for.
        best_loss: That loss, or None if there was nothing to validate on.
    """

    steps: int
    best_step: int
    best_loss: float | None


def train(
    config: TrainConfig,
    workdir: PathLike,
    recordings: Sequence[Recording] = (),
    validation: Sequence[Recording] | None = None,
    *,
    provenance: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> TrainResult:
    """Trains a model on every device of every host, resuming if `workdir` holds checkpoints.

    Args:
        config: The experiment.
        workdir: Folder for checkpoints and metrics. Only the first host touches it.
        recordings: What to train on; the same on every host. Unused by a model that makes its own examples.
        validation: Recordings of other subjects. If None, some subjects of `recordings` are held out.
        provenance: JSON to store in each checkpoint, such as the command and the data's credits.
        progress: Whether to show progress on standard error. What was left out of the data is always shown.

    Raises:
        InputError: The settings, data or folder cannot be used.
        DivergedError: Training stopped being finite.
    """
    workdir, config = Path(workdir), second_stage.with_encoder(config)
    leads = jax.process_index() == 0
    with contextlib.ExitStack() as stack:
        if leads:
            stack.enter_context(start.claim(workdir))
            # Before the slow survey of the data, and again after it.
            start.check_start(config, workdir)
        data = prepare_data(config, recordings, validation, progress=progress and leads)
        if leads:
            start.check_start(config, workdir, data.summary)
            start.check_labels(workdir, data.faults)
            for note in data.notes:
                if progress or note.startswith("Left out"):
                    print(note, file=sys.stderr)
        run = _Run(config, workdir, data, dict(provenance or {}), stack, progress=progress and leads)
        run.finish()
    position = run.position
    return TrainResult(position.step, position.best_step, position.best_loss if data.validation_count else None)


class _Run:
    def __init__(
        self,
        config: TrainConfig,
        workdir: Path,
        data: RunData,
        provenance: dict[str, Any],
        stack: contextlib.ExitStack,
        *,
        progress: bool,
    ) -> None:
        self.config, self.workdir, self.data, self.provenance = config, workdir, data, provenance
        self.total = config.steps or math.ceil(config.epochs * data.per_epoch / config.batch_size)
        self.shard = {"host": jax.process_index(), "hosts": jax.process_count()}
        optimizer = make_optimizer(config.optimizer, self.total, second_stage.frozen_parts(config))
        self.schedule = jax.jit(make_schedule(config.optimizer, self.total))
        self.update, self.evaluate = steps.make_update(config, optimizer), steps.make_evaluate(config)
        state, self.position = start.starting_point(config, workdir, optimizer)
        self.state = steps.replicate(state)
        self.log = None
        if jax.process_index() == 0:
            self.log = stack.enter_context(contextlib.closing(MetricLog(workdir, self.position.step)))
            self.subjects = start.seen_before(config, workdir) | data.subjects
        self.bar = stack.enter_context(
            tqdm.tqdm(
                desc="Training",
                total=self.total,
                initial=self.position.step,
                unit="step",
                disable=not progress,
                mininterval=0.5 if sys.stderr.isatty() else 20,
            )
        )

    def finish(self) -> None:
        config, first = self.config, self.position.step
        if first:
            self._say(f"Resuming after step {first} of {self.total}")
        else:
            # The baseline that shows whether training helps.
            self._validate()
        count = self.total * config.batch_size
        unread: list[tuple[int, steps.Totals]] = []
        recent: list[steps.Totals] = []
        since = time.monotonic()
        batches = loader.batches(self.data.training, count, config.batch_size, first_batch=first, **self.shard)
        with contextlib.closing(batches):
            for step, batch in enumerate(batches, first + 1):
                self.state, totals = self.update(self.state, batch)
                self.position.step = step
                unread.append((step, totals))
                saving = step % config.checkpoint_every == 0 or step == self.total
                logging = saving or step % config.log_every == 0
                # Reading a step's totals waits for it, so they are read one step late to keep the devices busy.
                while len(unread) > (0 if logging else 1):
                    recent.append(self._read(*unread.pop(0)))
                self.bar.update()
                if logging:
                    self._log_training(recent, time.monotonic() - since)
                    if saving:
                        self._save(self._validate())
                    recent, since = [], time.monotonic()

    def _read(self, step: int, replicated: steps.Totals) -> steps.Totals:
        totals = steps.unreplicate(replicated)
        for name in ("loss", "gradient_norm"):
            if not np.isfinite(totals[name][0]):
                raise self._diverged(f"the {name.replace('_', ' ')} is {totals[name][0]} at step {step}")
        return totals

    def _log_training(self, recent: list[steps.Totals], elapsed_s: float) -> None:
        metrics = steps.means(recent)
        metrics["learning_rate"] = float(self.schedule(self.position.step - 1))
        metrics["windows_per_s"] = len(recent) * self.config.batch_size / max(elapsed_s, 1e-9)
        self.bar.set_postfix(loss=f"{metrics['loss']:.4f}", refresh=False)
        if self.log:
            self.log.write(self.position.step, "train", metrics)

    def _validate(self) -> dict[str, float]:
        if not self.data.validation_count:
            return {}
        batches = loader.batches(self.data.validation, self.data.validation_count, self.config.batch_size, **self.shard)
        with contextlib.closing(batches):
            metrics = steps.means(steps.unreplicate(self.evaluate(self.state.params, batch)) for batch in batches)
        if not math.isfinite(metrics["loss"]):
            raise self._diverged(f"the validation loss is {metrics['loss']} at step {self.position.step}")
        metrics = {name: value for name, value in metrics.items() if math.isfinite(value)}
        if self.log:
            self.log.write(self.position.step, "validation", metrics)
        listing = ", ".join(f"{name} {value:.4f}" for name, value in metrics.items())
        self._say(f"Step {self.position.step}, validation: {listing}")
        return metrics

    def _save(self, validation: dict[str, float]) -> None:
        position, state = self.position, steps.unreplicate(self.state)
        if not all(np.isfinite(values).all() for values in jax.tree.leaves(state)):
            raise self._diverged(f"the weights are not finite at step {position.step}")
        if not validation or validation["loss"] < position.best_loss:
            position.best_step, position.best_loss = position.step, validation.get("loss", math.inf)
        if jax.process_index() == 0:
            provenance = {
                **self.provenance,
                "step": position.step,
                "validation": validation,
                "best_step": position.best_step,
                "best_loss": position.best_loss if validation else None,
                "config": settings.to_json(self.config),
                "data": self.data.summary,
                "subjects": self.subjects.to_json(),
                "devices": f"{jax.device_count()} x {jax.devices()[0].device_kind}",
                "jax": jax.__version__,
            }
            checkpoints.save_checkpoint(self.workdir, self.config.model, state, provenance)

    def _diverged(self, cause: str) -> DivergedError:
        folders = checkpoint_folders(self.workdir)
        kept = f"the last good checkpoint is {folders[max(folders)]}" if folders else "no checkpoint was saved yet"
        return DivergedError(
            f"{cause}; {kept}; lower optimizer.learning_rate, set optimizer.clip_norm or check the data"
        )

    def _say(self, line: str) -> None:
        if not self.bar.disable:
            self.bar.write(line, file=sys.stderr)
