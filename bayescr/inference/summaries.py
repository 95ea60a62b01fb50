"""Draws as tables: medians and 95% equal-tailed intervals, everywhere."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.inference.convergence import r_hat_and_ess

SAMPLE = ("chain", "draw")
QUANTILES = {"median": 0.5, "lower": 0.025, "upper": 0.975}


def intervals(draws: xr.DataArray) -> pd.DataFrame:
    """Median, lower and upper, with a row for each cell of the other dims."""
    draws = draws.transpose(*SAMPLE, ...)
    values = np.quantile(draws.to_numpy(), list(QUANTILES.values()), axis=(0, 1)).reshape(3, -1)
    index = draws.isel(chain=0, draw=0, drop=True).to_series().index if draws.ndim > 2 else None
    return pd.DataFrame(dict(zip(QUANTILES, values, strict=True)), index=index)


def by_name(posterior: xr.Dataset, variables: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """Row names such as ``total[2014]``, and their draws with shape (chain, draw, row).

    A dim whose name ends in ``_term`` holds whole row names, such as ``phi:Time``.
    """
    names, blocks = [], []
    for variable in variables:
        draws = posterior[variable].transpose(*SAMPLE, ...)
        for cell in itertools.product(*(draws[dim].to_numpy().tolist() for dim in draws.dims[2:])):
            label = ",".join(map(str, cell))
            whole = draws.dims[-1].endswith("_term")
            names.append(label if whole else f"{variable}[{label}]" if cell else variable)
        blocks.append(draws.to_numpy().reshape(*draws.shape[:2], -1))
    return names, np.concatenate(blocks, axis=2, dtype=float)


def summarise(posterior: xr.Dataset, variables: Iterable[str], *, chains: bool = True) -> pd.DataFrame:
    """The summary table. Without `chains` the draws are independent, and have no R-hat or ESS."""
    names, draws = by_name(posterior, variables)
    with np.errstate(over="ignore", invalid="ignore"):
        quantiles = np.quantile(draws, list(QUANTILES.values()), axis=(0, 1))
        columns = dict(zip(QUANTILES, quantiles, strict=True))
        columns |= {"mean": draws.mean(axis=(0, 1)), "sd": draws.std(axis=(0, 1), ddof=1)}
    r_hat, ess = r_hat_and_ess(draws) if chains else (np.nan, np.nan)
    return pd.DataFrame(columns | {"ess_bulk": ess, "r_hat": r_hat}, index=pd.Index(names, name="estimate"))
