"""Today's code against an earlier release, in turns and on the same libraries."""

import compileall
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import large
from benchmarks.large_data import FORMULAS, simulate
from benchmarks.measure import ROOT, field_data, import_seconds, print_header, print_row, run_python

COMMIT = os.environ.get("EARLIER", "4423207")
Race = Callable[..., None]
"""Prints a row, given its name, a bayescr command, the number of turns, and any other command for the earlier code."""


@contextmanager
def against_earlier(title: str) -> Iterator[Race]:
    """Start a table. The earlier release is taken from git, and both have their kernels cached."""
    columns = ["Case", "Today", COMMIT, "Imports", "Ratio", "Apart from imports", "Memory, today / earlier"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(["git", "archive", "-o", folder / "code.tar", COMMIT, "bayescr"], cwd=ROOT, check=True)
        with tarfile.open(folder / "code.tar") as archive:
            archive.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)
        fit = "import bayescr as b; b.CJS(b.example('dipper')).fit()"
        run_python(["-P", "-c", fit], {"PYTHONPATH": name})
        print_header(f"{title}. A ratio is today's time over the earlier one.", *columns)
        yield partial(_race, [ROOT, folder])


def _race(
    trees: list[Path], case: str, command: Sequence[object], turns: int, earlier: Sequence[object] = ()
) -> None:
    runs, imports = [], []
    for seed in range(1, turns + 1):
        runs.append(
            [
                run_python(
                    ["-P", "-m", "bayescr", *words, "--seed", seed, "--json"], {"PYTHONPATH": str(tree)}
                )
                for tree, words in zip(trees, [command, earlier or command], strict=True)
            ]
        )
        imports.append(import_seconds())
    now, before = (median(run.seconds for run in own) for own in zip(*runs, strict=True))
    memory = (f"{median(run.megabytes for run in own):.0f}" for own in zip(*runs, strict=True))
    spent = median(imports)
    times = (f"{seconds:.1f} s" for seconds in (now, before, spent))
    ratios = (f"{now / before:.2f}", f"{(now - spent) / (before - spent):.2f}")
    print_row(case, *times, *ratios, " / ".join(memory) + " MB")


def earlier() -> None:
    """Every fit of docs/speed.md that the earlier release could make."""
    chinook = field_data("trap/marsh_chinook_weekly.csv")
    with against_earlier("Single fits") as race, tempfile.TemporaryDirectory() as folder:
        race("M_HW, 2014", ["fit", "m_hw", chinook, "--year", 2014], 3)
        race("M_SPLINE, 2014", ["fit", "m_spline", chinook, "--year", 2014], 3)
        race("M_HB (shared)", ["fit", "m_hb", chinook, "--variance", "shared"], 3)
        race("M_HB", ["fit", "m_hb", chinook], 5)
        race("M_AR", ["fit", "m_ar", chinook], 3)
        race("Godwits", ["fit", "cjs", field_data("sightings/godwit_counts.csv"), "--phi", "~ Time"], 3)
        race("Conne River", ["fit", "m_spline", field_data("trap/conne_1987.csv")], 3)
        race("Geese", ["fit", "multistate", field_data("states/geese.inp")], 3)
        for case, animals in large.CASES:
            simulate(case, animals).to_csv(path := Path(folder) / "data.csv", index=False)
            command = ["fit", "cjs", path, "--phi", FORMULAS[case], "--p", "~ time"]
            race(f"{animals:,} animals, {case}", command, 3 if animals < 100_000 else 1)
