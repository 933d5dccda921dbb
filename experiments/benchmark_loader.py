"""Windows that the training loader makes: in a CPU-second on its thread, and in a second with workers.

python experiments/benchmark_loader.py
python experiments/benchmark_loader.py --configs=patch_can --dataset=synthetic/patch_can --data_dir=DATA/tfds
"""

import contextlib
import dataclasses
import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from absl import flags

from rppg_jax.cli.script import run_script
from rppg_jax.clip import WHITE, Clip, Crop
from rppg_jax.recording import Recording, Reference

_CONFIGS = flags.DEFINE_list("configs", "patch_can_synthetic,mtts_can_paper,ts_can_toolbox", "Named experiments.")
_WORKERS = flags.DEFINE_list("workers", "1,2", "Numbers of worker processes to time.")
_DATASET = flags.DEFINE_string("dataset", None, "Prepared NAME/CONFIG. Default: noise, 20 s a recording.")
_DATA_DIR = flags.DEFINE_string("data_dir", None, "Where it was prepared.")
_RECORDINGS = flags.DEFINE_integer("recordings", 16, "How many to use.", lower_bound=1)
_FRAME_RATE_HZ = flags.DEFINE_float("frame_rate_hz", 30.0, "Of the noise.", lower_bound=5)
_SECONDS = flags.DEFINE_float("seconds", 4.0, "For each figure.", lower_bound=0.01)


@dataclasses.dataclass(frozen=True)
class Noise(Sequence[Recording]):
    """Random pixels with a pulse and a breath beside them, made when they are asked for."""

    crops: tuple[Crop, ...]
    frame_rate_hz: float
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        rng, times_s = np.random.default_rng(range(self.length)[index]), np.arange(0, 20, 1 / self.frame_rate_hz)
        shapes = {crop: (len(times_s), crop.size, crop.size, 3) for crop in self.crops}
        crops = {crop: rng.integers(WHITE, size=shape, dtype=np.uint16) for crop, shape in shapes.items()}
        found = np.ones(len(times_s), bool)
        clip = Clip(str(index), times_s, crops, found, np.ones((len(times_s), 4), np.float32))
        waves = (Reference(times_s, np.sin(2 * np.pi * hz * times_s).astype(np.float32), found) for hz in (1.2, 0.25))
        return Recording(clip, str(index), "rest", {"exact_rates": "true"}, *waves)


def windows_per_s(data: Any, batch_size: int, clock: Callable[[], float], **options: int) -> float:
    """Times batches after a first epoch, in which workers start and read their recordings."""
    from rppg_jax.training import loader

    with contextlib.closing(loader.batches(data.training, 10**9, batch_size, **options)) as batches:
        for _ in itertools.islice(batches, data.per_epoch // batch_size + 8):
            pass
        count, started_s = 0, clock()
        while (elapsed_s := clock() - started_s) < _SECONDS.value:
            count += len(next(batches)["index"])
    return count / elapsed_s


def run() -> None:
    import rppg_datasets
    from rppg_jax.training import get_config
    from rppg_jax.training.data import prepare_data

    counts = [*map(int, _WORKERS.value)]
    header = ["Config", "Windows a CPU-second", *(f"A second, workers={count}" for count in counts)]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for name in _CONFIGS.value:
        config = get_config(name)
        recordings: Sequence[Recording] = Noise(config.model.crops, _FRAME_RATE_HZ.value, _RECORDINGS.value)
        if _DATASET.value:
            recordings = rppg_datasets.load(_DATASET.value, data_dir=_DATA_DIR.value)[: _RECORDINGS.value]
        data = prepare_data(config, recordings, (), progress=False)
        rates = [windows_per_s(data, config.batch_size, time.process_time)]
        rates += [windows_per_s(data, config.batch_size, time.perf_counter, processes=count) for count in counts]
        print(f"| `{name}` | {' | '.join(f'{rate:.0f}' for rate in rates)} |", flush=True)


if __name__ == "__main__":
    run_script(run)
