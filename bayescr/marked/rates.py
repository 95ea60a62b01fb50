"""A rate that varies over classes of animals and over occasions, as its formula says."""

import dataclasses
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from scipy.special import expit

from bayescr import limits
from bayescr.errors import InputError, listing, unknown
from bayescr.formulas.formula import Formula
from bayescr.formulas.predictor import UNIFORM_PROBABILITY, Predictor
from bayescr.formulas.priors import Prior
from bayescr.inference.summaries import SAMPLE
from bayescr.marked.data import NOT_SAMPLED, Histories
from bayescr.tables.distinct import distinct_rows

BY_TIME = ["time", "Time"]
BY_COHORT = ["cohort", "Cohort", "age", "Age", "first_interval"]
_BUILT_IN = [*BY_TIME, *BY_COHORT, "seen_before", "id"]


def parse(rate: str, text: str, data: Histories, built_in: list[str]) -> Formula:
    """A formula over the data's covariates and groups, and these built-in variables."""
    own = [*data.covariates, *data.occasion_covariates]
    formula = Formula(rate, text, dict.fromkeys([*built_in, *(["group"] if data.groups else []), *own]))
    if clash := [name for name in formula.variables if name in own and name in _BUILT_IN]:
        raise InputError(
            f"The data have a column {clash[0]!r}, but that name is built into formulas. Rename the column."
        )
    if "id" in formula.fixed_variables:
        raise InputError(f"In the formula for {rate}, `id` can only be a random effect: write (1|id).")
    return formula


def with_definitions(data: Histories, definitions: Mapping[str, str] | None) -> Histories:
    """Add covariates that vary over time, each an expression in Age, Time, covariates and earlier ones."""
    elapsed = data.index.elapsed
    marked = np.arange(len(elapsed)) >= data.index.first[:, None]
    for name, expression in (definitions or {}).items():
        known = {
            key: x if x.ndim == 2 else x[:, None] for key, x in data.covariates.items()
        } | data.occasion_covariates
        if name in [*known, *_BUILT_IN, "group"]:
            raise InputError(f"Cannot define {name!r}: that name is taken.")
        known |= {"Time": elapsed} | (
            {} if data.from_m_array else {"Age": elapsed - elapsed[data.index.first, None]}
        )
        formula = Formula(name, f"I(1 * ({expression}))", known)
        cells = pd.DataFrame(
            {key: np.broadcast_to(known[key], marked.shape)[marked] for key in formula.variables}
        )
        if not formula.variables:
            raise InputError(f"The definition of {name!r} uses no variable.")
        complete = marked.copy()
        complete[marked] = rows = cells.replace("", None).notna().all(axis=1).to_numpy()
        values = np.full(marked.shape, np.nan)
        values[complete] = formula.design(cells[rows]).matrix[:, -1]
        data = dataclasses.replace(data, covariates=data.covariates | {name: values})
    return data


@dataclasses.dataclass(frozen=True)
class Classes:
    """Sets of animals that share all their rates. The cost of a fit grows with their number."""

    data: Histories
    of_row: np.ndarray
    """The class of each row of the data."""
    member: np.ndarray
    """A row of the data that has each class's covariates."""
    cohort: np.ndarray
    """The occasion on which each class enters the data."""

    @classmethod
    def for_formulas(cls, data: Histories, formulas: list[Formula]) -> "Classes":
        """The fewest classes that the formulas and the sampling pattern allow."""
        used = {name for formula in formulas for name in formula.variables}
        k = len(data.occasions)
        parts = [data.captures == NOT_SAMPLED, *(x for name, x in data.covariates.items() if name in used)]
        parts += [data.index.group] if "group" in used else []
        parts += [data.index.first] if used & set(BY_COHORT) else []
        parts += [np.arange(len(data.frequency))] if "id" in used else []
        of_row, member = distinct_rows(pd.concat(map(pd.DataFrame, parts), axis=1))
        cohort = np.full(len(member), k)
        np.minimum.at(cohort, of_row, data.index.first)
        if len(member) * k > limits.LIKELIHOOD_CELLS:
            raise InputError(
                f"{len(member):,} distinct animals over {k} occasions are too many. Round the covariates."
            )
        return cls(data, of_row, member, cohort)

    @cached_property
    def since_marking(self) -> np.ndarray:
        """(class, k): occasions since the class entered the data."""
        return np.arange(len(self.data.occasions)) - self.cohort[:, None]

    @cached_property
    def looked_for(self) -> np.ndarray:
        """(class, k): whether the class could have been seen."""
        return self.data.captures[self.member] != NOT_SAMPLED


