"""The error for raw data that is not there."""

from rppg_jax.errors import InputError


class MissingDataError(InputError):
    """No raw recordings were found. `instructions` says how to obtain them and what the folder should hold."""

    instructions: str = ""
