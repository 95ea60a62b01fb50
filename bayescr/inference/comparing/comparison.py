"""Compare fits of the same data by leave-one-out cross-validation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial, update_wrapper
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayescr.catalog import title_of
from bayescr.errors import BayescrWarning, InputError, listing, unknown
from bayescr.inference.comparing.averaging import left_out_of_average, mixture, shared_rows
from bayescr.inference.comparing.verdicts import whether_it_matters, which_predicts_best
from bayescr.inference.compat import as_arviz_comparison, psis_loo
from bayescr.inference.fit import Fit
from bayescr.inference.parts import Plots
from bayescr.inference.presenting.summaries import bulk_ess
from bayescr.report.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayescr.report.canvas import Size

_BAD_PARETO_K = 0.7
_FEWEST_DRAWS = 100


class Comparison(Results):
    """The result of `compare`.

    Attributes
    ----------
    fits
        The fits by name, best first.
    pointwise
        For each unit, its frequency and its elpd under each model.
    warnings
        Reasons to doubt the ranking or any of its fits.

    Examples
    --------
    >>> data, truth = bcr.simulate_closed(trap_response=1.5, seed=1)
    >>> fits = {"M0": bcr.Closed(data).fit(seed=1), "Mb": bcr.Closed(data, p="~ caught_before").fit(seed=1)}
    >>> comparison = bcr.compare(fits)
    >>> list(comparison.fits)
    ['Mb', 'M0']
    >>> figure = comparison.plot("posteriors")
    """

    def __init__(
        self,
        fits: Mapping[str, Fit],
        table: pd.DataFrame,
        pointwise: pd.DataFrame,
        doubts: Mapping[str, list[str]],
        blocks: list[Hashable],
    ) -> None:
        self.fits = {name: fits[name] for name in table.index}
        self.pointwise = pointwise
        self._table, self._doubts, self._blocks = table, doubts, blocks
        self.warnings = left_out_of_average(list(fits.values())) + list(self._with_names())

    def _with_names(self) -> dict[str, list[str]]:
        """Each doubt about some fits, once and led by their names, with the fits that it concerns."""
        found = {}
        for text in dict.fromkeys(text for texts in self._doubts.values() for text in texts):
            names = [name for name, texts in self._doubts.items() if text in texts]
            found[text if len(names) == len(self.fits) else f"{listing(map(title_of, names))}: {text}"] = (
                names
            )
        return found

    def _focused(self) -> dict[str, Fit]:
        """The fits, showing the year of their main estimate."""
        return {name: fit.model.scoring.focused(fit, self._blocks[-1:]) for name, fit in self.fits.items()}

    def summary(self) -> pd.DataFrame:
        """The ranking, best first, with each model's main estimate.

        `elpd_diff` is how far a model falls short of the best, `diff_se` the standard error of that,
        and `weight` its stacking weight. `p_loo` is its effective number of parameters, apart from any that were
        integrated out.
        """
        return self._table.copy()

    @property
    def answer(self) -> str:
        """Which model predicts best, and whether the choice of model matters for the main estimate."""
        table, fits = self.shown(), list(self.fits.values())
        choice = "Their main estimates are different quantities, so those cannot be set side by side."
        if table["estimate"].nunique() == 1 and table["estimate"].iloc[0] in shared_rows(fits):
            choice = whether_it_matters(table)
        return f"{which_predicts_best(table, fits[0].model.scoring.unit)} {choice}"

    def estimates(self) -> pd.DataFrame:
        """Each model's main estimate, with the width of its 95% interval.

        For trap models, `unfished_share` is the share of the total that comes from strata which were not fished.
        """
        table = self._table[["estimate", "median", "lower", "upper"]]
        more = {name: fit.model.results.beside_lead(fit) for name, fit in self._focused().items()}
        return table.assign(width=table["upper"] - table["lower"]).join(pd.DataFrame.from_dict(more, "index"))

    def to_arviz(self) -> pd.DataFrame:
        """The ranking as the installed ArviZ's `compare` would give it, for ``az.plot_compare``."""
        return as_arviz_comparison(self.shown().assign(p=self._table["p_loo"].to_numpy()))

    def average(self) -> pd.DataFrame:
        """The estimates that the fits share, from the mixture of their posteriors by stacking weight.

        Means, SDs and coefficients are left out, because their meaning depends on the model. So is an estimate
        that means one thing in one fit and another in the next, and `warnings` says which.
        """
        fits = list(self.fits.values())
        if not (rows := shared_rows(fits)):
            nothing = "These fits share no estimate, so there is nothing to average."
            raise InputError(" ".join([nothing, *left_out_of_average(fits)]))
        return mixture(fits, self._table["weight"].tolist(), rows)

    def plot(
        self,
        kind: str | None = None,
        *,
        truth: Any = None,
        ax: Axes | Sequence[Axes] | None = None,
        figsize: Size | None = None,
    ) -> Figure:
        """One of the comparison's plots.

        Parameters
        ----------
        kind
            "ranking", the default, has each model's main estimate and its score.
            "posteriors" has the whole posteriors of that estimate.
            "pointwise" shows where each model wins or loses.
            For trap models, "run" has each run curve with its band, and "efficiency" shows the shrinkage.
        truth
            A known truth to mark: the dict from a simulator, a number, or a value for each stratum.
        ax, figsize
            As for a fit's `plot`. "run" and "efficiency" have a panel for each model, unless `ax` is a single one.
        """
        from bayescr.report.canvas import Sheet

        plots = self._plots()
        if (kind := kind or "ranking") not in plots:
            raise unknown("plot", kind, plots)
        if kind == "pointwise" and truth is not None:
            raise InputError("The pointwise plot shows scores, so it has no `truth` to mark.")
        return plots[kind](Sheet(ax, figsize), **{} if truth is None else {"truth": truth})

    def _plots(self) -> Plots:
        from bayescr.inference.comparing import plots

        fits = {title_of(name): fit for name, fit in self._focused().items()}
        overlays = next(iter(fits.values())).model.results.overlays()
        general: Plots = {
            "ranking": plots.ranking,
            "posteriors": plots.posteriors,
            "pointwise": plots.pointwise,
        }
        return {name: update_wrapper(partial(draw, self), draw) for name, draw in general.items()} | {
            name: update_wrapper(partial(draw, fits), draw) for name, draw in overlays.items()
        }

    def shown(self) -> pd.DataFrame:
        return self._table.drop(columns="p_loo").rename(index=title_of)

    def page(self) -> str:
        return self.begin_page({})()

    def begin_page(self, sections: Mapping[str, dict[str, Any]]) -> Callable[[], str]:
        """Make the figures, and return what finishes the page. `sections` are those of fits that have one already."""
        from bayescr.inference.comparing.page import comparison_page

        best, concerned = next(iter(self.fits)), self._with_names()
        foremost = [text for text in self.warnings if best in concerned.get(text, [best])]
        return comparison_page(self, self._focused()[best], self._plots(), foremost, self._doubts, sections)


