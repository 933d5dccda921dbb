"""Compiling a network for measuring, so that on a CPU each call reuses the memory of the last."""

from collections.abc import Callable, Mapping
from typing import Any

import jax

from rppg_jax import runtime

# glibc returns any larger allocation to the system, and the next call then pays a page fault for every 4 KiB of it.
_HEAP_BYTES = 31 << 20


def compile_for(function: Callable[..., Any], options: Mapping[str, Any], *arguments: Any) -> Callable[..., Any]:
    """Returns `function` compiled for arguments like these, which may be `jax.ShapeDtypeStruct`s."""
    traced = jax.jit(function).trace(*arguments)
    # XLA gives a larger array a heap of its own, which wastes memory, and prints a warning for each.
    if _largest_bytes(traced.jaxpr) <= _HEAP_BYTES:
        options = {**options, **runtime.usable_options({"xla_multiheap_size_constraint_per_heap": _HEAP_BYTES})}
    return traced.lower().compile(dict(options))


def _largest_bytes(program: Any) -> int:
    sizes = [x.aval.size * x.aval.dtype.itemsize for step in program.eqns for x in step.outvars]
    inner = [x for step in program.eqns for x in step.params.values() if hasattr(x, "eqns")]
    return max([0, *sizes, *map(_largest_bytes, inner)])
