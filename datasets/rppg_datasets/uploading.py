"""Preparing for a bucket: on disk, where the work resumes, and then copied over with the index last."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rppg_datasets.builder import RppgBuilder
from rppg_datasets.prepared import INDEX_NAME
from rppg_jax.errors import InputError
from rppg_jax.files.places import check_writable, children, copy_file, files_under, reaching, remove_folder
from rppg_jax.files.writing import move_folder
from rppg_jax.runtime import private_folder


def prepare_in_bucket(make: Callable[..., RppgBuilder], data_dir: Path, download_config: Any) -> RppgBuilder:
    """Prepares with the builder that `make(data_dir=...)` returns, or checks what the bucket holds against it."""
    with tempfile.TemporaryDirectory() as empty:
        relative = Path(make(data_dir=Path(empty)).data_dir).relative_to(empty).parts
        target = data_dir.joinpath(*relative)
        with reaching(target):
            prepared = (target / INDEX_NAME).exists()
        if prepared:
            for file in children(target):
                if file.suffix == ".json":
                    copy_file(file, Path(empty, *relative, file.name))
            builder = make(data_dir=Path(empty))
            try:
                builder.download_and_prepare(download_config=download_config)
            except InputError as error:
                raise InputError(str(error).replace(empty, str(data_dir))) from None
            return builder

    check_writable(data_dir)
    if (cache := private_folder("preparing")) is None:
        raise InputError(f"{data_dir}: is prepared in your cache folder, which cannot be written; set XDG_CACHE_HOME")
    local = cache / hashlib.sha256(os.fsencode(target)).hexdigest()[:16]
    print(f"Preparing in {local}, and then copying to {target}", file=sys.stderr)
    builder = make(data_dir=local)
    builder.download_and_prepare(download_config=download_config)
    # TFDS notes there which config is the default.
    for file in files_under(local / builder.name / ".config"):
        copy_file(file, data_dir.joinpath(*file.relative_to(local).parts))
    move_folder(Path(builder.data_dir), target)
    remove_folder(local)
    return builder
