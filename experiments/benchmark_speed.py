"""Seconds to measure one video, beside bare decoding to RGB and, if they are installed, vitallens and open-rppg.

python -m venv peer && peer/bin/pip install open-rppg vitallens "setuptools<80"  # vitallens also needs ffmpeg.
python experiments/benchmark_speed.py --video=face.mp4 --peer_python=peer/bin/python
"""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from absl import flags
from tqdm import trange

from rppg_jax.cli.script import run_script

_VIDEO = flags.DEFINE_string("video", None, "The video.", required=True)
_PEER = flags.DEFINE_string("peer_python", None, "The Python of an environment that has the peers.")
_PEERS = flags.DEFINE_list("peers", ["vitallens", "open-rppg"], "Which of them to run.")
_ROUNDS = flags.DEFINE_integer("rounds", 7, "Timed rounds; open-rppg is in the first only.", lower_bound=1)


def timed(command: list[str], cache: str) -> tuple[float, str]:
    """Returns a command's seconds and its output."""
    # As a user would run it: nothing is tuned from outside.
    environment = {name: value for name, value in os.environ.items() if not re.search("JAX_|XLA_|_NUM_THREADS", name)}
    environment["XDG_CACHE_HOME"] = cache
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
        times_s: dict[str, list[tuple[float, float]]] = {tool: [] for tool in pythons}
        # Tools take turns, so that a change in the machine's load hits all alike. open-rppg takes minutes.
        for turn in trange(_ROUNDS.value, desc="Rounds", disable=None):
            for tool, python in pythons.items():
                if not (turn and tool == "open-rppg"):
                    worker = [python, str(Path(__file__).with_name("time_tool.py")), tool, _VIDEO.value]
                    warm_s = json.loads(timed([*worker, "2"], cache)[1].splitlines()[-1])[1]
                    times_s[tool].append((warm_s, timed(ours if tool == "rppg-jax" else [*worker, "1"], cache)[0]))
    print("| Tool | Warm, s | Whole process, s |\n|---|---|---|")
    for tool, rows in times_s.items():
        cells = (f"{statistics.median(x):.2f} ({min(x):.2f}-{max(x):.2f})" for x in zip(*rows, strict=True))
        print(f"| {tool} | {' | '.join(cells)} |")


if __name__ == "__main__":
    run_script(run)