class Rate:
    """One rate over a grid of (class, occasion), or (class, occasion, seen_before).

    A rate for an interval belongs to the occasion at its start.

    Parameters
    ----------
    needed
        The cells in which the rate has a meaning. In the others it is 0.
    fixed
        The model's fixed values, such as ``{"p[1983]": 1}``.
    is_probability
        If not, the link is the log.
    """

    def __init__(
        self,
        formula: Formula,
        classes: Classes,
        needed: np.ndarray,
        chosen: Mapping[str, Prior],
        fixed: Mapping[str, float],
        *,
        intercept: Prior = UNIFORM_PROBABILITY,
        is_probability: bool = True,
    ) -> None:
        self.name, self.formula, self._classes, self.is_probability = (
            formula.rate,
            formula,
            classes,
            is_probability,
        )
        self._data, self.shape = classes.data, needed.shape
        self.is_interval = self.name in ("phi", "retention")
        self.used = needed.any(axis=(0, *range(2, needed.ndim)))
        self.fixed = self._fixed_by_occasion(fixed)
        by_occasion = self.fixed.reshape(-1, *[1] * (needed.ndim - 2))
        self._constants = np.where(needed, np.nan_to_num(by_occasion), 0.0)
        self._free = self._with_covariates(needed & np.isnan(by_occasion))
        self._cells = self._frame(self._free, formula.variables)
        self.predictor = Predictor(formula, self._cells, chosen, intercept) if len(self._cells) else None

    def _fixed_by_occasion(self, fixed: Mapping[str, float]) -> np.ndarray:
        labels = [str(label) for label in self._data.occasions]
        values = np.full(len(labels), np.nan)
        for key, value in sorted(fixed.items()):
            if match := re.fullmatch(rf"{self.name}(?:\[(.*)\])?", key):
                if not isinstance(value, int | float) or not 0 <= value <= (
                    1 if self.is_probability else 1e6
                ):
                    raise InputError(f"{key} cannot be fixed at {value!r}.")
                if match[1] is not None and match[1] not in labels:
                    raise unknown(f"occasion in the fixed value {key}:", match[1], labels)
                values[slice(None) if match[1] is None else labels.index(match[1])] = value
        return values

    def _with_covariates(self, free: np.ndarray) -> np.ndarray:
        """Refuse a missing covariate, unless the animal had been removed by then."""
        data, index = self._data, np.nonzero(free)
        occasion, horizon = index[1], np.full(len(free), -1)
        np.maximum.at(
            horizon, self._classes.of_row, np.where(data.lost, data.index.last, len(data.occasions))
        )
        gone = (occasion + self.is_interval > horizon[index[0]]) & (
            horizon[index[0]] >= self._classes.cohort[index[0]]
        )
        for name in self.formula.variables:
            if name in data.covariates or name in data.occasion_covariates:
                missing = pd.Series(self._variable(name, index)).replace("", None).isna().to_numpy()
                if (bad := missing & ~gone).any():
                    when = f"on {listing(np.array(data.occasions)[np.unique(occasion[bad])])}"
                    rows = np.isin(self._classes.of_row, index[0][bad])
                    whom = f"for {listing(data.names[rows])}" if name in data.covariates else when
                    whom += f" {when}" if name in data.covariates and data.covariates[name].ndim == 2 else ""
                    raise InputError(
                        f"{name!r} is missing {whom}, but the formula for {self.name} needs it. Fill it in."
                    )
                free[tuple(part[missing] for part in index)] = False
        return free

    def _variable(self, name: str, index: tuple[np.ndarray, ...]) -> Any:
        data, classes = self._data, self._classes
        row, cohort, occasion = classes.member[index[0]], classes.cohort[index[0]], index[1]
        elapsed = data.index.elapsed
        if name in data.covariates:
            values = data.covariates[name]
            values = values[row] if values.ndim == 1 else values[row, occasion]
            return _factor(values) if name in data.groups and values.dtype.kind == "f" else values
        if name in data.occasion_covariates:
            return data.occasion_covariates[name][occasion]
        age = (elapsed[occasion] - elapsed[cohort]).round(6)
        return {
            "time": lambda: _factor(np.array(data.occasions)[occasion]),
            "Time": lambda: elapsed[occasion] - elapsed[self.used.argmax()],
            "cohort": lambda: _factor(np.array(data.occasions)[cohort]),
            "Cohort": lambda: elapsed[cohort],
            "age": lambda: _factor(age),
            "Age": lambda: age,
            "first_interval": lambda: (occasion - cohort == (not self.is_interval)).astype(float),
            "seen_before": lambda: index[2].astype(float),
            "group": lambda: data.index.group[row],
            "id": lambda: data.names[row],
        }[name]()

    def _frame(self, mask: np.ndarray, variables: list[str]) -> pd.DataFrame:
        index = np.nonzero(mask)
        return pd.DataFrame(
            {name: self._variable(name, index) for name in variables}, pd.RangeIndex(len(index[0]))
        )

    def linear(self, priors: Mapping[str, Prior], information: np.ndarray | None = None) -> Any:
        """Add the variables to the model in context, and return the grid on the link scale."""
        if self.predictor is None:
            return np.zeros(self._free.shape)
        values = self.predictor.build(priors, None if information is None else information[self._free])
        return values[np.maximum(np.cumsum(self._free) - 1, 0).reshape(self._free.shape)]

    def build(self, priors: Mapping[str, Prior], information: np.ndarray | None = None) -> pt.TensorVariable:
        """The same on the rate's own scale, with its fixed values.

        `information` is a rough precision that the data give each cell. It only helps the sampler.
        """
        linear = self.linear(priors, information)
        return pt.where(
            self._free, pt.sigmoid(linear) if self.is_probability else pt.exp(linear), self._constants
        )

    # Reporting. Continuous covariates of animals are set to their means, and their random effects to 0.

    @cached_property
    def _continuous(self) -> list[str]:
        numeric = self._cells.select_dtypes(float).drop(columns=self.formula.discrete, errors="ignore")
        return [name for name in numeric if name in self._data.covariates and numeric[name].nunique() > 2]

    @cached_property
    def keys(self) -> list[str]:
        """The variables that tell the reported cells apart."""
        timed = {*BY_TIME, *self._data.occasion_covariates}
        names = ["time" if name in timed else name for name in self.formula.variables]
        names = [name for name in dict.fromkeys(names) if name not in [*self._continuous, "id"]]
        return sorted(names, key=lambda name: name != "time")

    def mean_of(self, name: str) -> float:
        """A numeric variable's mean over animals."""
        sizes = np.bincount(self._classes.of_row, self._data.frequency, minlength=len(self._free)) + 1e-12
        if name in self._data.covariates and self._data.covariates[name].ndim == 1:
            values = np.ma.masked_invalid(self._data.covariates[name])
            return float(np.ma.average(values, weights=self._data.frequency))
        return float(np.average(self._cells[name], weights=sizes[np.nonzero(self._free)[0]]))

    def distinct(self, keys: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
        """The distinct values of some variables, and a cell that has each."""
        frame = self._frame(self._free, keys)
        first = distinct_rows(frame)[1]
        return frame.iloc[first].reset_index(drop=True), first

    def at(self, posterior: xr.Dataset, cells: np.ndarray) -> np.ndarray:
        """The rate in some cells, with shape (chain, draw, cell)."""
        assert self.predictor is not None
        frame = self._cells.iloc[cells].assign(**{name: self.mean_of(name) for name in self._continuous})
        linear = self.predictor.at(posterior, frame.reset_index(drop=True))
        for name, effect in self.predictor.formula.random_effects.items():
            if "id" not in effect.grouping:
                draws = posterior[self.predictor.effect_name(name)].to_numpy()[
                    ..., self.predictor.groups[name][0][cells]
                ]
                linear += draws * (frame[effect.slope].to_numpy() if effect.slope else 1)
        return self.inverse_link(linear)

    def inverse_link(self, linear: np.ndarray) -> np.ndarray:
        """From the link scale to the rate's own."""
        return expit(linear) if self.is_probability else np.exp(linear)

    def reported(self, posterior: xr.Dataset) -> xr.DataArray:
        """The rate for the summary: ``phi`` if it is constant, else such as ``phi[1981,male]``."""
        frame, cells = self.distinct(self.keys)
        if not self.keys:
            return xr.DataArray(self.at(posterior, cells)[..., 0], dims=SAMPLE)
        dim = f"{self.name}_cell"
        return xr.DataArray(self.at(posterior, cells), dims=(*SAMPLE, dim), coords={dim: cell_labels(frame)})


def _factor(values: np.ndarray) -> pd.Categorical:
    """Numbers as levels, in numeric order."""
    levels, codes = np.unique(values, return_inverse=True)
    return pd.Categorical.from_codes(codes, [f"{level:.10g}" for level in levels], ordered=True)


def cell_labels(frame: pd.DataFrame) -> list[str]:
    """Such as ``1981,male,first_interval=1``: a number that is not the time says what it is."""

    def label(name: str, value: Any) -> str:
        text = f"{value:.10g}" if isinstance(value, float) else str(value)
        return f"{name}={text}" if name != "time" and re.fullmatch(r"[-\d.]+", text) else text

    return [",".join(label(name, value) for name, value in row.items()) for row in frame.to_dict("records")]
