"""The results of the two misread models."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from scipy.special import logit

from bayescr.inference.checks import Finding, Replicates, predictive_finding
from bayescr.inference.groups import replicate
from bayescr.inference.parts import FitResults, Plots, Section, Statistic, Tables
from bayescr.inference.posterior import thinned
from bayescr.inference.prior_checks import mostly_prior
from bayescr.inference.summaries import SAMPLE, intervals, stream
from bayescr.marked.results.rates import Rates
from bayescr.misreads.scoring import log_probabilities
from bayescr.misreads.setup import ObserverSetup, ReadSetup
from bayescr.text import with_interval

_READ_CLASSES = [0, 1, 2, 3, 6, 12]
"""The predictive check counts animals with at least this many reads, and fewer than the next."""


def misread_results(setup: ReadSetup) -> FitResults:
    """For identifiability any power of a probability will do. This one cannot underflow."""
    return FitResults(
        Rates(setup, lambda graph: [pt.exp(log_probabilities(setup, graph) / 100)]), Reads(setup)
    )


class _Checked(Section):
    """A section with one predictive check, and its plot."""

    advice: str

    def replicates(self, fit: Any, rng: np.random.Generator) -> Replicates:
        raise NotImplementedError

    def findings(self, fit: Any, rng: np.random.Generator) -> list[Finding]:
        return [predictive_finding(self.replicates(fit, rng), self.advice)]

    def predictive(self, fit: Any) -> Any:
        """Predictive check. Left: counts against their predictions. Right: a good fit straddles the line."""
        from bayescr.inference.plots import predictive_check

        return predictive_check(self.replicates(fit, stream(fit)))


class Reads(_Checked):
    """How well the model predicts the number of reads."""

    advice = "Animals may differ in how often they are read. Try (1|id) and time in reading_rate."

    def __init__(self, setup: ReadSetup) -> None:
        self._setup = setup

    def cautions(self, fit: Any) -> list[str]:
        if "accuracy" not in fit.posterior or (accuracy := float(fit.posterior["accuracy"].median())) > 0.5:
            return []
        return [
            f"Accuracy is estimated at {accuracy:.2f}, as if most reads were misreads. That happens when reads vary "
            "less than a Poisson count does, and survival is then not estimated. Fix accuracy, or give it a firm "
            "prior."
        ]

    def _tally(self, reads: np.ndarray) -> np.ndarray:
        kind = np.digitize(reads, _READ_CLASSES) * self._setup.circulating
        return np.stack([(kind == i + 1).sum(axis=0) for i in range(len(_READ_CLASSES))])

    def replicates(self, fit: Any, rng: np.random.Generator) -> Replicates:
        copies = replicate(fit.model.graph, thinned(fit.posterior, 200), "reads", rng)
        replicated = np.array([self._tally(reads) for reads in copies])
        expected = np.broadcast_to(replicated.mean(axis=0), replicated.shape)
        return Replicates("animals by year and reads", self._tally(self._setup.reads), expected, replicated)

    def plots(self) -> Plots:
        return {"predictive": self.predictive}

    def statistics(self) -> list[Statistic]:
        return [
            Statistic("Reads", "reads", lambda reads: reads.sum(dtype=float), is_count=True),
            Statistic("Share of marks ever read", "reads", lambda reads: reads.any(axis=1).mean()),
        ]


def experience_threshold(rate: float, intercept: Any, slope: Any) -> Any:
    """The total reads at which ``logit m = intercept + slope log(reads)`` gives this error rate."""
    return np.exp(np.clip((logit(rate) - intercept) / slope, -50, 50))


class Experience(_Checked):
    """Observers' error rates, and the experience at which they match the median."""

    advice = "Look for an observer who stands apart."

    def __init__(self, setup: ObserverSetup) -> None:
        self._setup, self._has_threshold = setup, 0 < setup.median_rate < 1

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator | None) -> dict[str, xr.DataArray]:
        if not self._has_threshold:
            return {}
        intercept, slope = np.moveaxis(posterior["m_alone_coef"].to_numpy(), -1, 0)
        return {
            "threshold": xr.DataArray(
                experience_threshold(self._setup.median_rate, intercept, slope), dims=SAMPLE
            )
        }

    def reported(self) -> list[str]:
        coefficients = [
            name for rate in ("m", "theta", "m_alone") for name in self._setup.predictors[rate].reported
        ]
        return ["threshold"] * self._has_threshold + coefficients

    def answer(self, fit: Any) -> list[str]:
        sentences = [f"The median observer's error rate is {self._setup.median_rate:.1%}."]
        if self._has_threshold:
            sentences.append(
                f"An observer is expected to match it at {with_interval(fit.summary().loc['threshold'])} reads."
            )
        return [*sentences, f"The probability that errors fall with total reads is {_falls(fit):.2f}."]

    def cautions(self, fit: Any) -> list[str]:
        found = mostly_prior(fit, [name for name in fit.model.priors if name.startswith("m:")])
        if not self._has_threshold:
            found.append(
                "There is no experience threshold, because the median error rate is 0 or 1. Try errors='single'."
            )
        elif _falls(fit) < 0.975:
            found.append(
                "Errors do not clearly fall with experience, so the threshold means little. Do not filter by it."
            )
        return found

    def replicates(self, fit: Any, rng: np.random.Generator) -> Replicates:
        posterior, setup = thinned(fit.posterior, 400), self._setup
        expected = posterior["error_rate"].to_numpy().reshape(-1, len(setup.reads)) * setup.reads
        return Replicates(
            "errors", setup.errors, expected, replicate(fit.model.graph, posterior, "errors", rng)
        )

    def tables(self) -> Tables:
        return {"observers": observers, "audit": audit}

    def plots(self) -> Plots:
        from bayescr.misreads import plots

        return {"experience": plots.experience, "predictive": self.predictive}

    def statistics(self) -> list[Statistic]:
        return [
            Statistic(
                "Share of all reads that are errors", "errors", lambda x: x.sum() / self._setup.reads.sum()
            )
        ]


def _falls(fit: Any) -> float:
    return float((fit.posterior["m_alone_coef"][..., 1] < 0).mean())


def observers(fit: Any) -> pd.DataFrame:
    """Each observer's reads and errors, and the error rate expected at their experience."""
    return fit.model.setup.table.join(intervals(fit.posterior["error_rate"]).add_prefix("expected_"))


def audit(fit: Any) -> pd.DataFrame:
    """Reads by year, with the minimum and maximum error rates."""
    return fit.model.data.audit().by_year
