"""Wall time and peak memory of `rppg-jax measure` on synthetic 1080p video of several lengths.

    python experiments/benchmark_length.py --minutes 1,10 --method pos

Needs Linux.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from absl import flags

from rppg_jax.cli.script import run_script
from rppg_jax.synthetic.portrait import portrait_frames
from rppg_jax.video import write_video

_MINUTES = flags.DEFINE_list("minutes", ["1", "10"], "Lengths to measure.")
_METHOD = flags.DEFINE_string("method", None, "The method, if not the default one.")

FRAME_RATE_HZ = 30
HEART_RATE_BPM = 72
PIECE_FRAMES = 75
"""Three whole beats, so that the pulse runs on where the piece repeats."""


def write_piece(path: Path) -> None:
    """Encodes a face in the middle of a 1920x1080 frame."""
    faces = portrait_frames(
        PIECE_FRAMES / FRAME_RATE_HZ, heart_rate_bpm=HEART_RATE_BPM, frame_rate_hz=FRAME_RATE_HZ, size=1080
    )
    frames = (np.pad(face, ((0, 0), (420, 420), (0, 0)), constant_values=110) for face in faces)
    write_video(path, frames, frame_rate_hz=FRAME_RATE_HZ, options={"crf": 18, "preset": "veryfast"})


def repeat(piece: Path, path: Path, times: int) -> None:
    """Copies the piece's packets over and over with later timestamps, which needs no encoding."""
    with av.open(str(path), "w") as output:
        for turn in range(times):
            with av.open(str(piece)) as source:
                if not turn:
                    stream = output.add_stream_from_template(source.streams.video[0])
                for packet in source.demux(video=0):
                    if packet.pts is None or packet.dts is None or not packet.time_base:
                        continue
                    shift = round(Fraction(turn * PIECE_FRAMES, FRAME_RATE_HZ) / packet.time_base)
                    packet.pts, packet.dts, packet.stream = packet.pts + shift, packet.dts + shift, stream
                    output.mux(packet)


def measure(video: Path, method: str | None) -> tuple[dict, float, float]:
    """Returns the command's result, its wall time in seconds and the sum of its processes' peaks in megabytes."""
    command = [sys.executable, "-m", "rppg_jax", "measure", str(video), "--json"]
    started_s = time.perf_counter()
    peaks_kb: dict[str, int] = {}
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command + ([f"--method={method}"] if method else []), stdout=output) as process:
            while process.poll() is None:
                note_peaks(str(process.pid), peaks_kb)
                time.sleep(0.03)
        wall_s = time.perf_counter() - started_s
        if process.returncode:
            sys.exit(f"measure exited with {process.returncode}")
        output.seek(0)
        return json.load(output), wall_s, sum(peaks_kb.values()) * 1024 / 1e6


def note_peaks(pid: str, peaks_kb: dict[str, int]) -> None:
    """Records the peak resident memory of a process and of its children, unless they have just ended."""
    with contextlib.suppress(OSError, IndexError):
        peaks_kb[pid] = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            note_peaks(child, peaks_kb)


def run() -> None:
    repeats = [max(round(float(minutes) * 60 * FRAME_RATE_HZ / PIECE_FRAMES), 1) for minutes in _MINUTES.value]
    with tempfile.TemporaryDirectory() as folder:
        piece, video = Path(folder) / "piece.mp4", Path(folder) / "video.mp4"
        print("Encoding, then warming the caches ...", file=sys.stderr)
        write_piece(piece)
        repeat(piece, video, min(*repeats, 5))
        measure(video, _METHOD.value)
        print(f"| Video (s) | Mbit/s | Method | Wall (s) | Wall / video | Peak (MB) | Rate ({HEART_RATE_BPM} bpm) |")
        print("|---" * 7 + "|")
        for times in repeats:
            repeat(piece, video, times)
            result, wall_s, peak_mb = measure(video, _METHOD.value)
            length_s, rate_bpm = result["duration_s"], result["heart_rate_bpm"]
            print(
                f"| {length_s:.0f} | {video.stat().st_size * 8e-6 / length_s:.1f} | {result['method']} "
                f"| {wall_s:.1f} | {wall_s / length_s:.2f} | {peak_mb:.0f} "
                f"| {result['reason'] if rate_bpm is None else format(rate_bpm, '.1f')} |",
                flush=True,
            )


if __name__ == "__main__":
    run_script(run)
