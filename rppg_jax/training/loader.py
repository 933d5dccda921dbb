"""Batches of windows, on Grain.

Window i of a run is a pure function of the seed, the recordings and i. Resuming is therefore starting at a later
index, and a host's shard is every n-th window, so the global batch is the same on any number of hosts.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Generator, Sequence
from typing import Any

import grain
import numpy as np

from rppg_jax.clip import WHITE
from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.models.base import Excerpt
from rppg_jax.models.compact import PACKED, CompactModel, is_compact
from rppg_jax.recording import Reference
from rppg_jax.training import packing
from rppg_jax.training.recordings import RecordingCache, Stretch

Batch = dict[str, Any]
"""`example`: the model's arrays, stacked. `index`: (batch,) each window's place in the run. `weight`: (batch,) 1, or
0 for padding."""


class TrainingWindows:
    """An endless, shuffled series of augmented examples.

    Attributes:
        per_epoch: Windows in one pass: for each span, as many as it takes to cover it.
    """

    def __init__(self, cache: RecordingCache, stretches: Sequence[Stretch], seed: int) -> None:
        self._cache = cache
        self._stretches = stretches
        self._seed = seed
        self._counts = np.array([math.ceil(stretch.lengths - 0.05) for stretch in stretches])
        self._order = functools.lru_cache(maxsize=2)(self._epoch_order)
        self.per_epoch = int(self._counts.sum())

    def __call__(self, index: int) -> dict[str, np.ndarray]:
        epoch, turn = divmod(index, self.per_epoch)
        stretch = self._stretches[self._order(epoch)[turn]]
        rng = np.random.default_rng([self._seed, 1, index])
        config = self._cache.config
        low, high = config.speed[0], max(min(config.speed[1], stretch.lengths), config.speed[0])
        speed = low * (high / low) ** rng.random()
        place, flip = rng.random(), config.flip and rng.random() < 0.5
        steps = np.arange(self._cache.model.excerpt_samples, dtype=float)
        if config.sway and rng.random() < 0.5:
            steps = _sway(steps, rng.uniform(0, config.sway), rng)
        return _example(self._cache, stretch, place, speed, steps, flip, rng)

    def _epoch_order(self, epoch: int) -> np.ndarray:
        """Deals the recordings into groups that fit the cache, and shuffles each group's windows."""
        rng = np.random.default_rng([self._seed, 0, epoch])
        members: dict[int, list[int]] = {}
        for number, stretch in enumerate(self._stretches):
            members.setdefault(stretch.recording, []).append(number)
        recordings = list(members.values())
        sizes = [self._stretches[numbers[0]].nbytes for numbers in recordings]
        # Groups of about equal size, so that the last is not a few recordings on their own.
        target = sum(sizes) / max(math.ceil(sum(sizes) / self._cache.budget_bytes), 1)
        groups: list[list[int]] = [[]]
        filled = 0
        for pick in rng.permutation(len(recordings)):
            if filled and (filled >= target or filled + sizes[pick] > self._cache.budget_bytes):
                groups.append([])
                filled = 0
            groups[-1] += recordings[pick]
            filled += sizes[pick]
        return np.concatenate([rng.permutation(np.repeat(group, self._counts[group])) for group in groups])


class ValidationWindows:
    """Examples spread evenly over every span, in order and not augmented."""

    def __init__(self, cache: RecordingCache, stretches: Sequence[Stretch]) -> None:
        self._cache = cache
        self._places = [
            (stretch, place) for stretch in stretches for place in np.linspace(0, 1, max(round(stretch.lengths), 1))
        ]

    def __len__(self) -> int:
        return len(self._places)

    def __call__(self, index: int) -> dict[str, np.ndarray]:
        stretch, place = self._places[index]
        steps = np.arange(self._cache.model.excerpt_samples)
        return _example(self._cache, stretch, place, 1.0, steps, False, None)


