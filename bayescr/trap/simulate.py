"""Simulate a run of fish past a trap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from bayescr import limits
from bayescr.errors import InputError, whole_number
from bayescr.trap.data import StratumName, TrapData, without


def simulate_trap(
    *,
    years: int = 8,
    strata: int = 24,
    run_size: float = 60_000,
    efficiency: float = 0.12,
    sd_p: float = 0.3,
    sd_U: float = 0.4,
    width: float = 0.2,
    sd_size: float = 0,
    sd_timing: float = 0,
    correlation: float = 0,
    marks: int = 150,
    unfished: Sequence[StratumName] = (),
    seed: int | np.random.Generator | None = None,
) -> tuple[TrapData, dict[str, Any]]:
    """Simulated trap data, and the true ``total``, ``total_fished``, ``U`` and ``p``.

    Parameters
    ----------
    years
        The number of years, labelled from 2001.
    strata
        The number of strata a year, labelled from 1.
    run_size
        The expected number of fish a year.
    efficiency
        The median share of passing fish that the trap catches.
    sd_p
        The SD of logit efficiency among strata and years.
    sd_U
        The SD of log abundance around the run curve.
    width
        The SD of the bell-shaped run curve, as a share of the season. Infinite for a flat run.
    sd_size
        The SD of log run size among years.
    sd_timing
        The SD of the run's peak among years, in strata.
    correlation
        The correlation of neighbouring strata's departures from the run curve.
    marks
        The most fish marked in a stratum. Only fish that were caught can be marked.
    unfished
        Strata with neither catch nor marks: 12 in every year, or "2008:12".
    """
    shape = (whole_number("years", years, 1, 199), whole_number("strata", strata, 1, limits.STRATA))
    if not (
        0 < efficiency < 1
        and 0 < run_size <= 1e10
        and width > 0
        and min(sd_p, sd_U, sd_size, sd_timing, marks) >= 0
    ):
        raise InputError("`efficiency` must lie between 0 and 1, and sizes and SDs cannot be negative.")
    if not -1 < correlation < 1:
        raise InputError("`correlation` must lie between -1 and 1.")
    rng = np.random.default_rng(seed)
    size = run_size * (rng.lognormal(-(sd_size**2) / 2, sd_size, (years, 1)) if sd_size else 1)
    delay = rng.normal(0, sd_timing, (years, 1)) if sd_timing else 0
    curve = softmax(-0.5 * (((np.arange(strata) + 0.5 - delay) / strata - 0.5) / width) ** 2, axis=-1)
    passed = rng.poisson(size * curve * np.exp(sd_U * _correlated(rng, shape, correlation) - sd_U**2 / 2))
    p = expit(rng.normal(logit(efficiency), sd_p, shape))
    caught = rng.binomial(passed, p)
    marked = np.minimum(caught, int(marks))
    data = TrapData(
        years=tuple(range(2001, 2001 + years)),
        strata=tuple(range(1, strata + 1)),
        marked=marked,
        recaptured=rng.binomial(marked, p),
        unmarked=caught.astype(float),
        notes=("These data are simulated.",),
    )
    gaps = data.cells.mask(unfished)
    truth: dict[str, Any] = {"U": passed, "p": p}
    for year, row, gap in zip(data.years, passed, gaps, strict=True):
        truth |= {f"total[{year}]": int(row.sum()), f"total_fished[{year}]": int(row[~gap].sum())}
    return without(data, marks=gaps, catch=gaps), truth


def _correlated(rng: np.random.Generator, shape: tuple[int, int], rho: float) -> np.ndarray:
    """Standard Normal values, autoregressive along the strata."""
    values = rng.standard_normal(shape)
    for i in range(1, shape[1]):
        values[:, i] = rho * values[:, i - 1] + np.sqrt(1 - rho**2) * values[:, i]
    return values
