"""The error for input that cannot be used."""


class InputError(ValueError):
    """A file or array that cannot be used. The message is one line: the file, the cause and the remedy."""