def compare(fits: Mapping[str, Fit], *, year: int | None = None, max_refits: int = 20) -> Comparison:
    """Rank fits by how well they predict a left-out stratum or animal.

    Parameters
    ----------
    fits
        Two or more fits of the same data, by name. Trap fits are scored on the years they share.
    year
        Score trap fits on this year alone.
    max_refits
        The most strata per model to refit exactly where importance sampling fails. That is where Pareto k is
        above 0.7, or above a lower limit if there are under 2,200 draws.

    Examples
    --------
    >>> data, truth = bcr.simulate_cjs(transients=0.4, seed=1)
    >>> fits = {phi: bcr.CJS(data, phi=phi).fit(seed=1) for phi in ["~ 1", "~ first_interval"]}
    >>> bcr.compare(fits).summary().index.tolist()
    ['~ first_interval', '~ 1']
    """
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(f, Fit) for f in fits.values()):
        raise InputError("`compare` takes two or more fits by name, as in {'A': a.fit(), 'B': b.fit()}.")
    for name, fit in fits.items():
        if fit.model.why_draws_only:
            raise InputError(f"{name} cannot be compared. {fit.model.why_draws_only}")
    _check_draws(fits)
    blocks = _shared_blocks(fits, year)
    elpd, rows, doubts = {}, {}, {}
    for name, fit in fits.items():
        units = fit.model.scoring.pointwise(fit, blocks)
        elpd[name], pareto_k = _leave_one_out(units.log_lik)
        refits, limit = 0, _pareto_k_limit(units.log_lik[..., 0].size)
        bad = pareto_k > limit
        for i in np.argsort(-pareto_k)[: min(bad.sum(), max(max_refits, 0))]:
            if (exact := fit.model.scoring.refitted_elpd(fit, units.labels[i])) is not None:
                elpd[name][i], bad[i], refits = exact, False, refits + 1
        doubts[name] = list(fit.model.scoring.focused(fit, blocks).warnings)
        if bad.any():
            doubts[name].append(
                f"Pareto k is above {limit:.2g} for {listing(np.array(units.labels)[bad], 5)}, "
                "so its elpd is probably too high. Look at those data, and do not rely on a small difference."
            )
            warnings.warn(f"{title_of(name)}: {doubts[name][-1]}", BayescrWarning, stacklevel=2)
        lead = fit.model.scoring.lead(fit, blocks)
        rows[name] = {"bad_pareto_k": int(units.frequency[bad].sum()), "refits": refits, "estimate": lead}
        rows[name] |= fit.summary().loc[lead, ["median", "lower", "upper"]].to_dict()
        in_sample = logsumexp(units.log_lik, axis=(0, 1)) - math.log(units.log_lik[..., 0].size)
        rows[name]["p_loo"] = units.frequency @ (in_sample - elpd[name])
    for message in left_out_of_average(list(fits.values())):
        warnings.warn(message, BayescrWarning, stacklevel=2)

    scores = pd.DataFrame(elpd, index=pd.Index(units.labels, name="unit"))
    table = _ranking(scores, units.frequency).join(pd.DataFrame.from_dict(rows, orient="index"))
    return Comparison(
        fits, table.rename_axis("model"), scores.assign(frequency=units.frequency), doubts, blocks
    )


