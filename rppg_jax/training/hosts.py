"""What the hosts of one run tell each other. Every host must call these in the same order; one alone needs no setup."""

import contextlib
import hashlib
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.experimental.compilation_cache import compilation_cache

from rppg_jax.errors import InputError
from rppg_jax.files import is_address
from rppg_jax.parsing import one_line, parsing
from rppg_jax.weights.card import CARD_FILE, COPIES, REMEDY, read_card
from rppg_jax.weights.store import PARAMS_FILE


def drop_own_compilation_cache() -> None:
    """Turns JAX's compilation cache off among several hosts, unless it is in a bucket.

    Only process 0 writes to it. With a folder on each host, that one would later load a program while the others
    compile it, and on GPUs they wait for it to join in.
    """
    folder = jax.config.values["jax_compilation_cache_dir"]
    if jax.process_count() > 1 and folder and not is_address(folder):
        print(f"Not using the compilation cache {folder}: hosts can share one only in a bucket", file=sys.stderr)
        jax.config.update("jax_compilation_cache_dir", None)
        compilation_cache.reset_cache()


def gather(value: Any) -> list[Any]:
    """Returns every host's JSON value, in the order of the hosts."""
    if jax.process_count() == 1:
        return [value]
    text = json.dumps(value).encode()
    longest = int(multihost_utils.process_allgather(np.int32(len(text))).max())
    # Each new length is compiled, so few are used.
    padded = np.frombuffer(text.ljust(max(1 << longest.bit_length(), 1024)), np.uint8)
    return [json.loads(row.tobytes()) for row in multihost_utils.process_allgather(padded)]


def broadcast(tree: Any, source: int) -> Any:
    """Returns the arrays of host `source`. The others give arrays of the same shapes and types."""
    if jax.process_count() == 1:
        return tree
    shared = multihost_utils.broadcast_one_to_all(tree, is_source=jax.process_index() == source)
    return jax.tree.map(lambda received, own: np.asarray(received, own.dtype), shared, tree)


@contextlib.contextmanager
def together() -> Iterator[None]:
    """Waits for every host to finish the block. If it fails on one it fails on all, so that none waits for ever."""
    try:
        yield
    except Exception as error:
        gather(one_line(error) or type(error).__name__)
        raise
    for host, problem in enumerate(gather(None)):
        if problem:
            raise InputError(f"host {host} stopped: {problem}")


def check_same(value: Any, what: str, remedy: str) -> None:
    """Refuses to go on unless every host has the same JSON value."""
    digests = gather(hashlib.sha256(json.dumps(value).encode()).hexdigest())
    if others := [host for host, digest in enumerate(digests) if digest != digests[0]]:
        raise InputError(f"host {others[0]} has other {what} than host 0; {remedy}")


@contextlib.contextmanager
def sharing(source: str | None) -> Iterator[None]:
    """Lets every host read the weights at `source` within the block, if any one can. The most trained copy wins."""
    if source is None or source in COPIES or jax.process_count() == 1:
        yield
        return
    files: dict[str, np.ndarray] = {}
    try:
        card = read_card(source)
        with parsing(card.folder, REMEDY):
            files = {x: np.frombuffer((card.folder / x).read_bytes(), np.uint8) for x in (CARD_FILE, PARAMS_FILE)}
        step = card.provenance.get("step")
        offer = {"step": step if type(step) is int else 0, "sizes": {name: len(x) for name, x in files.items()}}
    except (InputError, OSError) as error:
        offer = {"step": -1, "problem": str(error)}
    holder, best = max(enumerate(gather(offer)), key=lambda pair: pair[1]["step"])
    if "problem" in best:
        raise InputError(f"{best['problem']} (no other host has it either)")
    if holder != jax.process_index():
        files = {name: np.zeros(size, np.uint8) for name, size in best["sizes"].items()}
    with tempfile.TemporaryDirectory() as folder:
        for name, data in broadcast(files, holder).items():
            Path(folder, name).write_bytes(data.tobytes())
        COPIES[source] = Path(folder)
        try:
            yield
        finally:
            del COPIES[source]
