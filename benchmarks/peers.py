"""Time to a converged answer, against JAGS and NumPyro, on the same data, model and cores."""

import json
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logit

import bayescr as bcr
from bayescr.inference.checks import MAX_R_HAT, MIN_ESS
from bayescr.trap.data import one_year
from bayescr.trap.spline_basis import basis
from benchmarks.jags_runner import Draws, JagsJob, Outcome, converged, run_jags
from benchmarks.measure import (
    ROOT,
    Run,
    field_data,
    median_run,
    new_installation,
    print_header,
    print_row,
    run_python,
)

COLUMNS = [
    "Case",
    "bayescr, first run",
    "Later run",
    "Peer",
    "Its time",
    "Ratio",
    "Memory, ours / theirs",
    "Gap in SDs",
]

_TRAP_FORMS = {"trap_integer": "as published", "trap_poisson": "Poisson form", "trap_recentred": "recentred"}


def bugs(*names: str) -> str:
    return "".join((ROOT / f"benchmarks/jags/{name}.bug").read_text() for name in names)


def first_and_later(command: list[object]) -> tuple[Run, Run]:
    """Some seeds need a longer run, so the later time is the median of five, as for JAGS."""
    with new_installation(command) as run:
        return checked(run()), median_run(lambda: checked(run()))


def checked(run: Run) -> Run:
    found = json.loads(run.output)["diagnostics"]
    if found["max_r_hat"] > MAX_R_HAT or min(found["min_ess_bulk"], found["min_ess_tail"]) < MIN_ESS:
        raise RuntimeError(f"bayescr did not converge: {found}")
    return run


def report(case: str, ours: tuple[Run, Run], peer: str, theirs: Outcome, shared: str) -> None:
    """A row of the table, once the two posteriors of the `shared` variable are seen to agree."""
    first, later = ours
    result = json.loads(later.output)
    rows = [row for name, row in result["estimates"].items() if name.split("[")[0] == shared]
    medians = np.median(theirs.draws[shared], axis=(0, 1))
    gap = max(abs(row["median"] - median) / row["sd"] for row, median in zip(rows, medians, strict=True))
    if gap > 0.5 and not theirs.scaled:
        raise RuntimeError(f"bayescr and {peer} disagree on {case} by {gap:.1f} SD.")
    times = [
        f"{first.seconds:.1f} s",
        f"{later.seconds:.1f} s",
        peer,
        f"{theirs.seconds:.1f} s" + " (scaled)" * theirs.scaled,
    ]
    print_row(
        case,
        *times,
        f"{theirs.seconds / later.seconds:.1f}",
        f"{later.megabytes:.0f} / {theirs.megabytes:.0f} MB",
        f"{gap:.2f}",
    )


def _trap_job(name: str, data: Any, form: str) -> JagsJob:
    n, m, u = (values.ravel() for values in (data.marked, data.recaptured, data.unmarked))
    trial, fished, p = np.flatnonzero(n), np.flatnonzero(data.fished), (m + 1) / (n + 4)
    given = {"n": n[trial], "m": m[trial], "u": u[fished], "trial": trial + 1, "fished": fished + 1}
    given |= {"n_trials": trial.size, "n_fished": fished.size, "n_cells": n.size}
    strata, log_catch = len(data.strata), np.log(np.nan_to_num(u) + 1)
    given |= {"basis": basis(strata), "n_splines": basis(strata).shape[1]} if name == "m_spline" else {}
    given |= {"stratum": np.arange(n.size) % strata + 1, "n_strata": strata} if name == "m_hb" else {}
    recentred = form == "trap_recentred"
    inits = {"logit_p": logit(p)} | (
        {"log_catch": log_catch} if recentred else {"log_mu": log_catch - np.log(p)}
    )
    own = {"m_hw": ["eta_U"], "m_spline": ["precision_spline"], "m_hb": ["eta_U", "within_p", "within_U"]}[
        name
    ]
    monitors = ["p", "log_mu", "eta_p", "precision_p", "precision_U", *own]
    burn_in, thin = (500, 1) if recentred else (2000, 20)
    return JagsJob(bugs("trap_efficiency", form, name), given, inits, monitors, burn_in, thin)


