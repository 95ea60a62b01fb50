"""Time a whole process, and note its peak memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: str


def run_python(arguments: Sequence[object], environment: Mapping[str, str] | None = None) -> Run:
    """Run this interpreter in a new process."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
        process = subprocess.Popen(
            command, stdout=output, stderr=errors, env={**os.environ, **(environment or {})}
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{errors.read()}")
        return Run(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output.read())


def median_run(
    arguments: Sequence[object], repeats: int = 3, environment: Mapping[str, str] | None = None
) -> Run:
    """The run with the middle time."""
    return sorted((run_python(arguments, environment) for _ in range(repeats)), key=lambda run: run.seconds)[
        repeats // 2
    ]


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


def first_and_later(command: Sequence[object]) -> tuple[Run, Run]:
    """A bayescr command with an empty compile cache, and the median of three runs after that."""
    arguments = ["-m", "bayescr", *command, "--seed", 1, "--json"]
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        return run_python(arguments, cache), median_run(arguments, environment=cache)
