"""A fitted model of marked animals."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescr.errors import InputError, unknown
from bayescr.inference.fit import Fit
from bayescr.marked.classes import label_text
from bayescr.marked.results.rate_tables import coefficients, interval_table


class CaptureFit(Fit):
    """A fitted model of marked animals."""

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
        if self.model.scoring is None:
            raise InputError(self.model.results.cautions(self)[0])
        setup = self.model.setup
        if rate not in setup.predictors:
            raise unknown("rate", rate, setup.predictors)
        predictor, source = setup.predictors[rate], setup.rates[rate]
        cells = predictor.cells[predictor.formula.fixed_variables]
        numeric = list(cells.select_dtypes(float))
        moves = {name: source.axes[name] for name in ("state", "to") if rate == "psi"}
        for name in [over, *(name for name in at if name not in moves)]:
            if name not in (numeric if name == over else cells):
                raise unknown(f"covariate of {rate}:", name, numeric if name == over else cells)
        grid: dict[str, Any] = {}
        for name in cells.columns.drop(over):
            levels = sorted(cells[name].unique())
            if name in at:
                grid[name] = [float(at[name]) if name in numeric else label_text(at[name])]
                if name not in numeric and grid[name][0] not in levels:
                    raise unknown(f"level of {name}:", at[name], levels)
            else:
                continuous = name in numeric and len(levels) > 2 and name not in predictor.formula.discrete
                grid[name] = [source.mean_of(name)] if continuous else levels
        grid |= moves  # Each move depends on all the others from its state.
        grid[over] = (
            np.linspace(cells[over].min(), cells[over].max(), 30)
            if values is None
            else np.array(values, float)
        )
        new = pd.DataFrame(itertools.product(*grid.values()), columns=list(grid)).astype(cells.dtypes)
        table = pd.concat([new, interval_table(source.predicted(self.posterior, new))], axis=1)
        for name in set(moves) & set(at):
            if label_text(at[name]) not in moves[name]:
                raise unknown("state", at[name], moves[name])
            table = table[table[name] == label_text(at[name])]
        return table.set_index(list(grid))
