"""Fitting one denoiser to signals in memory, for studies that compare dozens of them on one encoder.

The common loop would compile, read and checkpoint again for each. Here heads of one shape share a compiled step.
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
import optax

from rppg_jax.errors import InputError
from rppg_jax.models.base import Params
from rppg_jax.models.config import OptimizerConfig, TrainConfig
from rppg_jax.models.distraction.heads import Head, cut
from rppg_jax.training.loop import DivergedError
from rppg_jax.training.optimizers import make_optimizer

_LEAST_GAIN = 0.003
_AVERAGED_STEPS = 50
_MOST_CHECKED = 512

Curve = list[tuple[int, float]]
"""The step and the validation loss of each check."""


def fit_head(head: Head, spans: Sequence[np.ndarray], config: TrainConfig) -> Params:
    """Returns a head's trained parameters.

    Args:
        head: What to train.
        spans: Each (samples, 6), as `Head.loss` takes them. Those too short for a window cannot be used.
        config: Its optimizer, batch size, steps or epochs, seed and `data.speed` apply.
    """
    ((step, params),) = collections.deque(_updates(head, spans, config), maxlen=1)
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(params)):
        raise _diverged(head, step)
    return params


def fit_head_patiently(
    head: Head, spans: Sequence[np.ndarray], validation: Sequence[np.ndarray], config: TrainConfig, patience: int
) -> tuple[Params, Curve]:
    """Trains as `fit_head` does, until `patience` checks in a row fail to lower the loss on `validation` by 0.3%.

    There is a check every `config.checkpoint_every` steps. It takes a running average of the weights, since at a
    constant learning rate one step's loss is mostly luck. Returns the best of those averages, and every check.
    """
    windows = np.stack(
        [
            rows[start : start + head.extent : head.stride]
            for rows in _usable(head, validation, 1.0, "validation")
            for start in range(0, len(rows) - head.extent + 1, head.extent)
        ]
    )
    windows = windows[:: math.ceil(len(windows) / _MOST_CHECKED)]
    curve: Curve = []
    average = best = None
    lowest, waited, last = math.inf, 0, _steps(head, spans, config)
    for step, params in _updates(head, spans, config):
        average = _blend(params if average is None else average, params, max(1 / step, 1 / _AVERAGED_STEPS))
        if step % config.checkpoint_every and step < last:
            continue
        loss = float(_loss(dataclasses.replace(head, stride=1), average, windows))
        if not math.isfinite(loss):
            raise _diverged(head, step)
        curve.append((step, loss))
        waited = 0 if loss < lowest * (1 - _LEAST_GAIN) else waited + 1
        if loss < lowest:
            lowest, best = loss, average
        if waited == patience:
            break
    assert best is not None
    return best, curve


_blend = jax.jit(lambda old, new, share: optax.incremental_update(new, old, share))
_loss = jax.jit(Head.loss, static_argnums=0)


def _diverged(head: Head, step: int) -> DivergedError:
    return DivergedError(f"the {head.kind} is not finite after {step} steps; lower its learning rate")


def _usable(head: Head, spans: Sequence[np.ndarray], speed: float, part: str) -> list[np.ndarray]:
    usable = [rows for rows in spans if len(rows) - 1 >= (head.extent - 1) * speed and rows[:, 5].any()]
    if not usable:
        raise InputError(f"no {part} recording has {head.extent} unbroken samples and a reference; use shorter windows")
    return usable


def _steps(head: Head, spans: Sequence[np.ndarray], config: TrainConfig) -> int:
    if config.steps:
        return config.steps
    samples = sum(map(len, _usable(head, spans, config.data.speed[0], "training")))
    return math.ceil(config.epochs * samples / head.extent / config.batch_size)


def _updates(head: Head, spans: Sequence[np.ndarray], config: TrainConfig) -> Iterator[tuple[int, Params]]:
    """Yields each step's number and parameters, whose memory the next step takes over."""
    low, high = config.data.speed
    steps, spans = _steps(head, spans, config), _usable(head, spans, low, "training")
    rows, lengths = np.concatenate(spans), np.array([len(span) for span in spans])
    firsts, shares = np.cumsum(lengths) - lengths, lengths / lengths.sum()
    begin, update = _compiled(dataclasses.replace(head, stride=1), config.optimizer, steps)
    state, rng = begin(jax.random.key(config.seed)), np.random.default_rng(config.seed)
    for step in range(1, steps + 1):
        chosen = rng.choice(len(spans), config.batch_size, p=shares)
        room = lengths[chosen] - 1
        speeds = low * (np.minimum(high, room / (head.extent - 1)) / low) ** rng.random(len(chosen))
        starts = firsts[chosen] + np.floor(rng.random(len(chosen)) * (room - speeds * (head.extent - 1) + 1e-6))
        state = update(*state, cut(rows, starts[:, None] + np.outer(speeds, np.arange(0, head.extent, head.stride))))
        yield step, state[0]


@functools.lru_cache(maxsize=8)
def _compiled(head: Head, config: OptimizerConfig, steps: int) -> tuple[Callable, Callable]:
    optimizer = make_optimizer(config, steps)

    def begin(key: jax.Array) -> tuple[Params, optax.OptState]:
        params = head.init(key)
        return params, optimizer.init(params)

    def update(params: Params, state: optax.OptState, windows: jax.Array) -> tuple[optax.Params, optax.OptState]:
        changes, state = optimizer.update(jax.grad(head.loss)(params, windows), state, params)
        return optax.apply_updates(params, changes), state

    # Without `runtime.compiler_options`, which help convolutions but slow these products.
    return jax.jit(begin), jax.jit(update, donate_argnums=(0, 1))