def _check_draws(fits: Mapping[str, Fit]) -> None:
    for name, fit in fits.items():
        chains, draws = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
        if chains * draws < _FEWEST_DRAWS:
            raise InputError(
                f"{name} has only {chains * draws} draws in all, and a comparison needs at least {_FEWEST_DRAWS}. "
                "Fit it again with more `draws`, or with the default."
            )


def _pareto_k_limit(draws: int) -> float:
    """Fewer draws need a lighter tail (Vehtari et al. 2024)."""
    return min(1 - 1 / math.log10(draws), _BAD_PARETO_K)


def _shared_blocks(fits: Mapping[str, Fit], year: int | None) -> list[Hashable]:
    prints = {name: fit.model.scoring.fingerprints() for name, fit in fits.items()}
    first, *others = prints
    blocks = [block for block in prints[first] if all(block in prints[name] for name in others)]
    if year is not None:
        if year not in blocks:
            raise unknown("year for these fits", year, filter(None, blocks))
        blocks = [year]
    different = [name for name in others if any(prints[name][b] != prints[first][b] for b in blocks)]
    if different or not blocks:
        raise InputError(
            f"{first} and {listing(different or others)} were not fitted to the same data, or do not model "
            "the same part of them, so their scores cannot be compared. Fit each model to one data object."
        )
    return blocks


def _leave_one_out(log_lik: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A unit whose likelihood is the same in every draw needs no importance sampling."""
    elpd, pareto_k = log_lik.mean(axis=(0, 1)), np.zeros(log_lik.shape[2])
    varying = np.flatnonzero(np.ptp(log_lik, axis=(0, 1)) > 1e-9)
    for start in range(0, varying.size, 500):
        columns = varying[start : start + 500]
        part = log_lik[..., columns]
        efficiency = np.nanmean(bulk_ess(part[..., :50])) / part[..., 0].size
        elpd[columns], pareto_k[columns] = psis_loo(part, min(efficiency, 1.0))
    return elpd, np.nan_to_num(pareto_k, nan=np.inf)


def _ranking(scores: pd.DataFrame, frequency: np.ndarray) -> pd.DataFrame:
    """Totals and standard errors in which each unit counts `frequency` times."""

    def total(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = frequency @ values
        return sums, np.sqrt(frequency @ (values - sums / frequency.sum()) ** 2)

    values = scores.to_numpy()
    elpd, se = total(values)
    gap, gap_se = total(values[:, [elpd.argmax()]] - values)
    columns = {
        "elpd": elpd,
        "se": se,
        "elpd_diff": gap,
        "diff_se": gap_se,
        "weight": _stack(values, frequency),
    }
    return pd.DataFrame(columns, index=scores.columns).sort_values("elpd", ascending=False, kind="stable")


def _stack(elpd: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """The mixture of models that predicts best, by EM. ArviZ's own has no room for frequencies."""
    density = np.exp(elpd - elpd.max(axis=1, keepdims=True))
    weights = np.full(elpd.shape[1], 1 / elpd.shape[1])
    for _ in range(20_000):
        previous, weights = weights, weights * ((frequency / (density @ weights)) @ density) / frequency.sum()
        if abs(weights - previous).max() < 1e-10:
            break
    return weights.round(4)
