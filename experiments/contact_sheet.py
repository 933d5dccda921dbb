"""Draws one frame of each of many synthetic clips, labelled with its conditions."""

import itertools

import cv2
import numpy as np
from absl import flags
from tqdm import trange

from rppg_jax.cli.script import run_script
from rppg_jax.files import atomic_path
from rppg_jax.synthetic.dataset import SyntheticSet

_FACES_DIR = flags.DEFINE_string("faces_dir", None, "Folder of photographs; without it faces are drawn.")
_ROWS = flags.DEFINE_integer("rows", 4, "Rows of eight clips.", lower_bound=1)
_OUT = flags.DEFINE_string("out", "contact_sheet.png", "The PNG to write.")


def run() -> None:
    tiles = []
    for index in trange(8 * _ROWS.value, unit="clip", disable=None):
        video = SyntheticSet(_FACES_DIR.value).video("train", index, duration_s=1)
        tile = (next(itertools.islice(video.frames, 10, None)).rgb((176, 176))[..., ::-1] * 255).astype(np.uint8)
        shown = video.conditions
        tile[-14:] = 0
        cv2.putText(
            tile, f"{shown.skin_type} {shown.task} {shown.spectrum} {shown.codec}", (2, 172), 0, 0.36, (255,) * 3
        )
        tiles.append(tile)
    with atomic_path(_OUT.value) as path:
        sheet = np.vstack([np.hstack(tiles[start : start + 8]) for start in range(0, len(tiles), 8)])
        path.write_bytes(cv2.imencode(".png", sheet)[1].tobytes())


if __name__ == "__main__":
    run_script(run)
