"""A trap model's data, checked and laid out for its builder."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayescr.errors import InputError, listing
from bayescr.formulas.formula import formula_for, in_language
from bayescr.formulas.predictor import Predictor
from bayescr.formulas.prior_set import PriorSet
from bayescr.formulas.priors import Prior
from bayescr.inference.model import Spec
from bayescr.trap.data import TrapData, counts_unfished_days, lengths, one_year, without
from bayescr.trap.periods import parse_periods

ETA_P = Prior("Normal", mu=-2, sigma=1.5**0.5)
ETA_U = Prior("Normal", mu=10, sigma=2)

OPTIONS = """
data
    From `read_trap`.
year
    Fit this year alone. M_HB and M_AR learn from every year, and show this one in tables and plots.
p
    Covariates of efficiency, as a formula such as "~ flow".
partial_effort
    Count the fish that passed while a stratum was partly unfished. By default, for a daily log only.
periods
    Named ranges of strata to total, such as smolt=11-22, or brood=26-22 to run into next year.
priors
    Replacements for the published priors, by name.
"""


class TrapSetup:
    """The counts under the names of the model cards, on a grid of (year, stratum), or of strata alone.

    Attributes
    ----------
    data, shown
        What is fitted, and the years of it that tables and plots show.
    by_year, dims
        The dims of a variable for each year, and for each stratum.
    trials, fished
        Indexes of the strata that had marks, and that were fished.
    n, m, u
        Marked and recaptured fish in `trials`, and unmarked ones caught in `fished`.
    effort, length
        For each stratum: the share of a full one that was fished, and that the total covers.
    """

    def __init__(self, spec: Spec, *, shares_years: bool = False) -> None:
        settings = spec.settings
        self.shown: TrapData = (
            spec.data if settings["year"] is None else one_year(spec.data, settings["year"])
        )
        if not shares_years:
            spec.data = self.shown
            _check_each_year(self.shown, spec.title)
        self.data: TrapData = spec.data
        if settings["partial_effort"] is None:  # A saved fit records what the default came to.
            settings["partial_effort"] = counts_unfished_days(self.data)
        self.partial_effort: bool = settings["partial_effort"]
        self.by_year = ("year",) if self.data.years else ()
        self.dims = (*self.by_year, "stratum")
        self.shape = self.data.marked.shape[-len(self.dims) :]
        self.effort = (_checked_effort(self.data) if self.partial_effort else np.ones(self.shape)).reshape(
            self.shape
        )
        self.length = np.where(self.data.fished & (not self.partial_effort), 1, lengths(self.data)).reshape(
            self.shape
        )
        self.periods = parse_periods(self.shown, settings["periods"] or {})
        self.predictors: dict[str, Predictor] = {}
        self._add_covariates(settings["p"], spec.chosen)

    @property
    def coords(self) -> dict[str, Any]:
        data = self.data
        observed = {"trial": data.cells.labels(data.marked > 0), "catch": data.cells.labels(data.fished)}
        return {"stratum": data.strata} | observed | dict.fromkeys(self.by_year, data.years)

    @property
    def trials(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.data.marked.reshape(self.shape))

    @property
    def fished(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.data.fished.reshape(self.shape))

    @property
    def n(self) -> np.ndarray:
        return self.data.marked[self.data.marked > 0]

    @property
    def m(self) -> np.ndarray:
        return self.data.recaptured[self.data.marked > 0]

    @property
    def u(self) -> np.ndarray:
        return self.data.unmarked[self.data.fished].astype(int)

    def priors(self, defaults: Mapping[str, Prior], spec: Spec, **variables: str) -> PriorSet:
        """The model's priors, with those of the covariates."""
        return PriorSet(defaults, spec.chosen, self.predictors.values(), variables)

    def covariates(self, priors: PriorSet) -> Any:
        """Add the covariates' effect on logit p to the model in context. It is 0 where they are missing."""
        if not self.predictors:
            return np.zeros(self.shape)
        effect = pt.zeros(self._has_covariates.size)[np.flatnonzero(self._has_covariates)]
        effect = pt.set_subtensor(effect, self.predictors["p"].create(priors))
        return pm.Deterministic("p_shift", effect.reshape(self.shape), dims=self.dims)

    def _add_covariates(self, text: str, chosen: Mapping[str, Prior]) -> None:
        """A covariate may be missing only where the stratum has neither marks nor catch."""
        data = self.data
        formula = formula_for("p", text, [*data.covariates, "stratum"])
        if not formula.variables:
            return
        unbroken = np.tile(
            data.strata[0] + np.arange(len(data.strata)), len(data.marked)
        )  # Across New Year too.
        cells = data.to_frame().assign(stratum=unbroken)[formula.variables]
        self._has_covariates = ~(cells.isna() | (cells == "")).any(axis=1).to_numpy()
        if (
            lacking := ~self._has_covariates.reshape(data.marked.shape) & (data.fished | (data.marked > 0))
        ).any():
            raise InputError(
                f"{listing(formula.variables)} is missing in strata {listing(data.cells.labels(lacking))}, which have "
                "data. Fill it in, or set those strata's marks and catch aside."
            )
        self.predictors["p"] = Predictor(formula, cells[self._has_covariates], chosen, intercept=None)

    def expected_catch(self, posterior: xr.Dataset) -> np.ndarray:
        """Of unmarked fish, had each stratum been fished as these data were, as (chain, draw, year, stratum)."""
        rates = np.exp(posterior["log_catch"].to_numpy().clip(max=200)) * self.effort
        return rates.reshape(*rates.shape[:2], *self.data.marked.shape)

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        """A value for each stratum, with its dims and coords."""
        coords = {"year": list(self.data.years), "stratum": list(self.data.strata)}
        return xr.DataArray(values.reshape(self.shape), {dim: coords[dim] for dim in self.dims}, self.dims)

    def in_shown_years(self, values: xr.DataArray) -> xr.DataArray:
        return values.sel(year=list(self.shown.years)) if self.by_year else values


def with_strata_hidden(model: Any, cells: np.ndarray) -> Any:
    """The same model, with the same priors, for data that lack these strata's marks and catch."""
    data = without(model.data, marks=cells, catch=cells)
    settings = model.spec.settings | {"periods": None}
    hidden = type(model)(data, **in_language(settings, model.spec.language), priors=model.spec.chosen)
    hidden.priors = model.priors
    return hidden


def _check_each_year(data: TrapData, title: str) -> None:
    if bare := [
        year
        for year, n, u in zip(data.years, data.marked, data.fished, strict=False)
        if not n.any() or not u.any()
    ]:
        raise InputError(
            f"{listing(bare)} had no marks or no catch at all, and {title} treats each year by itself. "
            "Choose another `year`, or use M_AR or M_HB, which borrow from other years."
        )


def _checked_effort(data: TrapData) -> np.ndarray:
    """Marks that met a part-time trap have measured that shortfall already, so it is not counted twice."""
    if data.effort is None:
        raise InputError(
            "`partial_effort` needs a column `effort`, `days_fished` or `hours_fished` in the data."
        )
    if (unknown := data.fished & ~(data.effort > 0)).any():
        raise InputError(
            f"Strata {listing(data.cells.labels(unknown))} have a catch but their effort is blank or 0. "
            "Fill it in, or leave them out with `set_aside_catch`."
        )
    return np.where(data.fished, data.effort / (1 if data.exposure is None else data.exposure), 1.0)
