"""Tables, sentences and cautions for a fitted trap model."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.errors import InputError
from bayescr.inference.checks import Finding, predictive_finding
from bayescr.inference.discrepancy import freeman_tukey
from bayescr.inference.fit import Fit
from bayescr.inference.summaries import SAMPLE, intervals
from bayescr.text import number, with_interval
from bayescr.trap import cautions as doubts
from bayescr.trap.data import StratumName, TrapData, lengths


class TrapFit(Fit):
    """A fitted trap model. Its tables are "totals", "timing" and "strata"."""

    model: Any

    def total(self, first: StratumName, last: StratumName) -> pd.DataFrame:
        """The fish that passed from stratum `first` to `last` inclusive, summed within each draw.

        ``total(11, 22)`` has a row for each year. ``total(26, 22)`` runs on into the next year, as a
        brood year does. ``total((2013, 26), (2014, 22))`` is one such span. `unfished_share` is the
        median share that comes from unfished strata.
        """
        data, passed = self.model.data, self.posterior["U"]
        spans = _spans(data, first, last)
        if not spans:
            raise InputError(f"No two years in a row in these data, so nothing runs from {first} to {last}.")
        totals, unfished = (
            period_totals(passed, {name: mask & among for name, mask in spans.items()})
            for among in (True, ~data.fished)
        )
        table = intervals(totals).assign(
            unfished_share=(unfished / totals.clip(min=1)).median(SAMPLE).to_numpy()
        )
        return table.rename_axis("strata")

    def _predictive(self) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For m and u: the counts, and their expected and replicated values as (sample, year, stratum)."""
        data, rng = self.model.data, self._rng()
        step = max(1, self.posterior.sizes["draw"] // 250)
        p, log_catch = (
            self.posterior[name].to_numpy()[:, ::step].reshape(-1, *data.marked.shape)
            for name in ("p", "log_catch")
        )
        catch = np.exp(np.where(data.fished, log_catch, -np.inf)) * self.model._effort
        return {
            "recaptures": (data.recaptured, data.marked * p, rng.binomial(data.marked, p)),
            "unmarked catches": (np.nan_to_num(data.unmarked), catch, rng.poisson(catch)),
        }


def _spans(data: TrapData, first: StratumName, last: StratumName) -> dict[str, np.ndarray]:
    """The cells from each occurrence of `first` to the next of `last`, by label."""
    starts, ends = np.flatnonzero(data.cells.mask([first])), np.flatnonzero(data.cells.mask([last]))
    width, years = len(data.strata), data.years or (0,)
    if len(starts) == len(ends) == 1 and ends[0] < starts[0]:
        raise InputError(
            f"Stratum {last} comes before {first}, and the data have no later year to run on into."
        )
    spans = {}
    for start in starts:
        end = ends[ends >= start].min(initial=data.marked.size)
        if end == data.marked.size or (len(starts) > 1 and end - start >= width):
            continue
        if years[end // width] - years[start // width] != end // width - start // width:
            continue
        cells = np.arange(data.marked.size).reshape(data.marked.shape)
        mask = (cells >= start) & (cells <= end)
        labels = data.cells.labels(mask)
        spans[f"{labels[0]}-{labels[-1]}"] = mask
    return spans


def parse_periods(data: TrapData, periods: Mapping[str, str]) -> dict[str, np.ndarray]:
    """Each named period's cells, by its row name in the summary."""
    masks = {}
    for name, text in periods.items():
        if not (ends := re.fullmatch(r"\s*([\d:]+)\s*-\s*([\d:]+)\s*", str(text))):
            raise InputError(
                f"Write period {name!r} as a range such as 11-22 or 2013:26-2014:22, not {text!r}."
            )
        if not (spans := _spans(data, ends[1], ends[2])):
            raise InputError(f"Period {name!r} ({text}) runs into a year that the data do not have.")
        for label, mask in spans.items():
            masks[f"total[{name},{label.split(':')[0]}]" if data.years else f"total[{name}]"] = mask
    return masks


def period_totals(passed: xr.DataArray, masks: Mapping[str, np.ndarray]) -> xr.DataArray:
    """Sum the strata under each mask, within each draw."""
    flat = passed.to_numpy().reshape(*passed.shape[:2], -1)
    sums = np.stack([flat[..., mask.ravel()].sum(axis=-1) for mask in masks.values()], axis=-1)
    return xr.DataArray(sums, dims=(*SAMPLE, "period_term"), coords={"period_term": list(masks)})


def totals(fit: Any) -> pd.DataFrame:
    """Yearly totals, the share from unfished strata, and Petersen estimates for fished strata where defined."""
    total, fished = (fit.model._in_shown_years(fit.posterior[name]) for name in ("total", "total_fished"))
    return intervals(total).assign(
        fished_only=intervals(fished)["median"],
        unfished_share=intervals((total - fished) / total.clip(min=1))["median"],
        **{f"petersen_{name}": column for name, column in fit.model._shown.petersen().items()},
    )


def timing(fit: Any) -> pd.DataFrame:
    """The strata by which 10, 50 and 90% of the run had passed."""
    passed = fit.model._in_shown_years(fit.posterior["U"])
    running, strata = passed.cumsum("stratum"), np.array(fit.model.data.strata)
    shares = xr.DataArray([0.1, 0.5, 0.9], coords={"percent": [10, 50, 90]})
    before = (running < shares * running.isel(stratum=-1, drop=True)).sum("stratum")
    return intervals(before).round().astype(int).map(lambda position: strata[position])


def strata(fit: Any) -> pd.DataFrame:
    """Counts, abundance (U) and efficiency (p) in each stratum."""
    model = fit.model
    table = model._shown.to_frame().set_index(list(model._dims))[["marked", "recaptured", "unmarked"]]
    for name in ("U", "p"):
        table = table.join(intervals(model._in_shown_years(fit.posterior[name])).add_prefix(f"{name}_"))
    return table


def answer(fit: Any) -> str:
    """The latest year's total, and the range over years."""
    table, years = totals(fit), fit.model._shown.years
    last = table.iloc[-1]
    text = f"An estimated {with_interval(last)} unmarked fish passed the trap{f' in {years[-1]}' if years else ''}."
    if last["unfished_share"] >= 0.005:
        text += f" About {last['unfished_share']:.0%} of them are from strata that were not fished."
    if (share := _share_while_out(fit)) >= 0.005:
        text += f" About {share:.0%} passed while the trap was out for part of a stratum."
    if len(years) > 1:
        low, high = table["median"].idxmin(), table["median"].idxmax()
        text += (
            f" Yearly totals range from {number(table['median'][low])} in {low} "
            f"to {number(table['median'][high])} in {high}."
        )
    return text


def _share_while_out(fit: Any) -> float:
    """The share of the last year's fish that partial effort adds."""
    model, data = fit.model, fit.model._shown
    if not model._settings["partial_effort"]:
        return 0.0
    passed = strata(fit)["U_median"].to_numpy()[-len(data.strata) :]
    out = np.where(data.fished, 1 - data.effort / lengths(data).clip(1e-9), 0)[-1]
    return float(passed @ out.clip(0) / max(passed.sum(), 1))


def cautions(fit: Any) -> list[str]:
    """Totals that rest on the prior or on assumptions more than on fish."""
    data, table = fit.model._shown, totals(fit)
    return [
        *doubts.low_efficiency(fit),
        *doubts.unfished_strata(fit, table),
        *doubts.unfished_ends(fit),
        *doubts.pulled_by_prior(fit, table),
        *doubts.few_recaptures(data),
        *doubts.catch_without_marks(data),
        *doubts.unused_effort(fit),
    ]


def findings(fit: Any, rng: np.random.Generator) -> list[Finding]:
    """Predictive checks of m and u."""
    advice = "Try a model that lets efficiency vary by stratum, a covariate, or setting an odd stratum aside."
    found = [
        predictive_finding(what, freeman_tukey(counts, expected), freeman_tukey(replicated, expected), advice)
        for what, (counts, expected, replicated) in fit._predictive().items()
    ]
    return found
