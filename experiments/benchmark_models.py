"""Times the published networks, and plain PyTorch ones beside them if PyTorch is installed.

python experiments/benchmark_models.py --models=physnet,efficientphys,physformer,factorizephys --rounds=3

Each row is the network alone, in float32: the CANs on the same number of 36 px frames, and the others on clips of
their published size. A training step is dropout, mean squared error, gradients and AdamW. Rows take turns in each
round, so that a change in the machine's load hits all alike.
"""

import importlib.util
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import tqdm
from absl import flags

from rppg_jax.cli.script import run_script
from rppg_jax.models.base import BATCH_STATS, Model, Params
from rppg_jax.models.can.inputs import Preprocessing
from rppg_jax.models.can.model import Can
from rppg_jax.models.registry import CAN_NAMES, TOOLBOX_MODELS, get_model
from rppg_jax.models.spacetime.compiling import compile_for
from rppg_jax.models.spacetime.layers import Training
from rppg_jax.models.spacetime.model import ClipModel

_NAMES = (*CAN_NAMES, *TOOLBOX_MODELS)
_MODELS = flags.DEFINE_list("models", list(_NAMES), "Which to time.")
_WINDOWS = flags.DEFINE_integer("windows", 18, "Windows of ten frames in a CAN's batch.", lower_bound=1)
_CLIPS = flags.DEFINE_integer("clips", 1, "Clips in the other models' batch.", lower_bound=1)
_ROUNDS = flags.DEFINE_integer("rounds", 7, "Timed rounds; the median is reported.", lower_bound=1)
_CLOCK = flags.DEFINE_enum("clock", "wall", ["wall", "cpu"], "`cpu` adds up all threads, for a busy machine.")
flags.register_validator("models", lambda names: set(names) <= set(_NAMES), f"choose from {', '.join(_NAMES)}")

_DEPTH, _SIZE = 10, 36
_EVERY_FRAME, _PYTORCH = "ts_can, appearance on every frame", "PyTorch TS-CAN, appearance on every frame"

# Parameter count, a forward pass and a training step. Both wait for their result.
_Contender = tuple[int, Callable[[], Any], Callable[[], Any]]


def _jax(model: Model, params: Params, values: Callable[..., jax.Array], *inputs: np.ndarray) -> _Contender:
    """`values` takes the parameters, a key for dropout or else None, and the inputs."""
    optimizer = optax.adamw(1e-3)
    params, inputs = jax.device_put((params, inputs))

    def step(state: Any, *inputs: jax.Array) -> Any:
        params, moments, key = state
        key, dropout_key = jax.random.split(key)
        gradients = jax.grad(lambda params: jnp.mean((values(params, dropout_key, *inputs) - 1) ** 2))(params)
        changes, moments = optimizer.update(gradients, moments, params)
        return optax.apply_updates(params, changes), moments, key

    state = (params, jax.jit(optimizer.init)(params), jax.random.key(1))
    forward, update = (jax.jit(function, compiler_options=model.compiler_options()) for function in (values, step))
    measuring = (
        compile_for(values, model.compiler_options(), params, None, *inputs)
        if isinstance(model, ClipModel)
        else forward
    )
    return (
        sum(leaf.size for leaf in jax.tree.leaves({**params, BATCH_STATS: {}})),
        lambda: jax.block_until_ready(measuring(params, None, *inputs)),
        lambda: jax.block_until_ready(update(state, *inputs)),
    )


def _can(model: Can, motion: np.ndarray, appearance: np.ndarray) -> _Contender:
    def values(params: Params, key: jax.Array | None, *inputs: jax.Array) -> jax.Array:
        return model.run_windows(params, *inputs, dropout_key=key).values

    return _jax(model, jax.jit(model.init)(jax.random.key(0)), values, motion, appearance)


def _clip_models(model: ClipModel, has_pytorch: bool) -> dict[str, _Contender]:
    """Returns the model and its twin, on the same random weights."""
    rng = np.random.default_rng(0)

    def drawn(path: Any, like: Any) -> np.ndarray:
        if path[-1].key == "kernel":
            return rng.standard_normal(like.shape, np.float32) / float(np.prod(like.shape[:-1])) ** 0.5
        return np.full(like.shape, path[-1].key in ("scale", "variance"), np.float32)

    def values(params: Params, key: jax.Array | None, clips: jax.Array) -> jax.Array:
        training = None if key is None else Training(jax.random.split(key, len(clips)), lambda x: x.mean(0))
        return model.run_network(params, clips, training)[0]

    # Compiling `init` would take longer than the timing.
    params = jax.tree.map_with_path(drawn, jax.eval_shape(model.init, jax.random.key(0)))
    shape = (_CLIPS.value, model.frames + model.takes_differences, model.crop.size, model.crop.size, 3)
    clips = rng.standard_normal(shape, np.float32)
    contenders = {model.name: _jax(model, params, values, clips)}
    if has_pytorch:
        import pytorch_twins

        contenders[f"PyTorch {model.name}"] = pytorch_twins.contender(model, params, clips)
    return contenders


