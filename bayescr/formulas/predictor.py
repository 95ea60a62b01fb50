"""One rate's formula, design and priors, as a linear predictor in a PyMC model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayescr.errors import InputError
from bayescr.formulas.formula import Formula
from bayescr.formulas.priors import Prior
from bayescr.inference.whitening import Evidence, whitened_normal
from bayescr.tables.distinct import distinct_rows

UNIFORM_PROBABILITY = Prior("Logistic", mu=0, s=1)
_SLOPE = Prior("Normal", mu=0, sigma=1.5)
_SPREAD = Prior("HalfNormal", sigma=1)


class Predictor:
    """A linear predictor over the rows of `cells`.

    Columns are centred and scaled for sampling, and coefficients are reported on the user's scale.
    A default prior is per SD of its covariate. A prior that the user chose is per unit.

    Parameters
    ----------
    intercept
        The intercept's default prior, or None where the model has an intercept of its own.
    chosen
        The user's priors.
    """

    def __init__(
        self,
        formula: Formula,
        cells: pd.DataFrame,
        chosen: Mapping[str, Prior],
        intercept: Prior | None = UNIFORM_PROBABILITY,
    ) -> None:
        self.formula, self.rate, self.cells = formula, formula.rate, cells
        self._row, first = distinct_rows(cells[formula.fixed_variables])
        self._design = design = formula.design(cells.iloc[first].reset_index(drop=True))
        self._terms, self.labels = np.array(design.terms), [f"{self.rate}:{label}" for label in design.labels]
        self._basis = np.eye(len(self.labels))
        self._numeric = np.array(design.numeric)

        levels = self._terms == "Intercept"
        if intercept is None:
            if not levels.any():
                raise InputError(
                    f"The formula for {self.rate} cannot drop the intercept, which is eta_{self.rate}."
                )
            self._keep(~levels)
            levels = np.zeros(len(self.labels), bool)
        elif levels.any() and "time" in self._terms:
            levels = self._one_level_per_occasion(cells)
        elif not levels.any():
            levels = self._spanning_term()

        matrix = self._design.matrix @ self._basis
        slopes = self._numeric & ~levels
        own = np.array([f"{self.rate}:{term}" in chosen for term in self._terms], bool)
        spread = matrix[self._row].std(axis=0)
        self._scale = np.where(slopes & ~own & (spread > 0), spread, 1.0)
        self._centre = np.where(
            slopes & (levels.any() or intercept is None), matrix[self._row].mean(axis=0), 0.0
        )
        self._matrix, self._levels = (matrix - self._centre) / self._scale, levels

        self.default_priors = {
            f"{self.rate}:{term}": intercept if intercept and is_level else _SLOPE
            for term, is_level in zip(self._terms, levels, strict=True)
        }
        self.prior_variables = {name: f"{name.replace('/', ' over ')}_scaled" for name in self.default_priors}
        self.coefficient_variables = list(self.prior_variables.values())
        self.groups: dict[str, tuple[np.ndarray, list[str]]] = {}
        for group, (slope, variables) in formula.random_effects.items():
            if "/" in group:
                raise InputError(
                    f"The name of a random effect cannot hold '/'. Rename the column in {group!r}."
                )
            if slope and cells[slope].dtype.kind != "f":
                raise InputError(f"A random slope needs a number, and {slope!r} is a factor.")
            index, first = distinct_rows(cells[list(variables)])
            names = [
                ":".join(map(str, row)) for row in cells.iloc[first][list(variables)].itertuples(index=False)
            ]
            self.groups[group] = (index, names)
            self.default_priors[f"{self.rate}:sd({group})"] = _SPREAD
            self.prior_variables[f"{self.rate}:sd({group})"] = f"{self.rate}:sd({group})"

    def _keep(self, columns: np.ndarray) -> None:
        self._terms, self._numeric, self._basis = (
            self._terms[columns],
            self._numeric[columns],
            self._basis[:, columns],
        )
        self.labels = [label for label, keep in zip(self.labels, columns, strict=True) if keep]

    def _one_level_per_occasion(self, cells: pd.DataFrame) -> np.ndarray:
        """Trade the intercept for the first occasion's own level, so that no occasion is special a priori."""
        times, intercept = self._terms == "time", int(np.argmax(self._terms == "Intercept"))
        self._basis[times, intercept] = -1
        labels = (f"{self.rate}:time[{time}]" for time in cells["time"].unique())
        self.labels[intercept] = next(label for label in labels if label not in self.labels)
        self._terms[intercept] = "time"
        return self._terms == "time"

    def _spanning_term(self) -> np.ndarray:
        """The columns of the first factor that stands in for an intercept, if there is one."""
        for term in dict.fromkeys(self._terms):
            columns = self._terms == term
            if not self._numeric[columns].any() and np.all(self._design.matrix[:, columns].sum(axis=1) == 1):
                return columns
        return np.zeros(len(self._terms), bool)

    @property
    def reported(self) -> list[str]:
        """The variables that hold its coefficients and SDs."""
        coefficients = [f"{self.rate}_coef"] if self.formula.fixed_variables or self.groups else []
        return coefficients[: len(self.labels)] + [f"{self.rate}:sd({group})" for group in self.groups]

    def effect_name(self, group: str) -> str:
        """The variable that holds a random effect."""
        return f"{self.rate}:effect({group})"

    def build(self, priors: Mapping[str, Prior], information: np.ndarray | None = None) -> pt.TensorVariable:
        """Add the variables to the model in context, and return the predictor for each cell.

        `information` is a rough precision that the data give each cell. It only helps the sampler.
        """
        model = pm.modelcontext(None)
        predictor = pt.zeros(len(self._row))
        if self.labels:
            scaled = pt.zeros(len(self.labels))
            for term in dict.fromkeys(self._terms):
                name, columns = f"{self.rate}:{term}", np.flatnonzero(self._terms == term)
                variable, dims = self.prior_variables[name], None
                if len(columns) > 1:
                    dims = f"{variable}_level"
                    model.add_coord(dims, [self.labels[i].removeprefix(name).strip("[]") for i in columns])
                scaled = pt.set_subtensor(scaled[columns], priors[name]._create(variable, dims=dims))
            predictor = pt.dot(self._matrix, scaled)[self._row]
            if f"{self.rate}_coef" in self.reported:
                slopes = scaled / self._scale
                model.add_coord(f"{self.rate}_term", self.labels)
                coefficients = slopes - self._levels * pt.sum(slopes * self._centre)
                pm.Deterministic(f"{self.rate}_coef", coefficients, dims=f"{self.rate}_term")
        for group, (index, names) in self.groups.items():
            sd = priors[f"{self.rate}:sd({group})"]._create(f"{self.rate}:sd({group})")
            slope = self.formula.random_effects[group].slope
            x = self.cells[slope].to_numpy() if slope else 1.0
            precision = (
                np.zeros(len(names)) if information is None else np.bincount(index, information * x**2)
            )
            model.add_coord(dim := f"{self.rate}_{group}", names)
            effect = whitened_normal(self.effect_name(group), 0.0, sd, Evidence(0.0, precision), dim)
            predictor = predictor + x * effect[index]
        return predictor

    def at(self, posterior: xr.Dataset, cells: pd.DataFrame) -> np.ndarray:
        """The fixed part of the predictor for new cells, with shape (chain, draw, cell)."""
        scaled = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], len(self.labels)))
        for term in dict.fromkeys(self._terms):
            draws = posterior[self.prior_variables[f"{self.rate}:{term}"]].to_numpy()
            scaled[..., self._terms == term] = draws.reshape(*draws.shape[:2], -1)
        return scaled @ ((self._design.rows(cells) @ self._basis - self._centre) / self._scale).T
