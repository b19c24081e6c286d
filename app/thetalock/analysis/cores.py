"""Spreads a loop over the cores. NumPy and SciPy let other threads run while they compute.

The work is cut up in the same way whatever the number of cores, and so gives the same result.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
_MOST_THREADS = 8  # more would mostly wait for the interpreter, and each holds an epoch
_POOL = ContextVar[ThreadPoolExecutor | None]("pool", default=None)


@contextmanager
def using(count: int) -> Iterator[None]:
    """Within it, `each` has so many threads. Elsewhere, and in those threads, it is a loop."""
    with ThreadPoolExecutor(min(max(count, 1), _MOST_THREADS)) as pool:
        token = _POOL.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _POOL.reset(token)


def each(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Like `map`. The caller's thread draws the items, a few ahead, so they may come from files."""
    if (pool := _POOL.get()) is None:
        yield from map(work, items)
        return
    waiting = deque[Future[R]]()
    for item in items:
        waiting.append(pool.submit(work, item))
        if len(waiting) > _MOST_THREADS:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def for_each(work: Callable[[T], None], items: Iterable[T]) -> None:
    """For work that changes each item in place."""
    deque(each(work, items), maxlen=0)
