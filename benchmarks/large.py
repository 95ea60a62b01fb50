"""Large studies in which every animal has a survival of its own, against NumPyro."""

import json
import multiprocessing
import os
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.large_data import FORMULAS, simulate
from benchmarks.measure import print_header, print_row, run_python

CASES = [
    ("covariates", 2000),
    ("covariates", 20_000),
    ("varying covariate", 20_000),
    ("random effect", 5000),
    ("covariates", 200_000),
]
_MOST_MEGABYTES = 4000
"""For each of NumPyro's processes."""


def _chain(case: str, path: Path, core: int, parent: Connection) -> None:
    os.sched_setaffinity(0, {core})
    from benchmarks.numpyro_large import run_chain

    run_chain(case, path, core, parent)


def _megabytes(process: Any) -> float:
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def _numpyro(case: str, path: Path, patience: float) -> tuple[float, float, np.ndarray | None]:
    """Seconds, megabytes, and the draws of logit p. There are none if it was stopped. Checking the draws is free."""
    from benchmarks.jags_runner import converged

    context, cores = multiprocessing.get_context("spawn"), sorted(os.sched_getaffinity(0))[:2]
    pipes = [context.Pipe() for _ in cores]
    chains = [
        context.Process(target=_chain, args=(case, path, core, end))
        for core, (_, end) in zip(cores, pipes, strict=True)
    ]
    seconds, peak, segments, start = 0.0, 0.0, [], time.perf_counter()
    try:
        for chain in chains:
            chain.start()
        while True:
            for pipe, _ in pipes:
                pipe.send(True)
            while not all(pipe.poll(0.05) for pipe, _ in pipes):
                peak = max(peak, *map(_megabytes, chains))
                if not all(chain.is_alive() for chain in chains):
                    raise RuntimeError("NumPyro failed.")
                if (spent := seconds + time.perf_counter() - start) > patience or peak > _MOST_MEGABYTES:
                    return spent, 2 * peak, None
            segments.append([pipe.recv() for pipe, _ in pipes])
            seconds += time.perf_counter() - start
            draws = {
                name: np.hstack([[one[name] for one in both] for both in segments]) for name in segments[0][0]
            }
            if converged(draws):
                return seconds, 2 * peak, draws["logit_p"]
            start = time.perf_counter()
    finally:
        for chain in chains:
            chain.kill()


def large() -> None:
    """NumPyro is stopped once it has taken 90 seconds and longer than we did."""
    columns = (
        "Survival",
        "Animals",
        "bayescr",
        "NumPyro",
        "Ratio",
        "Memory, ours / theirs",
        "R-hat",
        "ESS",
        "Gap in SDs",
    )
    print_header("CJS over 15 occasions, with detection by occasion", *columns)
    for case, animals in CASES:
        with tempfile.TemporaryDirectory() as folder:
            simulate(case, animals).to_csv(path := Path(folder) / "data.csv", index=False)
            options = ["--phi", FORMULAS[case], "--p", "~ time", "--seed", 1, "--json"]
            ours = run_python(["-m", "bayescr", "fit", "cjs", path, *options])
            seconds, megabytes, logit_p = _numpyro(case, path, max(90, ours.seconds))
        result = json.loads(ours.output)
        found, over, gap = result["diagnostics"], "over " * (logit_p is None), ""
        if logit_p is not None:
            rows = [row for name, row in result["estimates"].items() if name.startswith("p:time")]
            medians = np.median(logit_p, axis=(0, 1))
            gap = (
                f"{max(abs(row['median'] - x) / row['sd'] for row, x in zip(rows, medians, strict=True)):.2f}"
            )
        print_row(
            f"`{FORMULAS[case]}`", f"{animals:,}", f"{ours.seconds:.1f} s", f"{over}{seconds:.0f} s",
            f"{over}{seconds / ours.seconds:.1f}", f"{ours.megabytes:.0f} / {megabytes:.0f} MB",
            f"{found['max_r_hat']:.3f}", f"{min(found['min_ess_bulk'], found['min_ess_tail']):.0f}", gap,
        )  # fmt: skip
