"""The results of a trap model: the fish that passed, in numbers and in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayescr.inference.checks import Finding, predictive_finding
from bayescr.inference.parts import FitResults, Plots, Section, Statistic, Tables
from bayescr.inference.prior_checks import mostly_prior
from bayescr.text import number, with_interval
from bayescr.trap import cautions, tables
from bayescr.trap.data import lengths
from bayescr.trap.delay_results import Travel
from bayescr.trap.kind_results import ByKind
from bayescr.trap.periods import period_totals
from bayescr.trap.setup import TrapSetup


def trap_results(trap: TrapSetup, parameters: Sequence[str], known_doubts: Sequence[str] = ()) -> FitResults:
    """`parameters` are the model's own variables in the summary."""
    kinds = [ByKind(trap)] if trap.by_kind else []
    return FitResults(Run(trap, known_doubts), *kinds, Travel(trap), Parameters(trap, parameters))


class Run(Section):
    """The fish that passed, by stratum and in all."""

    def __init__(self, trap: TrapSetup, known_doubts: Sequence[str]) -> None:
        self._trap, self._known_doubts = trap, known_doubts

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator | None) -> dict[str, xr.DataArray]:
        """U is the catch plus the fish that were missed, so it is never below the catch."""
        trap, fished = self._trap, self._trap.labelled(self._trap.data.fished)
        mu = np.exp(posterior["log_mu"].clip(max=200))
        missed = mu * (
            trap.labelled(trap.length) - posterior["p"] * trap.labelled(trap.effort) * fished
        ).clip(0)
        if rng is not None:
            missed = missed.where(missed > 1e15, rng.poisson(missed.clip(max=1e15)))
        present = trap.kinds.present.reshape(trap.fish_shape)
        by_kind = missed * present + trap.kinds.caught(trap.catch_by_kind(posterior), rng).reshape(
            missed.shape
        )
        passed = by_kind.sum("kind") if trap.by_kind else by_kind
        derived = {"U_kind": by_kind} if trap.by_kind else {}
        derived |= {
            "U": passed,
            "total": passed.sum("stratum"),
            "total_fished": (passed * fished).sum("stratum"),
        }
        if trap.periods:
            derived["total_period"] = period_totals(trap.in_shown_years(passed), trap.periods)
        return derived

    def reported(self) -> list[str]:
        return ["total", "total_fished", *(["total_period"] if self._trap.periods else [])]

    def monitored(self) -> list[str]:
        return ["U", "p"]

    def answer(self, fit: Any) -> list[str]:
        """The latest year's total, and the range over years."""
        table, years = tables.totals(fit), self._trap.shown.years
        last, when = table.iloc[-1], f" in {years[-1]}" if years else ""
        sentences = [f"An estimated {with_interval(last)} unmarked fish passed the trap{when}."]
        if last["unfished_share"] >= 0.005:
            sentences.append(
                f"About {last['unfished_share']:.0%} of them are from strata that were not fished."
            )
        if self._trap.partial_effort and (share := self._share_while_out(fit)) >= 0.005:
            sentences.append(f"About {share:.0%} passed while the trap was out for part of a stratum.")
        if len(years) > 1:
            low, high = table["median"].idxmin(), table["median"].idxmax()
            sentences.append(
                f"Yearly totals range from {number(table['median'][low])} in {low} "
                f"to {number(table['median'][high])} in {high}."
            )
        return sentences

    def _share_while_out(self, fit: Any) -> float:
        data = self._trap.shown
        passed = tables.strata(fit)["U_median"].to_numpy()[-len(data.strata) :]
        out = np.where(data.fished, 1 - data.effort / lengths(data).clip(1e-9), 0)[-1]
        return float(passed @ out.clip(0) / max(passed.sum(), 1))

    def cautions(self, fit: Any) -> list[str]:
        data, table = self._trap.shown, tables.totals(fit)
        return [
            *self._known_doubts,
            *self._trap.kinds.doubts,
            *cautions.low_efficiency(fit),
            *cautions.unfished_strata(fit, table),
            *cautions.long_outage(fit),
            *cautions.unfished_ends(fit),
            *cautions.pulled_by_prior(fit, table),
            *cautions.few_recaptures(data),
            *cautions.catch_without_marks(data),
            *cautions.unused_effort(fit),
        ]

    def findings(self, fit: Any, rng: np.random.Generator) -> list[Finding]:
        advice = "Try a model that lets efficiency vary by stratum, or a covariate. Look for a miscount."
        return [predictive_finding(replicates, advice) for replicates in tables.replicates(fit)]

    def tables(self) -> Tables:
        return {"totals": tables.totals, "timing": tables.timing, "strata": tables.strata}

    def plots(self) -> Plots:
        from bayescr.trap import plots

        by_year: Plots = {"totals": plots.totals} if len(self._trap.shown.years) > 1 else {}
        return {"run": plots.run, "efficiency": plots.efficiency, "predictive": plots.predictive} | by_year

    def overlays(self) -> Plots:
        from bayescr.trap import plots

        return {"run": plots.runs_together}

    def statistics(self) -> list[Statistic]:
        marked = self._trap.n.sum()
        return [
            Statistic("Unmarked fish caught", "u", lambda u: u.sum(dtype=float), is_count=True),
            Statistic("Share of marked fish recaptured", "m", lambda m: m.sum() / marked),
        ]


class Parameters(Section):
    """The means, SDs and coefficients."""

    def __init__(self, trap: TrapSetup, names: Sequence[str]) -> None:
        self._names = [
            *names,
            *(name for predictor in trap.predictors.values() for name in predictor.reported),
        ]

    def reported(self) -> list[str]:
        return self._names

    def cautions(self, fit: Any) -> list[str]:
        priors = fit.model.priors
        return mostly_prior(
            fit, [name for name in priors if name.startswith(("eta_", "p:")) or name == "logit_p"]
        )
