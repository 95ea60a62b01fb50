"""The size of an open population. The likelihood conditions on the n animals seen, and N is drawn afterwards."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.dist.multinomial import probabilities
from bayescr.errors import as_options, listing
from bayescr.inference.parts import Plots, Section, Statistic, Tables
from bayescr.inference.presenting.checks import Finding, Replicates, caution, predictive_finding
from bayescr.inference.presenting.draws import are_identified, mark_unidentified
from bayescr.inference.presenting.summaries import SAMPLE, intervals, named_draws
from bayescr.inference.sampling.posterior import DrawEvaluator, thinned
from bayescr.marked.results.remedies import MISFITS, NO_DOUBLE_TAGS, WEAK_DATA, advise_term, join_advice
from bayescr.marked.setup.population import PopulationSetup
from bayescr.text import format_estimate

if TYPE_CHECKING:
    from bayescr.marked.fit import PopulationFit

_MAX_ENTRY_PULL = 0.5
"""How many posterior SDs the correction to the prior on entry may move an estimate without a warning."""


def drop_single_group(setup: PopulationSetup, values: xr.DataArray) -> xr.DataArray:
    """Return `values` without the group dimension if the data have no groups, and otherwise unchanged."""
    return values if setup.data.groups else values.isel(group=0, drop=True)


def group_sizes(setup: PopulationSetup, posterior: xr.Dataset) -> xr.DataArray:
    """Return the draws of N, with a group dimension even if there is only one group."""
    values = posterior["N_group"].to_numpy() if setup.data.groups else posterior["N"].to_numpy()[..., None]
    return posterior["P"].copy(data=values)


def draw_abundance(n: np.ndarray, P: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    """Draw the population size N, given that n animals were caught, each with chance P.

    Under a 1/N prior, N - n is Poisson with a gamma-distributed mean. Without `rng`, the result is the expected
    value n / P.
    """
    P = P.clip(1e-300)
    if rng is None:
        return np.asarray(n / P)
    unseen = rng.gamma(n, (1 - P).clip(0) / P)
    return np.asarray(n + np.where(unseen > 1e15, unseen, rng.poisson(unseen.clip(max=1e15))))


def wide_interval_warnings(sizes: pd.DataFrame) -> list[Finding]:
    """Return a caution for the summary rows in `sizes` whose intervals span more than a factor of ten."""
    wide = sizes.index[sizes["upper"] > 10 * sizes["lower"]]
    text = (
        f"{listing(wide)} is mostly prior: its interval spans more than a factor of ten. There are too few recaptures "
        "to tell a large population from a low chance of capture."
    )
    return [caution(text, WEAK_DATA)] if len(wide) else []


def entry_prior_warnings(fit: PopulationFit) -> list[Finding]:
    """Return a caution if the correction to the prior on entry moves N or survival far from where a flat one would.

    To first order, adding a term to the log density moves an estimate by its posterior covariance with that term.
    """
    graph, posterior = fit.model.graph, thinned(fit.posterior, 1000)
    evaluator = DrawEvaluator(graph, posterior, [graph["entry_correction"]])
    [correction] = evaluator.program(evaluator.points)
    names, draws = named_draws(posterior, [name for name in ("N", "phi") if name in posterior])
    ranks = pd.DataFrame(draws.reshape(-1, len(names)), columns=names).rank()  # N has a long tail.
    ranks = ranks.loc[:, ranks.std() > 0]
    pull = ranks.corrwith(pd.Series(correction)) * correction.std()
    if (moved := pull[pull.abs() > _MAX_ENTRY_PULL]).empty:
        return []
    text = (
        f"With so few recaptures, the prior on entry moves {listing(moved.index, 4)}, by up to about "
        f"{moved.abs().max():.1f} posterior SDs. The default prior tends to make survival and N too low, and "
        f"a flat one too high. Fit with {as_options({'entry_prior': 'flat'})} as well, and report both."
    )
    return [caution(text, explained_by=(WEAK_DATA, NO_DOUBLE_TAGS))]


class Abundance(Section["PopulationFit"]):
    """The results for N, the number of animals that were ever present.

    With `recycling`, an animal can supply several histories.
    """

    def __init__(self, setup: PopulationSetup, *, recycling: bool = False) -> None:
        self._setup, self._recycling = setup, recycling

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator | None) -> dict[str, xr.DataArray]:
        n, P = self._setup.first_captures.sum(axis=1), posterior["P"].to_numpy()
        # With recycling P can exceed 1, and n is Poisson.
        N = rng.gamma(n, 1 / P) if self._recycling and rng else draw_abundance(n, P, rng)
        derived = {"N": xr.DataArray(N.sum(axis=-1), dims=SAMPLE)}
        if self._setup.data.groups:
            names = [f"N[{name}]" for name in self._setup.groups]
            derived["N_group"] = xr.DataArray(N, {"group_term": names}, (*SAMPLE, "group_term"))
        return derived

    def reported(self) -> list[str]:
        return ["N", "N_group"] if self._setup.data.groups else ["N"]

    def answer(self, fit: PopulationFit) -> list[str]:
        data = self._setup.data
        sentences = [
            f"An estimated {format_estimate(fit.summary().loc['N'])} animals were in the population at some time "
            f"in the study, from {data.frequency.sum():,} histories."
        ]
        if len(unsampled := np.delete(np.array(data.occasions), self._setup.sampled)):
            sentences.append(
                f"An animal counts from its first sampled occasion, so N_j on {listing(unsampled)} has no newcomers."
            )
        return sentences

    def cautions(self, fit: PopulationFit) -> list[Finding]:
        data, warnings = self._setup.data, []
        caught, new = data.frequency @ data.seen, self._setup.first_captures.sum(axis=0)
        if (stopped := (new == 0) & (caught >= 30)).any():
            text = (
                f"No new animal was recorded on occasion {listing(np.array(data.occasions)[stopped])}, though "
                "many marked ones were. If marking had stopped, the model takes that to mean that none was left "
                "unmarked, which biases N and the rates. Leave such occasions out, or use CJS."
            )
            warnings.append(caution(text, "marking stopped"))
        if self._setup.is_corrected:
            warnings += entry_prior_warnings(fit)
        return warnings + wide_interval_warnings(fit.summary().loc[["N"]])

    def tables(self) -> Tables:
        return {"abundance": abundance, "entry": entry, "growth": growth}

    def plots(self) -> Plots:
        from bayescr.marked.results import population_plots

        return {
            "abundance": population_plots.abundance,
            "entry": population_plots.entry,
            "growth": population_plots.growth,
        }


class Entry(Section["PopulationFit"]):
    """The animals alive, entering and removed on each occasion, and the check of first captures."""

    def __init__(self, setup: PopulationSetup) -> None:
        self._setup = setup

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator | None) -> dict[str, xr.DataArray]:
        N, b = group_sizes(self._setup, posterior), posterior["b"]
        remaining = b.isel(entry=slice(None, None, -1)).cumsum("entry").to_numpy()[..., ::-1]
        derived = {"N_j": N * posterior["alive"], "B_j": N * b, "b_j": b, "b_star_j": b / remaining}
        alive = posterior["alive"].isel(occasion=self._setup.sampled)
        growth = alive[..., 1:].to_numpy() / alive[..., :-1]
        derived["growth"] = growth.rename(occasion="start")
        return {name: drop_single_group(self._setup, values) for name, values in derived.items()}

    def reported(self) -> list[str]:
        return [*(["v"] if self._setup.losses.any() else []), "N_j", "B_j", "b_j", "b_star_j", "growth"]

    def findings(self, fit: PopulationFit, rng: np.random.Generator) -> list[Finding]:
        graph, counts = fit.model.graph, self._setup.first_captures
        evaluator = DrawEvaluator(
            graph, thinned(fit.posterior, 400), [probabilities(graph, "first_captures")]
        )
        [shares], n = evaluator.program(evaluator.points), counts.sum(axis=1)
        replicates = Replicates("first captures", counts, n[:, None] * shares, rng.multinomial(n, shares))
        advice = "Fewer new animals are caught than should still be unmarked. "
        advice += join_advice(advise_term(self._setup, ["p"], "time"))
        return [predictive_finding(replicates, advice, ("marking stopped", "recaptures", *MISFITS))]

    def statistics(self) -> list[Statistic]:
        early = (len(self._setup.data.occasions) + 1) // 2
        return [
            Statistic(
                "Share first caught in the first half",
                "first_captures",
                lambda n: n[:, :early].sum() / n.sum(),
            )
        ]


def by_occasion(fit: PopulationFit, name: str) -> pd.DataFrame:
    """The table of a variable whose last dim is some of the occasions."""
    draws = fit.posterior[name]
    table = intervals(draws.rename({draws.dims[-1]: "occasion"}) if draws.dims[-1] != "occasion" else draws)
    return mark_unidentified(table, are_identified(fit.posterior, name, fit.unidentified))


def abundance(fit: PopulationFit) -> pd.DataFrame:
    """Animals alive on each occasion (N_j)."""
    return by_occasion(fit, "N_j")


def growth(fit: PopulationFit) -> pd.DataFrame:
    """Population growth: the animals alive on the next sampled occasion, over those alive on this one."""
    return by_occasion(fit, "growth")


def entry(fit: PopulationFit) -> pd.DataFrame:
    """Animals first present on each occasion (B_j). The first row is those there from the start."""
    return by_occasion(fit, "B_j")