def batches(
    windows: Callable[[int], dict[str, np.ndarray]],
    count: int,
    batch_size: int,
    *,
    first_batch: int = 0,
    host: int = 0,
    hosts: int = 1,
) -> Generator[Batch, None, None]:
    """Yields this host's share of each batch, prepared ahead in a thread.

    Args:
        windows: Gives the example at an index.
        count: How many windows there are. The last batch is filled up with windows of weight 0.
        batch_size: Over all hosts. It is filled up to a multiple of `hosts` in the same way.
        first_batch: Where to resume.
        host: Which shard to give.
        hosts: Number of shards.
    """
    slots = batch_size + -batch_size % hosts

    def element(slot: int) -> Batch:
        number, place = divmod(slot, slots)
        index = number * batch_size + min(place, batch_size - 1)
        real = place < batch_size and index < count
        return {"example": windows(min(index, count - 1)), "index": np.uint32(index), "weight": np.float32(real)}

    start, stop = first_batch * slots + host, math.ceil(count / batch_size) * slots
    if start >= stop:
        return
    dataset = grain.MapDataset.range(start, stop, hosts).map(element).batch(slots // hosts)
    # One thread reads in order, which the cache relies on.
    ahead = dataset.to_iter_dataset(grain.ReadOptions(num_threads=1, prefetch_buffer_size=3))
    with contextlib.closing(iter(ahead)) as iterator:
        yield from iterator


def _sway(steps: np.ndarray, depth: float, rng: np.random.Generator) -> np.ndarray:
    """Spaces even steps unevenly, keeping the first and the last."""
    pace = 1 + depth * np.sin(2 * np.pi * (rng.uniform(0.05, 0.2) * steps / SAMPLE_RATE_HZ + rng.random()))
    moved = np.cumsum(pace) - pace[0]
    return moved * steps[-1] / moved[-1]


def _example(
    cache: RecordingCache,
    stretch: Stretch,
    place: float,
    speed: float,
    steps: np.ndarray,
    flip: bool,
    rng: np.random.Generator | None,
) -> dict[str, Any]:
    held = cache[stretch.recording]
    span, recording = held.spans[stretch.span], held.recording
    frames_s = span.clip.times_s[span.start : span.stop]
    # Windows start on a frame, as when measuring: a start between frames would smooth every sample.
    starts = max(int(np.searchsorted(frames_s, span.last_s - cache.window_s * speed + 1e-3)), 1)
    start_s = frames_s[min(int(place * starts), starts - 1)]
    times_s = start_s + steps * (speed / SAMPLE_RATE_HZ)
    references = (*_at(recording.pulse, times_s), *_at(recording.breathing, times_s))
    rest = (*references, recording.attributes, times_s, speed, held.summaries[stretch.span])
    model = cache.model
    if not (isinstance(model, CompactModel) and is_compact(model)):
        crops = {crop: span.sample(crop, times_s) for crop in model.crops}
        if flip:
            crops = {crop: _mirror(values) for crop, values in crops.items()}
        return model.example(Excerpt(crops, *rest), rng)

    training = rng is not None
    capacity = packing.frames_needed(len(steps), max(cache.config.speed[1], 1.0) if training else 1.0)
    packed = packing.pack(span, model.crops, times_s, capacity)
    if training and cache.config.flip:
        packed["flip"] = np.array(flip)
    firsts = (frames[packed["below"][:1]] * np.float32(1 / WHITE) for frames in packed["frames"])
    return {**model.draw(Excerpt(dict(zip(model.crops, firsts, strict=True)), *rest), rng), PACKED: packed}


def _mirror(frames: np.ndarray) -> np.ndarray:
    # Gathering whole pixels is several times faster than copying a reversed view three floats at a time.
    return np.take(frames, np.arange(frames.shape[2])[::-1], axis=2)


def _at(reference: Reference | None, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if reference is None:
        return np.zeros(len(times_s), np.float32), np.zeros(len(times_s), bool)
    return reference.at(times_s)
