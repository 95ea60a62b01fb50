"""After installing, compile the kernel in a second process while this one imports PyMC.

That process only fills Numba's cache. If it fails or is never started, the kernel is compiled when it is needed.
"""

import atexit
import contextlib
import importlib
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

from bayescr.machine import available_cores, second_python, stop

_KERNEL = Path(__file__).with_name("kernel.py")
_COMPILE = "import gc; gc.disable(); from bayescr.inference.engine import kernel; kernel.compile_all()"
_started: list[subprocess.Popen[bytes]] = []


@cache
def begin() -> None:
    """Start the second process, if it is needed and could help. It does not outlive this one."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or _KERNEL.parent)
    with contextlib.suppress(OSError):
        is_needed = available_cores() > 1 and os.access(folder, os.W_OK) and not _is_cached(folder)
        if is_needed and (process := second_python(_COMPILE)):
            _started.append(process)
            atexit.register(stop, process)


def wait() -> None:
    """Until the second process has finished, if there is one."""
    for process in _started:
        if process.poll() is None:
            importlib.import_module("nutpie")  # It brings ArviZ, and a fit would import them next.
        process.wait()


def _is_cached(folder: Path) -> bool:
    """A guess from the files' dates. Numba makes the real check."""
    indexes = folder.rglob(f"kernel._log_density-*.py{sys.version_info.major}{sys.version_info.minor}.nbi")
    return any(index.stat().st_mtime >= _KERNEL.stat().st_mtime for index in indexes)
