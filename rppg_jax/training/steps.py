"""The pmapped update and evaluation, and moving state on and off the devices."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from rppg_jax import runtime
from rppg_jax.models.base import Params
from rppg_jax.training.config import TrainConfig
from rppg_jax.training.loader import Batch

_AXIS = "devices"

Totals = dict[str, Any]
"""For each metric, its sum and its count over the whole batch, as an array of two."""


class State(NamedTuple):
    """All that changes in training. With the step, it decides the rest of the run."""

    params: Params
    optimizer: optax.OptState


def make_update(
    config: TrainConfig, optimizer: optax.GradientTransformation
) -> Callable[[State, Batch], tuple[State, Totals]]:
    """Returns the update, from replicated state and this host's batch to replicated state and totals."""

    def update(state: State, batch: Batch) -> tuple[State, Totals]:
        def share_of_loss(params: Params, part: Batch) -> tuple[jax.Array, Totals]:
            metrics = _per_example(config, params, part, training=True)
            return metrics["loss"].sum() / len(batch["index"]), _totals(metrics, part["weight"])

        differentiate = functools.partial(jax.grad(share_of_loss, has_aux=True), state.params)
        gradients, totals = _add_up(differentiate, batch, config.microbatch)
        gradients = jax.lax.pmean(gradients, _AXIS)
        changes, optimizer_state = optimizer.update(gradients, state.optimizer, state.params)
        norm = jnp.sqrt(sum(jnp.vdot(x, x) for x in jax.tree.leaves(gradients)))
        totals = {**jax.lax.psum(totals, _AXIS), "gradient_norm": jnp.stack([norm, 1.0])}
        return State(optax.apply_updates(state.params, changes), optimizer_state), totals

    mapped = _pmap(update, donate=(0,))
    return lambda state, batch: mapped(state, _by_device(batch))


def make_evaluate(config: TrainConfig) -> Callable[[Params, Batch], Totals]:
    """Returns the evaluation, from replicated parameters and this host's batch to replicated totals."""

    def evaluate(params: Params, batch: Batch) -> Totals:
        def measure(part: Batch) -> Totals:
            return _totals(_per_example(config, params, part, training=False), part["weight"])

        return jax.lax.psum(_add_up(measure, batch, config.microbatch), _AXIS)

    mapped = _pmap(evaluate, donate=())
    return lambda params, batch: mapped(params, _by_device(batch))


def means(totals: Iterable[Totals]) -> dict[str, float]:
    """Averages unreplicated totals. A metric that applied to no example is left out."""
    summed = jax.tree.map(lambda *pairs: np.sum(pairs, axis=0, dtype=np.float64), *totals)
    return {name: float(total / count) for name, (total, count) in summed.items() if count}


def replicate(tree: Any) -> Any:
    """Puts a copy on each of this host's devices, along a new first axis."""
    count = jax.local_device_count()
    return jax.pmap(lambda x: x)(jax.tree.map(lambda x: np.broadcast_to(x, (count, *np.shape(x))), tree))


def unreplicate(tree: Any) -> Any:
    """Returns the first device's copy as NumPy arrays."""
    return jax.tree.map(lambda x: np.array(x.addressable_shards[0].data).reshape(x.shape[1:]), tree)


def _per_example(config: TrainConfig, params: Params, batch: Batch, *, training: bool) -> dict[str, jax.Array]:
    stream = jax.random.fold_in(jax.random.key(config.seed), 1 if training else 2)

    def one(example: dict[str, jax.Array], index: jax.Array) -> dict[str, jax.Array]:
        key = jax.random.fold_in(stream, index)
        loss, metrics = config.model.loss(params, example, key, training=training, dtype=jnp.dtype(config.dtype))
        return {name: jnp.asarray(value, jnp.float32).reshape(()) for name, value in {**metrics, "loss": loss}.items()}

    return jax.vmap(one)(batch["example"], batch["index"])


def _totals(metrics: dict[str, jax.Array], weight: jax.Array) -> Totals:
    totals = {}
    for name, values in metrics.items():
        counted = (weight > 0) if name == "loss" else (weight > 0) & ~jnp.isnan(values)
        totals[name] = jnp.stack([jnp.where(counted, values, 0).sum(), counted.sum(dtype=jnp.float32)])
    return totals


def _add_up(function: Callable[[Batch], Any], batch: Batch, microbatch: int | None) -> Any:
    """Sums a function's results over equal parts of a device's batch, one after another."""
    count = len(batch["index"])
    size = max(size for size in range(1, (microbatch or count) + 1) if count % size == 0)
    if size == count:
        return function(batch)
    parts = jax.tree.map(lambda x: x.reshape(-1, size, *x.shape[1:]), batch)
    function = jax.jit(function)  # Traced once for its shapes and the loop.
    shapes = jax.eval_shape(function, jax.tree.map(lambda x: x[0], parts))
    zeros = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    return jax.lax.scan(lambda total, part: (jax.tree.map(jnp.add, total, function(part)), None), zeros, parts)[0]


def _pmap(function: Callable[..., Any], *, donate: tuple[int, ...]) -> Callable[..., Any]:
    options = runtime.compiler_options()
    # pmap takes no compiler options, but a jit around it does. Across hosts only pmap itself joins the shards.
    if options and jax.process_count() == 1:
        return jax.jit(jax.pmap(function, _AXIS), donate_argnums=donate, compiler_options=options)
    return jax.pmap(function, _AXIS, donate_argnums=donate)


def _by_device(batch: Batch) -> Batch:
    return jax.tree.map(lambda x: x.reshape(jax.local_device_count(), -1, *x.shape[1:]), batch)
