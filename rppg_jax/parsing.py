"""Turning whatever goes wrong in reading a file into one short line that names it."""

import contextlib
from collections.abc import Iterator

from rppg_jax.errors import InputError


def one_line(message: object, limit: int = 400) -> str:
    """Joins the lines of a message that may quote a file, and leaves out its middle if it is long."""
    text = " ".join(str(message).splitlines())
    return text if len(text) <= limit else f"{text[: limit // 2]} ... {text[-limit // 2 :]}"


@contextlib.contextmanager
def parsing(path: object, remedy: str) -> Iterator[None]:
    """Raises an `InputError` that names `path` for any error in the block, which should do nothing but read it.

    JSON, zip, NumPy, HDF5 and MATLAB readers raise a dozen undocumented types between them for a damaged file.
    """
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {one_line(error)}") from None
    except MemoryError as error:
        raise InputError(f"{path}: does not fit in memory; free some, or if it is damaged, {remedy}") from error
    except Exception as error:
        cause = f"no {error} entry" if isinstance(error, KeyError) and len(str(error)) < 40 else error
        cause = getattr(error, "strerror", None) or cause
        raise InputError(f"{path}: cannot be read ({one_line(cause, 200)}); {remedy}") from error


def check_version(path: object, version: object, newest: int) -> None:
    """Refuses a stored format version that is newer than `newest`, or is no version."""
    if type(version) is not int or not 1 <= version < 1000:
        raise ValueError(f"the format version is {version!r}")
    if version > newest:
        raise InputError(f"{path}: format version {version} is newer than {newest}; upgrade rppg-jax")
