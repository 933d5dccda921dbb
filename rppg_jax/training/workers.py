"""Making batches in Grain's worker processes.

Each recording belongs to one worker, so it is read and cached once however many there are. A batch therefore comes from
several workers, which write their windows straight into memory that they share with the training process.
"""

import contextlib
import dataclasses
import math
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from multiprocessing import resource_tracker
from typing import Any, Protocol

import grain
import jax
import numpy as np
import threadpoolctl

from rppg_jax.errors import InputError

_IN_USE = 2  # The batch that was last drawn, and the one before, which a device may still be reading.
_WINDOWS_A_JOB = 16  # Enough to even out the workers' shares, and to outweigh the cost of reporting back.
_ALIGNMENT = 64
_CLOSED = -1


class Divisible(Protocol):
    """Examples that come from numbered recordings. It must pickle."""

    def __call__(self, index: int) -> dict[str, Any]: ...

    def source(self, index: int) -> int: ...

    def divide_cache(self, parts: int) -> None: ...


def default_count() -> int:
    """Returns none on a CPU, whose cores the network needs, and else one for every four cores, up to eight."""
    return 0 if jax.default_backend() == "cpu" else min((os.cpu_count() or 1) // 4, 8)


@dataclasses.dataclass
class _Ring:
    """A file that every process maps: the number of the first batch that must wait, then room for `slots` batches."""

    layout: list[tuple[tuple[int, ...], np.dtype]]
    slots: int
    path: str = ""

    def offsets(self) -> list[int]:
        sizes = (self.slots * math.prod(shape) * dtype.itemsize for shape, dtype in self.layout)
        return np.cumsum([_ALIGNMENT, *(size + -size % _ALIGNMENT for size in sizes)]).tolist()

    def open(self) -> tuple[np.ndarray, list[np.ndarray]]:
        memory, places = np.memmap(self.path, np.uint8, "r+"), zip(self.layout, self.offsets(), strict=False)
        arrays: list[np.ndarray] = [np.ndarray((self.slots, *shape), kind, memory, at) for (shape, kind), at in places]
        return np.ndarray((), np.int64, memory), arrays


@dataclasses.dataclass
class _Filler:
    """Job `j` is worker `j % count`'s part of round `j // count`, which is how Grain deals jobs out."""

    windows: Divisible
    indices: Callable[[int], Sequence[int]]
    ring: _Ring
    numbers: range
    per_round: int
    count: int
    opened: tuple[np.ndarray, list[np.ndarray]] | None = None

    def __call__(self, job: int) -> int:
        turn, worker = divmod(job, self.count)
        limit, arrays = self.opened = self.opened or self.ring.open()
        for number in self.numbers[turn * self.per_round :][: self.per_round]:
            while number >= limit:
                if limit == _CLOSED:
                    return job
                time.sleep(0.005)
            for row, index in enumerate(self.indices(number)):
                if self.windows.source(index) % self.count == worker:
                    _write(arrays, number % self.ring.slots, row, self.windows(index))
        return job


def _write(arrays: Sequence[np.ndarray], slot: int, row: int, example: dict[str, Any]) -> None:
    for array, values in zip(arrays, jax.tree.leaves(example), strict=True):
        if np.shape(values) != array.shape[2:]:
            raise ValueError(f"an example's shapes must not vary, but {array.shape[2:]} became {np.shape(values)}")
        array[slot, row] = values


def examples(
    windows: Divisible, indices: Callable[[int], Sequence[int]], numbers: range, count: int
) -> Generator[dict[str, Any], None, None]:
    """Yields the stacked examples at `indices(number)`. Their arrays are overwritten once two more have been drawn."""
    first = indices(numbers.start)
    leaves, structure = jax.tree.flatten(windows(first[0]))
    layout = [((len(first), *np.shape(x)), np.asarray(x).dtype) for x in leaves]
    per_round = math.ceil(_WINDOWS_A_JOB * count / len(first))
    ring = _Ring(layout, _IN_USE + 2 * per_round)
    windows.divide_cache(count)
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(contextlib.ExitStack())
        ring.path = file.enter_context(_shared_file(ring.offsets()[-1]))
        limit, arrays = ring.open()
        limit[...] = numbers.start + per_round
        jobs = grain.MapDataset.range(math.ceil(len(numbers) / per_round) * count)
        dataset = jobs.map(_Filler(windows, indices, ring, numbers, per_round, count)).to_iter_dataset(
            grain.ReadOptions(0, 0)
        )
        options = grain.MultiprocessingOptions(num_workers=count, per_worker_buffer_size=3)
        with _sigterm_blocked():
            done = iter(dataset.mp_prefetch(options, worker_init_fn=_start_worker))
            stack.callback(done.close)
            stack.callback(limit.fill, _CLOSED)
            for _ in range(count):
                next(done)
        # Every worker has mapped it now, and without a name it cannot outlive a run that is killed.
        file.close()
        for drawn, number in enumerate(numbers):
            limit[...] = number + 1 - _IN_USE + ring.slots
            if drawn and not drawn % per_round:
                for _ in range(count):
                    next(done)
            yield jax.tree.unflatten(structure, [array[number % ring.slots] for array in arrays])


@contextlib.contextmanager
def _shared_file(size: int) -> Iterator[str]:
    # A container's /dev/shm is often tiny, and running out of it is a crash and not an error.
    for folder in ("/dev/shm", tempfile.gettempdir()):
        if os.access(folder, os.W_OK) and shutil.disk_usage(folder).free > size:
            with tempfile.NamedTemporaryFile(dir=folder, prefix="rppg-jax-") as file:
                file.truncate(size)
                yield file.name
            return
    raise InputError(f"{folder}: has no room for the workers' {size / 1e9:.1f} GB of batches; free some, or use none")


@contextlib.contextmanager
def _sigterm_blocked() -> Iterator[None]:
    """Workers that start within the block inherit this, and so outlive a signal to the whole job until it has saved."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Starting it unblocks the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(index: int, count: int) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    jax.config.update("jax_platforms", "cpu")  # The accelerators are the training process's.
    threadpoolctl.threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
