"""Files and folders, on disk or in a bucket."""

from rppg_jax.files.places import PathLike as PathLike
from rppg_jax.files.places import as_path as as_path
from rppg_jax.files.places import is_address as is_address
from rppg_jax.files.writing import atomic_path as atomic_path
from rppg_jax.files.writing import check_output as check_output
