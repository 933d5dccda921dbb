"""Frames a second from the synthesizer on all cores: rendered, through a codec, tracked and cropped."""

import time

import joblib
from absl import flags

from rppg_jax.cli.script import run_script
from rppg_jax.clip import BODY, FACE
from rppg_jax.synthetic.dataset import SyntheticSet

_FACES_DIR = flags.DEFINE_string("faces_dir", None, "Folder of photographs; without it faces are drawn.")
_CLIPS = flags.DEFINE_integer("clips", 40, "Clips of 10 s.", lower_bound=1)
_SIZE = flags.DEFINE_integer("size", 128, "Side of the frames in pixels.")


def make(source: SyntheticSet, index: int, size: int) -> int:
    return len(source.recording("test", index, duration_s=10, crops=(FACE, BODY), size=size).clip.times_s)


def run() -> None:
    source, started_s = SyntheticSet(_FACES_DIR.value), time.perf_counter()
    jobs = (joblib.delayed(make)(source, index, _SIZE.value) for index in range(_CLIPS.value))
    frames = sum(joblib.Parallel(n_jobs=-1, verbose=1)(jobs))
    print(f"{frames / (time.perf_counter() - started_s):.0f} frames a second at {_SIZE.value} px, start-up included")


if __name__ == "__main__":
    run_script(run)