def _abundance(data: Any, form: str, draws: Draws) -> Draws:
    """U and its sums. In the Poisson forms it is drawn afterwards, as bayescr does."""
    shape = (*draws["p"].shape[:2], *data.marked.shape)
    U = np.exp(draws["log_mu"]).reshape(shape)
    if form != "trap_integer":
        missed = U * (1 - draws["p"].reshape(shape) * data.fished)
        U = np.nan_to_num(data.unmarked) + np.random.default_rng(1).poisson(missed)
    totals = {"total": U.sum(axis=3), "total_fished": (U * data.fished).sum(axis=3)}
    return draws | totals | {"log_mu": U.round().reshape(draws["p"].shape)}


def _trap(name: str) -> None:
    path = field_data("trap/marsh_chinook_weekly.csv")
    data, options = bcr.read_trap(path), ["--variance", "shared"]
    if name != "m_hb":
        data, options = one_year(data, 2014), ["--year", "2014"]
    ours = first_and_later(["fit", name, path, *options])
    for form, label in _TRAP_FORMS.items():
        outcome = run_jags(_trap_job(name, data, form), partial(_abundance, data, form))
        report(f"Chinook, `{name} {' '.join(options)}`", ours, f"JAGS, {label}", outcome, "total_fished")


def _survival() -> None:
    path = field_data("sightings/godwit_counts.csv")
    case, ours = "Godwits, `cjs --phi '~ Time'`", first_and_later(["fit", "cjs", path, "--phi", "~ Time"])
    data = bcr.read_sightings(path)
    k = len(data.occasions)
    occasion, years = np.arange(k), np.arange(k - 1)
    rates, monitors = {"k": k, "x": (years - years.mean()) / years.std()}, ["phi", "p", "intercept", "slope"]
    inits = {"intercept": 1.5, "slope": 0, "p": 0.7}

    followed = data.index.first < k - 1
    first, last = data.index.first[followed, None], data.index.last[followed, None]
    states: dict[str, Any] = {
        "y": data.seen[followed],
        "z": np.where((first <= occasion) & (occasion <= last), 1, np.nan),
    }
    states |= {"first": first.ravel() + 1, "n_animals": len(first)}
    hidden = {"z": np.where(occasion > last, 0, np.nan)}
    job = JagsJob(bugs("cjs_rates", "cjs_state_space"), rates | states, inits | hidden, monitors, burn_in=300)
    report(case, ours, "JAGS, state-space", run_jags(job, dict), "phi")

    table = data.m_array()
    counts = {"m_array": table.drop(columns="released"), "released": table["released"]}
    job = JagsJob(bugs("cjs_rates", "cjs_m_array"), rates | counts, inits, monitors, burn_in=300)
    report(case, ours, "JAGS, m-array", run_jags(job, dict), "phi")

    report(case, ours, "NumPyro", run_numpyro("numpyro_cjs.py", path), "phi")


def run_numpyro(script: str, path: Path) -> Outcome:
    """The time of the shortest run that converges."""
    with tempfile.TemporaryDirectory() as folder:
        for draws in (500, 1000, 2000, 4000, 8000):
            run = run_python([ROOT / "benchmarks" / script, path, draws, file := Path(folder) / "draws.npz"])
            found = {name: values.reshape(2, draws, -1) for name, values in np.load(file).items()}
            if converged(found):
                break
    return Outcome(run.seconds, run.megabytes, found)


def peers() -> None:
    if not shutil.which("jags"):
        raise SystemExit("This benchmark needs JAGS, such as Debian's package jags.")
    print_header("Time to a converged answer. A ratio below 1 is a case that bayescr loses.", *COLUMNS)
    for name in ("m_hw", "m_spline", "m_hb"):
        _trap(name)
    _survival()
