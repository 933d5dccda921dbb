"""Scores each classical method on LGI-PPGI mean-colour traces, by activity.

python experiments/evaluate_lgi.py --manual_dir=DATA/lgi

Each NUMBER_ACTIVITY.npz holds `rgb` (frames, 3) from 0 to 255, with zeros where the face was missed, `fps`, and the
reference `hr_bpm` at `hr_time_s`.
"""

import functools
import zipfile
from pathlib import Path

import numpy as np
from absl import flags

from rppg_jax.cli.script import run_script
from rppg_jax.clip import WHITE, Clip, Crop, Span
from rppg_jax.errors import InputError
from rppg_jax.method import SAMPLE_RATE_HZ, Method, Waveforms
from rppg_jax.recording import Recording, Reference

_MANUAL_DIR = flags.DEFINE_string("manual_dir", None, "The folder of traces.", required=True)
_METHODS = flags.DEFINE_list("methods", None, "Names of classical methods. Default: all.")

_MEAN = Crop("tracked", 1)


def read_recording(path: Path) -> Recording:
    """Returns a file's trace as a clip of one pixel. Frames without a face are dropped, and so bridged if few."""
    try:
        with np.load(path) as file:
            rgb, frame_rate_hz, times_s, rates_bpm = (file[name] for name in ("rgb", "fps", "hr_time_s", "hr_bpm"))
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a trace; it needs the arrays rgb, fps, hr_time_s and hr_bpm") from error
    found = (rgb > 0).any(axis=1)
    kept = found | (np.arange(len(rgb)) == 0)
    pixels = np.round(rgb[kept, None, None] / 255 * WHITE).astype(np.uint16)
    poses = np.full((len(pixels), 4), np.nan, np.float32)
    clip = Clip(path.stem, np.flatnonzero(kept) / frame_rate_hz, {_MEAN: pixels}, found[kept], poses)
    reference = Reference(times_s, rates_bpm.astype(np.float32), rates_bpm > 0)
    return Recording(clip, subject=path.stem, task=path.stem.partition("_")[2], heart_rate_bpm=reference)


def run() -> None:
    from rppg_jax.baselines.methods import METHODS, pulse_from_traces
    from rppg_jax.evaluation import protocols, scoring, tables

    def pulse(name: str, span: Span) -> Waveforms:
        return Waveforms(pulse_from_traces(name, span.sample(_MEAN, span.grid_s(SAMPLE_RATE_HZ))[:, 0, 0].T))

    names = _METHODS.value or list(METHODS)
    if not set(names) <= set(METHODS):
        raise InputError(f"methods: got {', '.join(names)}; choose from {', '.join(METHODS)}")
    recordings = [read_recording(path) for path in sorted(Path(_MANUAL_DIR.value).glob("*.npz"))]
    if not recordings:
        raise InputError(f"{_MANUAL_DIR.value}: holds no .npz traces; give their folder as data")
    methods = [Method(name, (_MEAN,), functools.partial(pulse, name)) for name in names]
    tasks = sorted({recording.task for recording in recordings})
    for protocol in (protocols.get_protocol("measure", min_confidence=0), protocols.get_protocol("mtts_can")):
        results = scoring.evaluate(methods, recordings, protocol, progress=True)
        print(f"MAE in bpm (windows answered/scored), protocol {protocol.name}, windows of {protocol.window_s:g} s\n")
        print("| Method |", " | ".join(tasks), "| all |\n" + "|---" * (len(tasks) + 2) + "|")
        for name, rows in results.select("heart").items():
            by_task = tables.breakdown(rows, "task", ["mae_bpm"])
            cells = [
                f"{s.scores['mae_bpm'].value:.1f} ({s.windows - sum(s.reasons.values())}/{s.windows})"
                for s in (*(by_task[task] for task in tasks), tables.summarise(rows, ["mae_bpm"]))
            ]
            print(f"| `{name}` |", " | ".join(cells), "|")
        print()


if __name__ == "__main__":
    run_script(run)
