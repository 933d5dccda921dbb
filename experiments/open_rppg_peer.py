"""Runs open-rppg on videos, in its own environment: `python open_rppg_peer.py VIDEO...`.

Beside each video it writes NAME.open_rppg.npz: `pulse` at 30 Hz, and the tool's own rates for each whole 10 s window,
from the spectrum (`spectral_bpm`) and from beats (`beats_bpm`), NaN where it gives none.
"""

import importlib
import sys
from pathlib import Path

import numpy as np


def main(videos: list[str]) -> None:
    model = importlib.import_module("rppg").Model()
    fresh = model.state
    for video in map(Path, videos):
        model.state = fresh  # Its recurrent state would carry over from the last video.
        model.process_video(str(video))
        pulse = np.asarray(model.bvp()[0], float)
        results = [model.hr(start, start + 10) or {} for start in range(0, len(pulse) // 30 - 9, 10)]
        temporary = video.with_suffix(".tmp.npz")
        np.savez(
            temporary,
            pulse=pulse,
            spectral_bpm=np.array([result.get("hr") for result in results], float),
            beats_bpm=np.array([result.get("hrv", {}).get("bpm") for result in results], float),
        )
        temporary.replace(video.with_suffix(".open_rppg.npz"))
        print(f"open-rppg: {video}", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1:])
