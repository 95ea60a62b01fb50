"""The rates of a model of marked animals: their estimates in words, and reasons to doubt them."""

import re
from collections.abc import Callable, Sequence
from functools import partial, update_wrapper
from typing import Any

import numpy as np
import pymc as pm

from bayescr.errors import listing
from bayescr.inference.identifiability import flat_directions
from bayescr.inference.parts import Plots, Section, Tables
from bayescr.inference.prior_checks import mostly_prior
from bayescr.inference.summaries import by_name
from bayescr.marked.results import rate_tables
from bayescr.marked.results.rate_tables import RATE_NAMES
from bayescr.marked.setup import RateSetup
from bayescr.text import number, with_interval

_NEAR_ONE = 0.95


class Rates(Section):
    """The rates and their coefficients.

    Parameters
    ----------
    predictions
        Probabilities that, between them, depend on everything the data can identify.
    shares
        Free variables that sum to 1 along their last axis, whose identifiability is in question too.
    others
        The model's further parameters, which are reported and questioned likewise.
    """

    def __init__(
        self,
        setup: RateSetup,
        predictions: Callable[[pm.Model], list[Any]],
        shares: Sequence[str] = (),
        others: Sequence[str] = (),
    ) -> None:
        self._setup, self._predictions, self._shares = setup, predictions, list(shares)
        self._others = list(others)

    def reported(self) -> list[str]:
        predictors = self._setup.predictors
        return [
            *predictors,
            *(name for predictor in predictors.values() for name in predictor.reported),
            *self._others,
        ]

    def answer(self, fit: Any) -> list[str]:
        """Each rate's value or range, and any trend in survival."""
        summary, data, sentences = fit.summary(), self._setup.data, []
        unit = data.time_unit or "unit of time"
        for rate in self._setup.predictors:
            name = RATE_NAMES[rate].replace("_", " ").capitalize()
            if rate == "psi":
                medians = fit.table("movement")["median"]
                sentences.append(
                    f"The chance of a move ranges from {number(medians.min())} to {number(medians.max())}."
                )
                continue
            if rate in ("leave", "stay_away"):
                name = f"The chance of {name.lower()}"
            if rate == "phi":
                is_plain = data.time_unit in ("", "year") and np.isin(data.intervals, [0, 1]).all()
                name = "Apparent survival" + ("" if is_plain else f" per {unit}")
            if rate in summary.index:
                typical = " for an average animal" if self._setup.rates[rate].formula.variables else ""
                sentences.append(f"{name} is {with_interval(summary.loc[rate])}{typical}.")
            else:
                medians = summary["median"][summary.index.str.startswith(f"{rate}[")]
                sentences.append(f"{name} ranges from {number(medians.min())} to {number(medians.max())}.")
            if rate == "phi" and "phi:Time" in summary.index:
                sentences.append(_trend_in_words(fit, unit))
        if "dependence" in self._others:
            odds = np.exp(summary.loc["dependence", ["median", "lower", "upper"]])
            sentences.append(
                f"Losing one tag multiplies the odds of losing the other by {with_interval(odds)}."
            )
        return sentences

    def cautions(self, fit: Any) -> list[str]:
        if unidentified := self._unidentified(fit):
            weak = [
                f"The data cannot identify {listing(unidentified, 12)}: other values fit exactly as well, so "
                "these come from the prior. When rates depend fully on time, they are confounded at the ends "
                "of the study, as are the last phi and p. Do not report them, or use a simpler formula."
            ]
        else:
            weak = mostly_prior(
                fit,
                [name for p in self._setup.predictors.values() for name in p.default_priors] + self._others,
            )
        return [*self._too_good(fit), *weak]

    def _too_good(self, fit: Any) -> list[str]:
        """Misread files tend to make every animal immortal and always seen."""
        if not {"phi", "p"} <= set(self._setup.predictors):
            return []
        phi, p = (float(fit.posterior[name].median()) for name in ("phi", "p"))
        phi **= float(np.median(self._setup.data.intervals[self._setup.data.intervals > 0]))
        if min(phi, p) < _NEAR_ONE:
            return []
        return [
            f"Survival ({phi:.3f} an interval) and detection ({p:.3f}) are both near 1. Was the file read rightly? "
            "Rows that record an absence, or one id for all unmarked animals, have this effect. `bayescr inspect` "
            "shows what each column was taken as."
        ]

    def _unidentified(self, fit: Any) -> list[str]:
        """The estimates that can move while no probability of the data does."""
        if fit.settings["extended"]:
            return []
        graph, results = fit.model.graph, fit.model.results
        free = [variable for p in self._setup.predictors.values() for variable in p.coefficient_variables]
        predictions = [*self._predictions(graph), *(graph[name].sum(axis=-1) for name in self._shares)]
        moved = flat_directions(graph, fit.posterior, free + self._shares + self._others, predictions)
        if moved is None:
            return []
        names, values = by_name(moved.assign(results.derive(moved, None)), results.reported())
        start, ends = values[0, 0], values[0, 1:]
        is_rate = [name.split("[")[0] in self._setup.rates for name in names]
        scale = np.where(is_rate, abs(start * (1 - start)), abs(start))
        return [str(name) for name in np.array(names)[abs(ends - start).max(axis=0) > 1e-7 * (scale + 1e-6)]]

    def tables(self) -> Tables:
        predictors = self._setup.predictors
        tables = {RATE_NAMES[name]: _about(rate_tables.rate_table, name) for name in predictors}
        if any(predictor.formula.fixed_variables for predictor in predictors.values()):
            tables["coefficients"] = rate_tables.coefficients
        return tables | {"m_array": rate_tables.m_array}

    def plots(self) -> Plots:
        from bayescr.marked.results import rate_plots

        made = {RATE_NAMES[name]: _about(rate_plots.rate, name) for name in self._setup.predictors}
        if "movement" in made:
            made["movement"] = rate_plots.moves
        return made | ({"covariate": rate_plots.covariate} if rate_plots.slopes(self._setup) else {})


def _trend_in_words(fit: Any, unit: str) -> str:
    trend = fit.trend()
    interacts = any(re.search(r"^phi:(Time:|.*:Time|.*\(.*Time)", label) for label in fit.summary().index)
    scope = ", with the other terms in Time at 0," if interacts else ""
    chance = trend["prob_negative"]
    return (
        f"Its trend{scope} is {with_interval(trend)} per {unit} on the logit scale, and the probability "
        "of a decline is "
        f"{'over 99%' if chance > 0.99 else 'under 1%' if chance < 0.01 else f'{chance:.0%}'}."
    )


def _about(function: Callable[..., Any], rate: str) -> Callable[..., Any]:
    """A table or plot of one rate, with a caption to match."""
    bound = update_wrapper(partial(function, rate=rate), function)
    bound.__doc__ = (function.__doc__ or "").replace(
        "The rate", RATE_NAMES[rate].replace("_", " ").capitalize()
    )
    return bound
