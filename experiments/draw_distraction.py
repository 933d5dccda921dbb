"""Draws a video's frame, attention mask, inverse mask and noise, and its waveforms before and after denoising.

python experiments/draw_distraction.py --video=face.mp4 --out=distraction.png
"""

import contextlib
import itertools
import sys

from absl import flags

from rppg_jax.cli.script import run_script
from rppg_jax.errors import InputError

_CHECKPOINT = flags.DEFINE_string("checkpoint", "distraction", "A checkpoint, run folder or packaged name.")
_VIDEO = flags.DEFINE_string("video", None, "A video, of which the first minute is read.", required=True)
_OUT = flags.DEFINE_string("out", None, "The picture to write.", required=True)

_READ_S = 60.0


def run() -> None:
    # Imported here so that --help answers at once.
    from rppg_jax.face.extract import extract_clip
    from rppg_jax.files import atomic_path
    from rppg_jax.models.distraction.figure import stages_figure
    from rppg_jax.models.distraction.model import Distraction
    from rppg_jax.video.read import read_frames
    from rppg_jax.weights import load_weights

    with atomic_path(_OUT.value, [_VIDEO.value]) as temporary:
        model, params = load_weights(_CHECKPOINT.value)
        if not isinstance(model, Distraction):
            raise InputError(f"{_CHECKPOINT.value}: {model.name} has no denoiser; see experiments/draw_attention.py")
        with contextlib.closing(read_frames(_VIDEO.value, progress=sys.stderr.isatty())) as frames:
            start = itertools.takewhile(lambda frame: frame.time_s < _READ_S, frames)
            clip = extract_clip(start, model.crops, name=_VIDEO.value)
        stages_figure(model, params, clip).savefig(temporary, format=temporary.suffix[1:] or "png", dpi=100)


if __name__ == "__main__":
    run_script(run)
