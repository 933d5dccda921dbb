"""Producing items on another thread while the caller works on earlier ones."""

import collections
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def run_ahead(items: Iterator[T], depth: int) -> Generator[T, None, None]:
    """Yields `items`, none of which may be None, with at most `depth` made in advance.

    Errors surface in order. Once this generator is closed, nothing touches `items` any more.
    """
    pool = ThreadPoolExecutor(1, thread_name_prefix="rppg-decode")

    def advance() -> T | None:
        return next(items, None)

    try:
        pending = collections.deque(pool.submit(advance) for _ in range(depth))
        while (item := pending.popleft().result()) is not None:
            pending.append(pool.submit(advance))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)
