"""Importing ArrayRecord and TFDS only when they are needed, and saying what to do where they do not work."""

import importlib
import sys
from types import ModuleType

import wrapt

from rppg_jax.errors import InputError
from rppg_jax.parsing import one_line

_USERS_OF_TFDS = ("rppg_datasets.builder", "rppg_datasets.catalogue", "rppg_datasets.configs")


def array_record() -> ModuleType:
    """Returns the module that reads and writes ArrayRecord files."""
    try:
        return importlib.import_module("array_record.python.array_record_module")
    except ImportError as error:
        if sys.platform == "win32":
            raise InputError(
                "prepared datasets need array-record, which does not run on Windows; use WSL, Linux or macOS"
            ) from None
        raise InputError(f"array-record does not import ({one_line(error, 200)}); install it again") from error


def import_builders() -> None:
    """Imports every builder, or says how to mend TFDS."""
    array_record()
    try:
        # TFDS would log this failure, and go on as an empty module.
        importlib.import_module("tensorflow_metadata.proto.v0.statistics_pb2")
        importlib.import_module("tensorflow_datasets.core")
    except Exception as error:
        # From 1.21 it needs protobuf 6.31, and does not declare it.
        clash = "protobuf" in str(error).lower()
        remedy = "tensorflow-metadata==1.17.3" if clash else "--upgrade tensorflow-datasets"
        raise InputError(
            f"preparing needs tensorflow-datasets, which does not import ({one_line(error, 200)}); "
            f"run `pip install {remedy}` and start Python again"
        ) from error
    importlib.import_module("rppg_datasets.catalogue")


def register_builders_with_tfds() -> None:
    """Makes `tfds.builder` know the builders, whether TFDS has been imported yet or not."""
    wrapt.register_post_import_hook(_register, "tensorflow_datasets")


def _register(tfds: ModuleType) -> None:
    # If one of this package's modules brought TFDS in, that module is not yet whole.
    if not hasattr(tfds, "core") or any(name in sys.modules for name in _USERS_OF_TFDS):
        return
    try:
        import_builders()
    except InputError:
        return  # Other uses of TFDS must go on working. `prepare` gives the message.
