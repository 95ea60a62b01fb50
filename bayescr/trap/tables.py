"""The tables of a fitted trap model, and its replicated counts."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.inference.checks import Replicates
from bayescr.inference.summaries import intervals, stream


def totals(fit: Any) -> pd.DataFrame:
    """Yearly totals, the share from unfished strata, and Petersen estimates for fished strata where defined."""
    total, fished = (
        fit.model.setup.in_shown_years(fit.posterior[name]) for name in ("total", "total_fished")
    )
    return intervals(total).assign(
        fished_only=intervals(fished)["median"],
        unfished_share=intervals((total - fished) / total.clip(min=1))["median"],
        **{f"petersen_{name}": column for name, column in fit.model.setup.shown.petersen().items()},
    )


def timing(fit: Any) -> pd.DataFrame:
    """The strata by which 10, 50 and 90% of the run had passed."""
    passed = fit.model.setup.in_shown_years(fit.posterior["U"])
    running, strata = passed.cumsum("stratum"), np.array(fit.model.data.strata)
    shares = xr.DataArray([0.1, 0.5, 0.9], coords={"percent": [10, 50, 90]})
    before = (running < shares * running.isel(stratum=-1, drop=True)).sum("stratum")
    return intervals(before).round().astype(int).map(lambda position: strata[position])


def strata(fit: Any) -> pd.DataFrame:
    """Counts, abundance (U) and efficiency (p) in each stratum."""
    model = fit.model
    table = model.setup.shown.to_frame().set_index(list(model.setup.dims))[
        ["marked", "recaptured", "unmarked"]
    ]
    for name in ("U", "p"):
        table = table.join(intervals(model.setup.in_shown_years(fit.posterior[name])).add_prefix(f"{name}_"))
    return table


def replicates(fit: Any) -> list[Replicates]:
    """The recaptures and the catches, with shape (sample, year, stratum)."""
    trap, rng = fit.model.setup, stream(fit)
    data, step = trap.data, max(1, fit.posterior.sizes["draw"] // 250)
    p, log_catch = (
        fit.posterior[name].to_numpy()[:, ::step].reshape(-1, *data.marked.shape)
        for name in ("p", "log_catch")
    )
    catch = np.exp(np.where(data.fished, log_catch, -np.inf)) * trap.effort.reshape(data.marked.shape)
    return [
        Replicates("recaptures", data.recaptured, data.marked * p, rng.binomial(data.marked, p)),
        Replicates("unmarked catches", np.nan_to_num(data.unmarked), catch, rng.poisson(catch)),
    ]
