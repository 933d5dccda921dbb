"""Seconds to measure one video, beside bare decoding to RGB and, if they are installed, vitallens and open-rppg.

python -m venv peer && peer/bin/pip install open-rppg vitallens "setuptools<80"  # vitallens also needs ffmpeg.
python experiments/benchmark_speed.py --video=face.mp4 --peer_python=peer/bin/python
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from absl import flags

from rppg_jax.cli.script import run_script

_VIDEO = flags.DEFINE_string("video", None, "The video.", required=True)
_PEER = flags.DEFINE_string("peer_python", None, "The Python of an environment that has the peers.")
_PEERS = flags.DEFINE_list("peers", ["vitallens", "open-rppg"], "Which of them to run.")
_RUNS = flags.DEFINE_integer("runs", 3, "Runs of which each figure is the median; open-rppg gets one.", lower_bound=1)


def timed(command: list[str], cache: str) -> tuple[float, str]:
    """Returns a command's seconds and its output."""
    environment = {name: value for name, value in os.environ.items() if "JAX_" not in name} | {"XDG_CACHE_HOME": cache}
    started_s = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    return time.perf_counter() - started_s, done.stdout


def run() -> None:
    pythons = dict.fromkeys(("decoding", "rppg-jax"), sys.executable)
    pythons |= dict.fromkeys(_PEERS.value, _PEER.value) if _PEER.value else {}
    ours = [sys.executable, "-m", "rppg_jax", "measure", _VIDEO.value]
    with tempfile.TemporaryDirectory() as cache:
        print(f"The very first run of rppg-jax, which compiles: {timed(ours, cache)[0]:.1f} s\n")
        print("| Tool | Warm, s | Whole process, s |\n|---|---|---|", flush=True)
        for tool, python in pythons.items():
            runs = 1 if tool == "open-rppg" else _RUNS.value
            worker = [python, str(Path(__file__).with_name("time_tool.py")), tool, _VIDEO.value]
            warm_s = json.loads(timed([*worker, str(1 + runs)], cache)[1].splitlines()[-1])[1:]
            whole_s = [timed(ours if tool == "rppg-jax" else [*worker, "1"], cache)[0] for _ in range(runs)]
            print(f"| {tool} | {statistics.median(warm_s):.2f} | {statistics.median(whole_s):.2f} |", flush=True)


if __name__ == "__main__":
    run_script(run)
