"""Breeding return times."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayescr.errors import InputError, listing, plural, whole_number
from bayescr.formulas.formula import Formula
from bayescr.formulas.priors import Prior
from bayescr.inference.fit import Fit
from bayescr.inference.summaries import intervals
from bayescr.marked.data import Histories
from bayescr.marked.likelihoods.entry import arrivals
from bayescr.marked.likelihoods.return_time import next_capture, returns
from bayescr.marked.models.base import CaptureModel
from bayescr.marked.models.open_population import FLAT_SHARES, EntryPrior, OpenPopulation
from bayescr.marked.rates import cell_labels
from bayescr.tables.distinct import distinct_rows
from bayescr.text import number, with_interval


class RET(OpenPopulation):
    """Return times: abundance and survival of animals that can be caught only in years when they breed."""

    _name, _title = "ret", "RET"
    _misfit_advice = "Try a longer max_return, or let the rates vary with time."

    def __init__(
        self,
        data: Histories,
        *,
        max_return: int = 3,
        phi: str = "~ 1",
        p: str = "~ 1",
        tau: str = "~ 1",
        entry_prior: EntryPrior = "corrected",
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        """
        Parameters
        ----------
        max_return
            The most years from one breeding to the next. 1 gives Jolly-Seber.
        tau
            "~ 1", or the groups that have return times of their own, such as "~ sex".
        """
        CaptureModel.__init__(
            self,
            data,
            priors,
            max_return=max_return,
            phi=phi,
            p=p,
            tau=tau,
            entry_prior=entry_prior,
            fixed=fixed,
        )
        self._longest, k = whole_number("max_return", max_return, 1, 1000), len(data.occasions)
        if self._longest > k - 1:
            raise InputError(
                f"A maximum return time of {max_return} is too long for a study of {k} occasions, in which no "
                f"return after more than {k - 1} can be seen. Lower `max_return`."
            )
        if not np.allclose(data.intervals, data.intervals[0]):
            raise InputError(
                "RET needs equal intervals. Add each missed year as an unsampled occasion, with dots."
            )
        self._prepare(
            [self._parse("phi"), self._parse("p")], {"tau": FLAT_SHARES} if self._longest > 1 else {}
        )

        formula = Formula("tau", tau, dict.fromkeys(["group", *data.groups] if data.groups else []))
        if formula.random_effects:
            raise InputError("The formula for tau takes groups, and no random effects.")
        columns = {
            name: data.covariates.get(name, data.index.group)[self._classes.member]
            for name in formula.variables
        }
        kinds = pd.DataFrame(columns, index=range(len(self._group_names)))
        self._tau_of_group, first = distinct_rows(kinds)
        self._tau_groups = cell_labels(kinds.iloc[first]) if columns else ["all"]

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        releases, k = self._releases, len(self.data.occasions)
        with self._new_model() as model:
            phi, p = self._over_intervals("phi"), self._build_rate("p")
            b, v = self._entry(), self._loss_on_capture()
            W = returns(phi, self._return_times()[self._tau_of_group], k, self._longest)

            breeding = pm.Deterministic("breeding", arrivals(b, W, 1 - p * v), dims=("group", "occasion"))
            removed = pt.concatenate([pt.zeros_like(b[:, :1]), (breeding * p * v * phi)[:, :-1]], axis=1)
            alive = arrivals(b - removed, phi[..., None], pt.ones_like(b))
            self._observe_first_captures(arrivals(b, W, 1 - p) * p, p, alive)
            releases.observe(next_capture(W, p, k)[releases.cls, releases.occasion])
        return model

    def _return_times(self) -> pt.TensorVariable:
        dims, shape = ("tau_group", "years"), (len(self._tau_groups), self._longest)
        pm.modelcontext(None).add_coords(
            {"tau_group": self._tau_groups, "years": range(1, self._longest + 1)}
        )
        if self._longest == 1:
            return pm.Deterministic("return_time", pt.ones(shape), dims=dims)
        return self.priors["tau"]._create("return_time", dims=dims, shape=shape)

    def _further_shape(self) -> Any:
        return super()._further_shape(), self._tau_of_group, self._tau_groups

    def _given_abundance(self, posterior: xr.Dataset, N: xr.DataArray) -> dict[str, xr.DataArray]:
        tau = posterior["return_time"].transpose(..., "years", "tau_group")
        tau = tau if len(self._tau_groups) > 1 else tau.isel(tau_group=0, drop=True)
        still_away = tau.sum("years") - tau.cumsum("years") + tau
        chance = (tau / still_away).rename(years="skipped").assign_coords(skipped=np.arange(self._longest))
        return super()._given_abundance(posterior, N) | {
            "tau": tau,
            "mean_return_time": (tau * tau["years"]).sum("years"),
            "return_chance": chance,
            "breeders": self._by_group(N * posterior["breeding"]),
        }

    def _own_estimates(self) -> list[str]:
        return ["tau", "mean_return_time", "return_chance", "breeders"]

    def _other_parameters(self) -> list[str]:
        return ["b", "return_time"] if self._longest > 1 else ["b"]

    def _predictions(self) -> list[Any]:
        return [*super()._predictions(), self._graph["return_time"].sum(axis=-1)]

    def _answer(self, fit: Fit) -> str:
        if self._longest == 1:
            return super()._answer(fit)
        means = intervals(fit.posterior["mean_return_time"])
        mean = with_interval(means.iloc[0])
        if len(means) > 1:
            mean = listing(f"{number(value)} ({group})" for group, value in means["median"].items())
        return (
            f"{super()._answer(fit)} The mean return time is {mean} years. N_j is too low in the first "
            f"{plural(self._longest - 1, 'year')}, because adults that skip them look like recruits."
        )

    def _cautions(self, fit: Fit) -> list[str]:
        found, k = super()._cautions(fit), len(self.data.occasions)
        if 2 * self._longest > k and self._longest > 1:
            found.append(
                f"A maximum return time of {self._longest} is too long for a study of {k} occasions: few releases are "
                f"followed for long enough to tell a late return from death. Use at most {k // 2}."
            )
        return found

    def _tables(self) -> dict[str, Callable[[Fit], pd.DataFrame]]:
        return super()._tables() | {"breeders": breeders, "return_times": return_times}

    def _plots(self) -> dict[str, Callable[..., Any]]:
        from bayescr.marked.results import population_plots as plots

        return super()._plots() | {"breeders": plots.breeders, "return_times": plots.return_times}


def breeders(fit: Fit) -> pd.DataFrame:
    """Animals breeding in each year."""
    return intervals(fit.posterior["breeders"])


def return_times(fit: Fit) -> pd.DataFrame:
    """The chance that a survivor next breeds after each number of years (tau)."""
    return intervals(fit.posterior["tau"]).rename_axis(
        index={"tau_group": "group"} if fit.posterior["tau"].ndim > 3 else {}
    )
