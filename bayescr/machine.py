"""What the process has to work with."""

import os
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_shows_progress: ContextVar[bool | None] = ContextVar("shows_progress", default=None)


def wants_progress(progress: bool | None) -> bool:
    """Unless told, show progress on a terminal or in a notebook."""
    return (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress


@contextmanager
def showing_progress(progress: bool | None) -> Iterator[None]:
    """Within this, `with_progress` follows a user's choice."""
    token = _shows_progress.set(progress)
    try:
        yield
    finally:
        _shows_progress.reset(token)


def with_progress(items: Collection[Any], what: str) -> Iterable[Any]:
    """The items, with a bar once they have taken two seconds."""
    if not wants_progress(_shows_progress.get()):
        return items
    from tqdm import tqdm

    return tqdm(items, what, delay=2, leave=False, bar_format="{l_bar}{bar}| {elapsed}")


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
