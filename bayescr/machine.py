"""What the process has to work with."""

import os
import sys


def wants_progress(progress: bool | None) -> bool:
    """Unless told, show progress on a terminal or in a notebook."""
    return (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
