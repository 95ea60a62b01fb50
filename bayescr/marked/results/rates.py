"""Tables and sentences for a fitted model of marked animals."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.errors import InputError, unknown
from bayescr.inference.fit import Fit
from bayescr.inference.summaries import SAMPLE, by_name, intervals
from bayescr.text import number, with_interval

RATE_NAMES = {
    "phi": "survival",
    "p": "detection",
    "retention": "retention",
    "reading_rate": "reading_rate",
    "accuracy": "accuracy",
}
"""What each rate's table and plot are called."""


class CaptureFit(Fit):
    """A fitted model of marked animals."""

    model: Any

    def trend(self, rate: str = "phi") -> pd.Series:
        """The coefficient of `Time`, on the link scale, and the probability that it is negative."""
        if f"{rate}:Time" not in self.summary().index:
            raise InputError(f"This model has no trend in {rate}. Fit it with {rate}='~ Time'.")
        return coefficients(self).loc[f"{rate}:Time"]

    def predict(self, rate: str, over: str, values: Sequence[float] | None = None, **at: Any) -> pd.DataFrame:
        """A rate over the range of a numeric covariate: ``fit.predict("phi", "mass", sex="f")``.

        Variables not set in `at` take each of their levels, or their mean if they are continuous.
        Random effects are 0.
        """
        model = self.model
        if rate not in model._predictors:
            raise unknown("rate", rate, model._predictors)
        predictor, source = model._predictors[rate], model._rates[rate]
        cells = predictor.cells[predictor.formula.fixed_variables]
        numeric = list(cells.select_dtypes(float))
        for name in [over, *at]:
            if name not in (numeric if name == over else cells):
                raise unknown(f"covariate of {rate}:", name, numeric if name == over else cells)
        grid: dict[str, Any] = {}
        for name in cells.columns.drop(over):
            levels = sorted(cells[name].unique())
            if name in at:
                grid[name] = [float(at[name]) if name in numeric else str(at[name])]
                if name not in numeric and grid[name][0] not in levels:
                    raise unknown(f"level of {name}:", at[name], levels)
            else:
                continuous = name in numeric and len(levels) > 2 and name not in predictor.formula.discrete
                grid[name] = [source.mean_of(name)] if continuous else levels
        grid[over] = (
            np.linspace(cells[over].min(), cells[over].max(), 30)
            if values is None
            else np.array(values, float)
        )
        new = pd.DataFrame(itertools.product(*grid.values()), columns=list(grid)).astype(cells.dtypes)
        draws = source.inverse_link(predictor.at(self.posterior, new))
        return pd.concat([new, _intervals(draws)], axis=1).set_index(list(grid))


def _intervals(draws: np.ndarray) -> pd.DataFrame:
    return intervals(xr.DataArray(draws, dims=(*SAMPLE, "cell"))).reset_index(drop=True)


def rate_table(fit: Any, rate: str) -> pd.DataFrame:
    """The rate by occasion and group, at the mean of any continuous covariate of the animals."""
    source, data = fit.model._rates[rate], fit.model.data
    keys = list(dict.fromkeys(["time", *source.keys]))
    frame, cells = source.distinct(keys)
    table = pd.concat([frame, _intervals(source.at(fit.posterior, cells))], axis=1)
    table["time"] = table["time"].map({f"{label:.10g}": label for label in data.occasions}).to_numpy()
    fixed = [
        {"time": label}
        | dict.fromkeys(keys[1:], "fixed")
        | dict.fromkeys(["median", "lower", "upper"], value)
        for label, value, used in zip(data.occasions, source.fixed, source.used, strict=True)
        if used and not np.isnan(value)
    ]
    if fixed:
        table = pd.concat([table, pd.DataFrame(fixed)]).sort_values("time", kind="stable")
    return table.set_index(keys)


def coefficients(fit: Any) -> pd.DataFrame:
    """Coefficients on the link scale, per unit of each covariate, and the probability that each is negative."""
    variables = [f"{rate}_coef" for rate in fit.model._predictors if f"{rate}_coef" in fit.posterior]
    names, draws = by_name(fit.posterior, variables)
    table = _intervals(draws).assign(prob_negative=(draws < 0).mean(axis=(0, 1)))
    return table.set_axis(pd.Index(names, name="coefficient"))


def m_array(fit: Any) -> pd.DataFrame:
    """The m-array: animals released on each occasion, by when they were next seen."""
    return fit.model.data.m_array()


def rates_in_words(fit: Any) -> str:
    """Each rate's value or range, and any trend in survival."""
    summary, model, parts = fit.summary(), fit.model, []
    for rate in model._predictors:
        name = RATE_NAMES[rate].replace("_", " ").capitalize()
        if rate == "phi":
            name = "Apparent survival" + (" per unit of time" if np.any(model.data.intervals != 1) else "")
        if rate in summary.index:
            typical = " for an average animal" if model._rates[rate].formula.variables else ""
            parts.append(f"{name} is {with_interval(summary.loc[rate])}{typical}.")
        else:
            medians = summary["median"][summary.index.str.startswith(f"{rate}[")]
            parts.append(f"{name} ranges from {number(medians.min())} to {number(medians.max())}.")
        if rate == "phi" and "phi:Time" in summary.index:
            trend = fit.trend()
            interacts = any(re.search(r"^phi:(Time:|.*:Time|.*\(.*Time)", label) for label in summary.index)
            scope = ", with the other terms in Time at 0," if interacts else ""
            parts.append(
                f"Its trend{scope} is {with_interval(trend)} per unit of time on the logit scale, "
                f"and the probability of a decline is {_chance(trend['prob_negative'])}."
            )
    return " ".join(parts)


def _chance(probability: float) -> str:
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"
