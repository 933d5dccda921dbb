"""A run's checkpoints, `WORKDIR/checkpoints/STEP/`.

Each is a folder of weights, which loads without Orbax, with the Orbax state for resuming in `state/`. A checkpoint
appears and disappears by one rename, so a run killed at any moment leaves only whole ones.
"""

import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp

from rppg_jax.errors import InputError
from rppg_jax.files import atomic_path
from rppg_jax.models.base import Model
from rppg_jax.training.steps import State
from rppg_jax.weights import save_weights
from rppg_jax.weights.card import checkpoint_folders

_KEEP_LATEST = 2


def save_checkpoint(workdir: Path, model: Model, state: State, provenance: Mapping[str, Any]) -> None:
    """Saves unreplicated state at `provenance["step"]`, then removes all but the best and the latest checkpoints."""
    parent = workdir / "checkpoints"
    parent.mkdir(exist_ok=True)
    with atomic_path(parent / f"{provenance['step']:08d}") as temporary:
        save_weights(temporary, model, state.params, provenance=provenance)
        _save_state(temporary.resolve() / "state", state)
    for step, folder in list(checkpoint_folders(workdir).items())[:-_KEEP_LATEST]:
        if step != provenance["best_step"]:
            shutil.rmtree(folder.rename(parent / f".{folder.name}.tmp"))


def _save_state(path: Path, state: State) -> None:
    # Orbax finds its own files by using the path as a pattern. Under `run[1]` it finds none, and writes a state
    # that cannot be restored.
    with _checkpointer() as checkpointer, tempfile.TemporaryDirectory() as plain:
        written = Path(plain, "state").resolve() if "[" in str(path) else path
        checkpointer.save(written, args=ocp.args.StandardSave(_stored(state)))
        if written != path:
            shutil.move(written, path)


def restore_state(folder: Path, like: State) -> State:
    """Reads the unreplicated state of one checkpoint."""
    try:
        with _checkpointer() as checkpointer:
            stored = checkpointer.restore(folder.resolve() / "state", args=ocp.args.StandardRestore(_stored(like)))
        # Orbax compares the shapes of JAX arrays only.
        for held, wanted in zip(jax.tree.leaves(stored), jax.tree.leaves(_stored(like)), strict=True):
            if held.shape != wanted.shape:
                raise ValueError(f"it holds an array of shape {held.shape} where this run has {wanted.shape}")
    except Exception as error:  # Orbax and TensorStore raise many types for damaged files, bare Exception among them.
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{folder}: cannot be resumed ({cause}); remove it to resume from the one before") from None
    return State(stored["params"], jax.tree.unflatten(jax.tree.structure(like.optimizer), stored.get("optimizer", [])))


def remove_unfinished(workdir: Path) -> None:
    """Removes what a killed run was writing or deleting."""
    for folder in (workdir / "checkpoints").glob(".*.tmp"):
        shutil.rmtree(folder)


def _stored(state: State) -> dict[str, Any]:
    # Plain leaves, so that the format does not depend on the names of Optax's classes.
    leaves = jax.tree.leaves(state.optimizer)
    return {"params": state.params, **({"optimizer": leaves} if leaves else {})}


def _checkpointer() -> ocp.Checkpointer:
    # Every host holds the same state, so the first works alone and hosts need no shared file system.
    alone = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    return ocp.Checkpointer(ocp.StandardCheckpointHandler(multiprocessing_options=alone), multiprocessing_options=alone)
