"""Drive two JAGS processes, one chain and one core each, until their draws pass the same test as ours."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescr.inference.checks import MAX_R_HAT, MIN_ESS
from bayescr.inference.summaries import chain_statistics

Draws = dict[str, np.ndarray]
"""By name, with shape (chain, draw, element)."""

_LONGEST_REAL_RUN = float(os.environ.get("JAGS_SECONDS", 600))
_LEAST_EVIDENCE = 60
"""A run that is heading past the longest is scaled from its ESS, once it has had this many seconds."""


@dataclass(frozen=True)
class JagsJob:
    model: str
    data: Mapping[str, Any]
    inits: Mapping[str, Any]
    monitors: list[str]
    burn_in: int
    thin: int = 1
    step: int = 200
    """The fewest draws between two checks."""


@dataclass(frozen=True)
class Outcome:
    seconds: float
    megabytes: float
    draws: Draws
    scaled: bool = False


def worst(draws: Draws) -> tuple[float, float]:
    """The largest R-hat and the smallest bulk or tail ESS, computed in the same way for every program."""
    joined = np.concatenate(list(draws.values()), axis=2)
    table = chain_statistics([""] * joined.shape[2], joined)
    r_hat, ess = table["r_hat"].to_numpy(), table[["ess_bulk", "ess_tail"]].min(axis=1).to_numpy()
    return float(np.nanmax(r_hat)), float(np.nanmin(ess))


def converged(draws: Draws) -> bool:
    r_hat, ess = worst(draws)
    return r_hat <= MAX_R_HAT and ess >= MIN_ESS


def run_jags(job: JagsJob, reported: Callable[[Draws], Draws]) -> Outcome:
    """When R-hat first passes is a matter of luck, so a job of under 20 seconds gets the median of five seeds."""
    outcomes = [_run(job, reported, 0)]
    if outcomes[0].seconds < 20:
        outcomes += [_run(job, reported, seed) for seed in range(1, 5)]
    return sorted(outcomes, key=lambda outcome: outcome.seconds)[len(outcomes) // 2]


def _run(job: JagsJob, reported: Callable[[Draws], Draws], seed: int) -> Outcome:
    """The clock runs while JAGS compiles, adapts and samples. Writing and checking the draws is free."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(f"model {{\n{job.model}}}\n")
        (folder / "data.R").write_text(_dump(job.data))
        for chain in (1, 2):
            seeding = f'`.RNG.name` <- "base::Mersenne-Twister"\n`.RNG.seed` <- {2 * seed + chain}\n'
            (folder / f"inits{chain}.R").write_text(_dump(job.inits) + seeding)
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "text": True}
        processes = [subprocess.Popen(["jags"], cwd=folder, **pipes) for _ in range(2)]

        def tell(commands: str) -> float:
            start, flags = time.perf_counter(), [folder / f"done{chain}" for chain in (1, 2)]
            for chain, process in enumerate(processes, 1):
                print(
                    commands.replace("CHAIN", str(chain)),
                    f'samplers to "done{chain}"',
                    " " * 2**14,  # JAGS reads a pipe in whole blocks.
                    sep="\n",
                    file=process.stdin,
                    flush=True,
                )
            while not all(flag.exists() for flag in flags):
                if time.perf_counter() - start > 1200 or any(p.poll() is not None for p in processes):
                    raise RuntimeError("JAGS stopped answering.")
                time.sleep(0.002)
            for flag in flags:
                flag.unlink()
            return time.perf_counter() - start

        try:
            start = [
                "load glm",  # It updates the spline's coefficients as a block.
                'model in "model.bug"',
                'data in "data.R"',
                "compile, nchains(1)",
                'parameters in "initsCHAIN.R"',
                "initialize",
            ]
            start += [f"adapt {job.burn_in // 2}", f"update {job.burn_in // 2}"]
            warm_up = tell("\n".join(start + [f"monitor {name}, thin({job.thin})" for name in job.monitors]))
            sampling, kept = 0.0, 0
            while True:
                step = max(job.step, kept // 4)
                sampling, kept = sampling + tell(f"update {step * job.thin}"), kept + step
                tell("coda *, stem(outCHAIN_)")
                draws = reported(_read_coda(folder, kept))
                needed = warm_up + sampling * MIN_ESS / worst(draws)[1]
                too_slow = sampling > _LEAST_EVIDENCE and needed > _LONGEST_REAL_RUN
                if converged(draws) or too_slow:
                    status = Path(f"/proc/{processes[0].pid}/status").read_text()
                    megabytes = 2 * int(status.split("VmHWM:")[1].split()[0]) / 1024
                    return Outcome(needed if too_slow else warm_up + sampling, megabytes, draws, too_slow)
        finally:
            for process in processes:
                process.kill()
                process.communicate()


def _dump(values: Mapping[str, Any]) -> str:
    """R's dump format, which is column-major."""
    lines = []
    for name, value in values.items():
        array = np.asarray(value, float)
        items = f"c({', '.join('NA' if np.isnan(x) else repr(x) for x in array.ravel('F').tolist())})"
        shape = ", ".join(map(str, array.shape))
        lines.append(
            f"`{name}` <- " + (f"structure({items}, .Dim = c({shape}))" if array.ndim > 1 else items)
        )
    return "\n".join(lines) + "\n"


def _read_coda(folder: Path, kept: int) -> Draws:
    names = np.array(
        [line.split()[0].split("[")[0] for line in (folder / "out1_index.txt").read_text().splitlines()]
    )
    chains = [
        pd.read_csv(folder / f"out{chain}_chain1.txt", sep=r"\s+", header=None, usecols=[1])
        for chain in (1, 2)
    ]
    values = np.stack([chain.to_numpy().reshape(len(names), kept).T for chain in chains])
    return {str(name): values[..., names == name] for name in dict.fromkeys(names)}
