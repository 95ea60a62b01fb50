"""What the process has to work with."""

import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_shows_progress: ContextVar[bool | None] = ContextVar("shows_progress", default=None)
_cores: ContextVar[int | None] = ContextVar("cores", default=None)
_MOST_THREADS = 4
"""Each holds a batch of draws in memory."""

Result = TypeVar("Result")


def wants_progress(progress: bool | None) -> bool:
    """Unless told, show progress on a terminal or in a notebook."""
    return (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress


@contextmanager
def as_chosen(progress: bool | None, cores: int | None = None) -> Iterator[None]:
    """Within this, `with_progress` and `in_parallel` follow a user's choices."""
    tokens = _shows_progress.set(progress), _cores.set(cores)
    try:
        yield
    finally:
        _shows_progress.reset(tokens[0])
        _cores.reset(tokens[1])


def with_progress(items: Iterable[Any], what: str, total: int | None = None) -> Iterable[Any]:
    """The items, with a bar once they have taken two seconds."""
    if not wants_progress(_shows_progress.get()):
        return items
    from tqdm import tqdm

    return tqdm(items, what, total, delay=2, leave=False, bar_format="{l_bar}{bar}| {elapsed}")


def in_parallel(function: Callable[[Any], Result], items: Collection[Any], what: str) -> list[Result]:
    """The function of each item, in order. It runs in threads, so its time should go on arrays or in the kernel."""
    pool = ThreadPoolExecutor(min(_cores.get() or available_cores(), _MOST_THREADS))
    try:
        return list(with_progress(pool.map(function, items), what, len(items)))
    finally:
        pool.shutdown(cancel_futures=True)


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
