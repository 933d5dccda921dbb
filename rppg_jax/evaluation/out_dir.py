"""The folder that an evaluation writes: never over other files, and resumed if it was left unfinished."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from rppg_jax.errors import InputError

UNFINISHED = ".unfinished-scores"


@contextlib.contextmanager
def claimed(out_dir: str | None) -> Iterator[Path | None]:
    """Yields the folder, if one is given. It holds the folder `UNFINISHED` until the block succeeds."""
    if not out_dir:
        yield None
        return
    folder = Path(os.path.realpath(out_dir))
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())) and not (folder / UNFINISHED).is_dir():
        raise InputError(f"{out_dir}: already holds something; give a new or empty folder as out_dir")
    (folder / UNFINISHED).mkdir(parents=True, exist_ok=True)
    yield folder
    for path in (folder / UNFINISHED).iterdir():
        path.unlink()
    (folder / UNFINISHED).rmdir()
