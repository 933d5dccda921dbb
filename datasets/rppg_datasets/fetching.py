"""Copies on disk of a bucket's shards, since ArrayRecord reads files. Each is fetched when it is first needed.

They are kept in a temporary folder, which worker processes share, until the process that made it ends.
"""

import atexit
import contextlib
import hashlib
import os
import shutil
import tempfile
import time
from pathlib import Path

from rppg_jax.files import atomic_path
from rppg_jax.files.places import copy_file, remove_folder

_FOLDER_VARIABLE = "RPPG_JAX_FETCHED_SHARDS"
_SPARE_BYTES = 4 << 30
_IN_USE_S = 60.0


def expect(folder: Path, index: bytes) -> None:
    """Forgets the copies from a prepared folder if it has been prepared again since, as its index shows."""
    mark, digest = _copies(folder) / "index", hashlib.sha256(index).digest()
    if not mark.exists() or mark.read_bytes() != digest:
        remove_folder(mark.parent)
        mark.parent.mkdir(parents=True)
        mark.write_bytes(digest)


def on_disk(shard: Path) -> Path:
    """Returns the copy of a shard."""
    copy = _copies(shard.parent) / "shards" / shard.name
    try:
        os.utime(copy)
    except FileNotFoundError:
        copy.parent.mkdir(parents=True, exist_ok=True)
        _make_room(copy.parents[2])
        with atomic_path(copy) as temporary:
            copy_file(shard, temporary)
    return copy


def _copies(folder: Path) -> Path:
    if not os.path.isdir(os.environ.get(_FOLDER_VARIABLE, "")):
        os.environ[_FOLDER_VARIABLE] = tempfile.mkdtemp(prefix="rppg-jax-")
        atexit.register(shutil.rmtree, os.environ[_FOLDER_VARIABLE], ignore_errors=True)
    return Path(os.environ[_FOLDER_VARIABLE], hashlib.sha256(os.fsencode(folder)).hexdigest()[:16])


def _make_room(root: Path) -> None:
    """Removes the copies that were read longest ago, while the disk is nearly full."""
    if shutil.disk_usage(root).free >= _SPARE_BYTES:
        return
    with contextlib.suppress(FileNotFoundError):  # Another process is doing the same.
        for read_s, copy in sorted((copy.stat().st_mtime, copy) for copy in root.glob("*/shards/*")):
            if read_s < time.time() - _IN_USE_S and shutil.disk_usage(root).free < _SPARE_BYTES:
                copy.unlink()