def _time(contenders: dict[str, _Contender]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Returns each one's median seconds for a forward pass and for a training step, and its output before training."""
    clock = time.perf_counter if _CLOCK.value == "wall" else time.process_time
    times_s = np.zeros((_ROUNDS.value + 1, len(contenders), 2))
    outputs: dict[str, Any] = {}
    for records in tqdm.tqdm(times_s, desc="Rounds"):
        for record, (name, (_, forward, step)) in zip(records, contenders.items(), strict=True):
            start = clock()
            outputs.setdefault(name, forward())
            between = clock()
            step()
            record[:] = between - start, clock() - between
    # The first round compiled.
    return dict(zip(contenders, np.median(times_s[1:], 0), strict=True)), outputs


def _report_cans(names: list[str], has_pytorch: bool) -> None:
    frames = _WINDOWS.value * _DEPTH
    inputs = np.random.default_rng(0).standard_normal((2, _WINDOWS.value, _DEPTH, _SIZE, _SIZE, 3), np.float32)
    contenders = {name: _can(Can(name=name), *inputs) for name in names}
    if "ts_can" in contenders:
        every_frame = Can(name="ts_can", preprocessing=Preprocessing(average_appearance=False))
        contenders[_EVERY_FRAME] = _can(every_frame, *inputs)
        if has_pytorch:
            import pytorch_twins

            contenders[_PYTORCH] = pytorch_twins.ts_can(*inputs)
    medians_s, _ = _time(contenders)

    print(f"\n{frames} frames a batch")
    print("\n| Model | Parameters | Forward, ms a frame | Training, frames a second |\n|---|---|---|---|")
    for name, (forward_s, step_s) in medians_s.items():
        print(f"| {name} | {contenders[name][0]:,} | {1000 * forward_s / frames:.2f} | {frames / step_s:.0f} |")
    if _PYTORCH in medians_s:
        print()
        for name in ("ts_can", _EVERY_FRAME):
            forward, training = medians_s[_PYTORCH] / medians_s[name]
            print(f"{name}: {forward:.2f} times PyTorch's speed forward, {training:.2f} times in training")


def _report_clip_models(names: list[str], has_pytorch: bool) -> None:
    rows = []
    for name in names:
        model = get_model(name)
        assert isinstance(model, ClipModel)
        contenders = _clip_models(model, has_pytorch)
        medians_s, outputs = _time(contenders)
        ours_s = medians_s[name]
        cells = [f"{seconds:.2f}" for seconds in ours_s]
        if has_pytorch:
            theirs_s, theirs = medians_s[f"PyTorch {name}"], outputs[f"PyTorch {name}"]
            if not np.abs(outputs[name] - theirs).max() <= 1e-3 * theirs.std():
                raise RuntimeError(f"{name} and its twin disagree, so their times cannot be compared")
            cells = [f"{a:.2f} ({b:.2f}), {b / a:.2f} times" for a, b in zip(ours_s, theirs_s, strict=True)]
        size = f"{_CLIPS.value} x {model.frames} x {model.crop.size} px"
        rows.append(f"| {name} | {contenders[name][0]:,} | {size} | {' | '.join(cells)} |")
    unit = "s (PyTorch's), and speed" if has_pytorch else "s"
    print(f"\n| Model | Parameters | Batch | Forward, {unit} | Training step, {unit} |\n|---|---|---|---|---|")
    print(*rows, sep="\n")


def run() -> None:
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, {os.cpu_count()} cores")
    if has_pytorch := bool(importlib.util.find_spec("torch")):
        import torch

        print(f"PyTorch {torch.__version__} on the CPU, {torch.get_num_threads()} threads")
    else:
        print("PyTorch is not installed, so it is left out.", file=sys.stderr)
    if cans := [name for name in _MODELS.value if name in CAN_NAMES]:
        _report_cans(cans, has_pytorch)
    if others := [name for name in _MODELS.value if name in TOOLBOX_MODELS]:
        _report_clip_models(others, has_pytorch)


if __name__ == "__main__":
    run_script(run)
