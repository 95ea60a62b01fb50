"""A rate that varies over classes of animals and over occasions, as its formula says."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import expit

from bayescr.errors import InputError, advice, listing
from bayescr.formulas.formula import AnyFormula
from bayescr.formulas.predictor import UNIFORM_PROBABILITY, Predictor
from bayescr.formulas.prior_set import PriorSet
from bayescr.formulas.priors import Prior
from bayescr.marked.classes import BY_TIME, Classes, Variables
from bayescr.marked.data import disagreements
from bayescr.marked.fixed import Fixed, fixed_values
from bayescr.tables.distinct import distinct_rows


class Rate:
    """One rate over a grid of (class, occasion), and any further `axes`, such as states.

    A rate for an interval belongs to the occasion at its start.

    Parameters
    ----------
    needed
        The cells in which the rate has a meaning. In the others it is 0.
    is_probability
        If not, the link is the log.

    Attributes
    ----------
    fixed
        The grid of known values, with NaN elsewhere.
    free
        The cells that the formula gives.
    """

    def __init__(
        self,
        formula: AnyFormula,
        classes: Classes,
        needed: np.ndarray,
        chosen: Mapping[str, Prior],
        known: list[Fixed],
        *,
        intercept: Prior = UNIFORM_PROBABILITY,
        is_probability: bool = True,
        axes: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self.name, self.formula, self.is_probability, self.known = (
            formula.rate,
            formula,
            is_probability,
            known,
        )
        self.is_interval = self.name not in ("p", "reading_rate", "accuracy")
        self.axes = dict(axes or {})
        self._classes, self._data = classes, classes.data
        self._has_visits = len(set(self._data.occasions)) < len(self._data.occasions) and not self.is_interval
        self.used = needed.any(axis=(0, *range(2, needed.ndim)))
        self._variables = Variables(classes, int(self.used.argmax()), self.is_interval, axes=self.axes)
        self.fixed = fixed_values(known, self._variables, needed)
        self.free = self._with_covariates(needed & np.isnan(self.fixed))
        self._cells = self._variables.frame(formula.variables, np.nonzero(self.free))
        population = partial(self._variables.population, self.free)
        is_ragged = self._has_visits or bool(set(self.axes) - {"seen_before"})
        self.predictor = (
            Predictor(formula, self._cells, chosen, intercept, population, drops_empty=is_ragged)
            if len(self._cells)
            else None
        )

    def _with_covariates(self, free: np.ndarray) -> np.ndarray:
        """Refuse a missing covariate, unless the animal had been removed by then."""
        data, index = self._data, np.nonzero(free)
        horizon = np.full(len(free), -1)
        np.maximum.at(
            horizon, self._classes.of_row, np.where(data.lost, data.index.last, len(data.occasions))
        )
        gone = (index[1] + self.is_interval > horizon[index[0]]) & (
            horizon[index[0]] >= self._classes.cohort[index[0]]
        )
        for name in self.formula.variables:
            if name in [*data.covariates, *data.occasion_covariates, *self._classes.defined]:
                missing = pd.Series(self._variables.values(name, index)).replace("", None).isna().to_numpy()
                if (bad := missing & ~gone).any():
                    raise self._missing(name, index[0][bad], index[1][bad])
                free[tuple(part[missing] for part in index)] = False
        return free

    def _missing(self, name: str, classes: np.ndarray, occasions: np.ndarray) -> InputError:
        data = self._data
        values, when = (
            data.covariates.get(name),
            f"on {listing(data.occasions[i] for i in np.unique(occasions))}",
        )
        whom = listing(data.names[np.isin(self._classes.of_row, classes)])
        if values is None or values.ndim == 1:
            where = when if values is None else f"for {whom}"
            return InputError(
                f"{name!r} is missing {where}, but the formula for {self.name} needs it. Fill it in, or `drop` those."
            )
        differing = disagreements(values, data.names)
        again = (data.seen.sum(axis=1) > 1).sum()
        is_nearly_constant = (
            len(differing) <= again / 2 if values.dtype.kind != "f" else len(differing) <= again / 5
        )
        if differing and is_nearly_constant:
            text = (
                f"{name!r} differs between the rows of {listing(differing)}. "
                "Correct that, or to use the first value set"
            )
        else:
            text = (
                f"{name!r} is missing for {whom} {when}, but the formula for {self.name} needs it even when an "
                "animal is not caught. Fill it in, or to use its value at first capture set"
            )
        return InputError(advice(text, at_marking=[name]))

    def create(self, priors: PriorSet) -> pt.TensorVariable:
        """Add the rate to the model in context, under its own name and as the summary has it. Returns its grid."""
        known = np.nan_to_num(self.fixed)
        if self.predictor is None:
            return pt.as_tensor(known)
        model, link = pm.modelcontext(None), pt.sigmoid if self.is_probability else pt.exp
        linear = self.predictor.create(priors)
        frame, cells, row = self.distinct(self.keys)
        typical = link(self.predictor.at(model, self.typical(cells), cells))
        if self.keys:
            model.add_coord(f"{self.name}_cell", cell_labels(frame))
        named = pm.Deterministic(
            self.name, typical if self.keys else typical[0], dims=(f"{self.name}_cell",) * bool(self.keys)
        )
        by_animal = self._continuous or "id" in self.formula.variables
        values = link(linear) if by_animal else named.ravel()[pt.as_tensor(row)]
        return self.on_grid(values, known)

    def on_grid(self, values: pt.TensorVariable, others: np.ndarray) -> pt.TensorVariable:
        """The free cells' values among the others. As tensors, long indexes are not checked one element at a time."""
        return pt.set_subtensor(pt.as_tensor(others)[tuple(map(pt.as_tensor, np.nonzero(self.free)))], values)

    def fingerprint(self) -> list[Any]:
        """All that `create` depends on."""
        if self.predictor is None:
            return [self.fixed]
        frame, cells, _ = self.distinct(self.keys)
        return [
            self.free,
            self.fixed,
            cell_labels(frame),
            self.predictor.fingerprint(),
            self.predictor.rows(self.typical(cells)),
        ]

    # Reporting. Continuous covariates of animals are set to their means, and their random effects to 0.

    @cached_property
    def _continuous(self) -> list[str]:
        numeric = self._cells.select_dtypes(float).drop(columns=self.formula.discrete, errors="ignore")
        names = [name for name in numeric if name in self._data.covariates and numeric[name].nunique() > 2]
        try:
            if names and self.predictor:
                self.predictor.rows(
                    self._cells.iloc[:1].assign(**{name: self.mean_of(name) for name in names})
                )
        except InputError:  # The mean lies in an interval of `cut` that no animal is in.
            return []
        return names

    @cached_property
    def keys(self) -> list[str]:
        """The variables that tell the reported cells apart."""
        return self.keys_of(self.formula.variables)

    def keys_of(self, variables: list[str]) -> list[str]:
        """A covariate of occasions is shown by its occasion, which in a robust design is a period and a visit."""
        data, has_visits = self._data, self._has_visits
        shown = dict.fromkeys(data.occasion_covariates, ("time", "visit") if has_visits else ("time",))
        shown |= dict.fromkeys(BY_TIME, ("time",)) | ({"visit": ("visit",)} if has_visits else {})
        names = dict.fromkeys(key for name in variables for key in shown.get(name, (name,)))
        return sorted(
            (name for name in names if name not in [*self._continuous, "id"]), key=lambda name: name != "time"
        )

    def mean_of(self, name: str) -> float:
        """A numeric variable's mean over animals."""
        sizes = np.bincount(self._classes.of_row, self._data.frequency, minlength=len(self.free)) + 1e-12
        if name in self._data.covariates and self._data.covariates[name].ndim == 1:
            values = np.ma.masked_invalid(self._data.covariates[name])
            return float(np.ma.average(values, weights=self._data.frequency))
        return float(np.average(self._cells[name], weights=sizes[np.nonzero(self.free)[0]]))

    def distinct(self, keys: list[str]) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The distinct values of some variables, a free cell that has each, and which one each free cell has."""
        frame = self._variables.frame(keys, np.nonzero(self.free))
        row, first = distinct_rows(frame)
        return frame.iloc[first].reset_index(drop=True), first, row

    def typical(self, cells: np.ndarray) -> pd.DataFrame:
        """The variables of some free cells, with the animals' continuous covariates at their means."""
        means = {name: self.mean_of(name) for name in self._continuous}
        return self._cells.iloc[cells].assign(**means).reset_index(drop=True)

    def at(self, posterior: xr.Dataset, cells: np.ndarray) -> np.ndarray:
        """The rate in some cells, with shape (chain, draw, cell)."""
        assert self.predictor is not None
        return self.inverse_link(self.predictor.at(posterior, self.typical(cells), cells))

    def predicted(self, posterior: xr.Dataset, new: pd.DataFrame) -> np.ndarray:
        """The same for new values of its variables, with random effects at 0."""
        assert self.predictor is not None
        return self.inverse_link(self.predictor.at(posterior, new))

    def inverse_link(self, linear: np.ndarray) -> np.ndarray:
        """From the link scale to the rate's own."""
        return expit(linear) if self.is_probability else np.exp(linear)


def cell_labels(frame: pd.DataFrame) -> list[str]:
    """Such as ``1981,male,first_interval=1``: a number that is no time or state says what it is."""

    def label(name: str, value: Any) -> str:
        text = f"{value:.10g}" if isinstance(value, float) else str(value)
        return (
            f"{name}={text}"
            if name not in ("time", "state", "to") and re.fullmatch(r"[-\d.]+", text)
            else text
        )

    return [",".join(label(name, value) for name, value in row.items()) for row in frame.to_dict("records")]
