"""How far a `Stream` is from `measure` on the same windows, and its time for a frame.

python experiments/evaluate_stream.py --video=DATA/ubfc
"""

import time

import numpy as np
from absl import flags

import rppg_jax
from rppg_jax.cli.script import run_script
from rppg_jax.video import read_frames
from rppg_jax.video.find import find_videos

_VIDEO = flags.DEFINE_multi_string("video", None, "A video, or a folder of them. May be repeated.", required=True)


def compare(stream: rppg_jax.Stream, video: str) -> tuple[np.ndarray, np.ndarray]:
    """Returns each frame's seconds, and each update's difference in bpm: NaN where either withholds the rate."""
    stream.reset()
    costs_s, updates = [], {}
    for frame in read_frames(video, decode_ahead=False):
        started_s = time.perf_counter()
        vitals = stream.push(frame, frame.time_s)
        costs_s.append(time.perf_counter() - started_s)
        if len(vitals.pulse):
            updates[vitals.time_s] = vitals.heart_rate_bpm
    windows = rppg_jax.measure(video, hop_s=0.1).windows
    ends_s = np.array([window.end_s for window in windows])
    offline_bpm = [windows[np.abs(ends_s - time_s).argmin()].heart_rate_bpm for time_s in updates]
    return np.array(costs_s), np.abs(np.array([*updates.values()], float) - np.array(offline_bpm, float))


def row(name: str, costs_s: np.ndarray, gaps_bpm: np.ndarray) -> str:
    both = gaps_bpm[np.isfinite(gaps_bpm)]
    agreement = f"{both.mean():.2f} | {(both <= 2).mean():.0%}" if len(both) else "|"
    cost = f"{1e3 * costs_s.mean():.1f} | {1e3 * costs_s.max():.0f}"
    return f"| {name} | {len(both)} of {len(gaps_bpm)} | {agreement} | {cost} |"


def run() -> None:
    stream, results = rppg_jax.Stream(), []
    print("| Video | Both answer | Mean difference, bpm | Within 2 bpm | ms a frame | Slowest |\n" + "|---" * 6 + "|")
    for video in find_videos(_VIDEO.value, timed=False):
        results.append(compare(stream, video))
        print(row(video, *results[-1]), flush=True)
    print(row("All", *map(np.concatenate, zip(*results, strict=True))))


if __name__ == "__main__":
    run_script(run)
