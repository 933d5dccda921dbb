"""The folder that an evaluation writes: never over other files, and resumed if it was left unfinished."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from rppg_jax.errors import InputError
from rppg_jax.files import as_path
from rppg_jax.files.mirror import mirrored
from rppg_jax.files.places import children, reaching

UNFINISHED = ".unfinished-scores"


@contextlib.contextmanager
def claimed(out_dir: str | None) -> Iterator[Path | None]:
    """Yields the folder, if one is given. It holds the folder `UNFINISHED` until the block succeeds.

    For one in a bucket it yields a copy on disk; see `mirrored`.
    """
    if not out_dir:
        yield None
        return
    given = as_path(out_dir)
    with reaching(given):
        if given.exists() and (not given.is_dir() or children(given)) and not (given / UNFINISHED).is_dir():
            raise InputError(f"{out_dir}: already holds something; give a new or empty folder as out_dir")
    with mirrored(given) as local:
        folder = Path(os.path.realpath(local))
        (folder / UNFINISHED).mkdir(parents=True, exist_ok=True)
        yield folder
        for path in (folder / UNFINISHED).iterdir():
            path.unlink()
        (folder / UNFINISHED).rmdir()
