"""Runs one tool on a video several times, in that tool's own environment: `python time_tool.py TOOL VIDEO RUNS`.

The last line of its output is a JSON list of each run's seconds.
"""

import importlib
import json
import sys
import time
from collections.abc import Callable


def load(tool: str) -> Callable[[str], object]:
    module = importlib.import_module({"decoding": "av", "open-rppg": "rppg"}.get(tool, tool.replace("-", "_")))
    if tool == "rppg-jax":
        return module.measure
    if tool == "vitallens":
        # Its default method would send the video to a hosted service.
        return module.VitalLens(method="pos", export_to_json=False)
    if tool == "open-rppg":
        return module.Model().process_video

    def decode(video: str) -> None:
        with module.open(video) as container:
            for frame in container.decode(video=0):
                frame.to_ndarray(format="rgb24")

    return decode


def main(tool: str, video: str, runs: str) -> None:
    run, times_s = load(tool), []
    for _ in range(int(runs)):
        started_s = time.perf_counter()
        run(video)
        times_s.append(time.perf_counter() - started_s)
    print(f"\n{json.dumps(times_s)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
