"""Saying why a first run is slow. It is said once, and only to a caller who asked to hear."""

import contextlib
import shutil
import sys
import threading
from collections.abc import Iterator

_FIRST = "Compiling for this processor; later runs start sooner ..."
_UNCACHED = "Compiling, as every run must without a cache folder ..."

_listeners: list[None] = []
_said = threading.Lock()


@contextlib.contextmanager
def listening(wanted: bool = True) -> Iterator[None]:
    """Has compiling announced on standard error during the block, whichever thread does it."""
    with contextlib.ExitStack() as stack:
        if wanted:
            _listeners.append(None)
            stack.callback(_listeners.pop)
        yield


def compiling(*, kept: bool) -> None:
    """Reports that a program is about to be compiled, and whether it will be kept for later runs."""
    if _listeners and _said.acquire(blocking=False):
        text = _FIRST if kept else _UNCACHED
        # A progress bar may be on the line, and draws itself again below.
        line = f"\r{text:<{shutil.get_terminal_size().columns - 1}}" if sys.stderr.isatty() else text
        print(line, file=sys.stderr, flush=True)
