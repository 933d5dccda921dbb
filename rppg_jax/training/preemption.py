"""SIGTERM, which is how clouds and schedulers announce that they are taking a machine back."""

import contextlib
import signal
import threading
from collections.abc import Iterator

import jax
import numpy as np

from rppg_jax.training import hosts, steps


class Preempted(SystemExit):
    """Ends the program with the status of one that SIGTERM killed, so that a scheduler knows to run it again."""

    def __init__(self) -> None:
        super().__init__(128 + signal.SIGTERM)


class Notice:
    """Whether any host has had the signal. Every host must ask in the same order, and gets the same answers."""

    def __init__(self) -> None:
        self.received = False
        self._vote: jax.Array | None = None
        self._any = jax.pmap(lambda received: jax.lax.pmax(received, "devices"), "devices")

    def poll(self) -> bool:
        """Cheap enough for every step: among several hosts it answers one call late, so no device stands idle."""
        if jax.process_count() == 1:
            return self.received
        earlier, self._vote = self._vote, self._any(np.full(jax.local_device_count(), self.received, np.int32))
        return earlier is not None and bool(steps.unreplicate(earlier))

    def wait(self) -> bool:
        """Answers for this moment, once every host has reached it."""
        if self._vote is not None:
            self._vote.block_until_ready()
        return any(hosts.gather(self.received))


@contextlib.contextmanager
def listening() -> Iterator[Notice]:
    """Notes SIGTERM within the block, where it would have ended the process. Only the main thread can."""
    notice = Notice()
    if threading.current_thread() is not threading.main_thread():
        yield notice
        return
    before = signal.signal(signal.SIGTERM, lambda *_: setattr(notice, "received", True))
    try:
        yield notice
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if before is None else before)


def take_back_signal() -> None:
    """Lets SIGTERM end the process again: `jax.distributed` catches it, and then only waits to be asked."""
    if (
        threading.current_thread() is threading.main_thread()
        and (known := signal.getsignal(signal.SIGTERM)) is not None
    ):
        signal.signal(signal.SIGTERM, known)
