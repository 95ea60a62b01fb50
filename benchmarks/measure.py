"""Time a whole process, and note its peak memory with that of any helpers."""

import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import psutil

ROOT = Path(__file__).parent.parent

# A process inherits its parent's peak memory, so a small one has to stand between.
_STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print("", time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(status)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: str


def run_python(arguments: Sequence[object], environment: Mapping[str, str] | None = None) -> Run:
    """Run this interpreter in a new process."""
    command = [sys.executable, "-S", "-c", _STOPWATCH, sys.executable, *map(str, arguments)]
    process = subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={**os.environ, **(environment or {})},
    )
    together = 0
    while True:
        try:
            output, errors = process.communicate(timeout=0.5)
            break
        except subprocess.TimeoutExpired:
            together = max(together, _bytes_with_helpers(process.pid))
    if process.returncode:
        raise RuntimeError(f"{' '.join(command[4:])} failed:\n{errors}")
    seconds, peak = map(float, errors.split()[-2:])
    return Run(seconds, max(peak / (2**20 if sys.platform == "darwin" else 2**10), together / 2**20), output)


def _bytes_with_helpers(stopwatch: int) -> int:
    """The memory of the timed process and of any that it has started."""
    try:
        timed, *others = psutil.Process(stopwatch).children(recursive=True)
        # A new fork has no memory of its own.
        helpers = [other for other in others if other.cmdline() != timed.cmdline()]
        return sum(one.memory_info().rss for one in [timed, *helpers])
    except (psutil.Error, ValueError):  # One has just ended.
        return 0


def import_seconds() -> float:
    """What any program on PyMC and ArviZ must spend."""
    return run_python(["-c", "import pymc, arviz"]).seconds


def middle(runs: Sequence[Any]) -> Any:
    """The run with the middle time."""
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def median_run(run: Callable[[], Run], repeats: int = 5) -> Run:
    return cast(Run, middle([run() for _ in range(repeats)]))


def print_row(*cells: object) -> None:
    """A row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(title: str, *cells: str) -> None:
    print(f"\n{title}\n")
    print_row(*cells)
    print("|---" * len(cells) + "|")


def field_data(name: str) -> Path:
    """A file of other people's data, which is not part of this repository."""
    path = Path(os.environ.get("BAYESCR_REFERENCE", ROOT.parent / "shared")) / "data" / name
    if not path.exists():
        raise SystemExit(f"This benchmark needs {path}. Set BAYESCR_REFERENCE to the reference folder.")
    return path


@contextmanager
def new_installation(command: Sequence[object]) -> Iterator[Callable[[], Run]]:
    """A way to run a bayescr command again and again, with seeds 0, 1, ... Its compile cache starts empty."""
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        seeds = itertools.count()
        yield lambda: run_python(["-m", "bayescr", *command, "--seed", next(seeds), "--json"], cache)
