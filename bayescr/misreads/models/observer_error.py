"""Do observers make fewer errors as they gain experience?"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import expit, logit

from bayescr.errors import InputError, unknown
from bayescr.formulas.formula import Formula
from bayescr.formulas.predictor import Predictor
from bayescr.formulas.priors import Prior
from bayescr.inference.checks import Finding, predictive_finding
from bayescr.inference.discrepancy import freeman_tukey
from bayescr.inference.fit import Fit
from bayescr.inference.groups import replicate
from bayescr.inference.interface import Pointwise
from bayescr.inference.model import Model, digest
from bayescr.inference.posterior import AtDraws, thinned
from bayescr.inference.summaries import SAMPLE, intervals
from bayescr.misreads.data import Sightings
from bayescr.text import with_interval

_LOG_THETA = Prior("Normal", mu=4, sigma=2)


def experience_threshold(rate: float, intercept: Any, slope: Any) -> Any:
    """The total reads at which ``logit m = intercept + slope log(reads)`` gives this error rate."""
    return np.exp(np.clip((logit(rate) - intercept) / slope, -50, 50))


class ObserverError(Model):
    """A beta-binomial regression of observers' error rates on their experience."""

    _name, _title, _unit = "observers", "Observer error", "observers"
    _data_type = Sightings

    def __init__(
        self,
        data: Sightings,
        *,
        errors: Literal["single", "confirmed"] = "single",
        m: str = "~ log(reads) + years",
        theta: str = "~ log(reads)",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        """
        Parameters
        ----------
        data
            From `read_sightings`, with observers.
        errors
            What counts as an error: "single" reads, which may be wrong, or "confirmed" misreads.
        m
            The formula for the logit of the error rate, in an observer's total `reads` and `years`.
        theta
            The formula for the log of the beta-binomial's precision.
        priors
            Replacements for the default priors, by name.
        """
        super().__init__(data, priors, errors=errors, m=m, theta=theta)
        if errors not in ("single", "confirmed"):
            raise unknown("kind of `errors`", errors, ["single", "confirmed"])
        self._observers = table = data.audit().by_observer
        if len(table) < 5:
            raise InputError(
                f"Observer error needs a log with at least 5 observers, and the data have {len(table)}."
            )
        self._errors, self._reads = table[errors].to_numpy(int), table["reads"].to_numpy(int)
        if not self._errors.any():
            raise InputError(f"No observer has a {errors} read, so there is no error rate to explain.")
        self._median_rate = float(np.median(self._errors / self._reads))

        cells = table[["reads", "years"]].astype(float).reset_index(drop=True)
        if cells["years"].nunique() == 1 and m == "~ log(reads) + years":
            m = "~ log(reads)"
        for rate, text in {
            "m": m,
            "theta": theta,
            "m_alone": "~ log(reads)",
            "theta_alone": "~ log(reads)",
        }.items():
            intercept = {"intercept": _LOG_THETA} if rate.startswith("theta") else {}
            self._predictors[rate] = Predictor(Formula(rate, text, cells), cells, self._chosen, **intercept)
        self._set_priors({})

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims.

        It holds two regressions that share no parameter. The threshold comes from the second, which has
        total reads alone.
        """
        with pm.Model(coords={"observer": self._observers.index.tolist()}) as model:
            for suffix in ["", "_alone"]:
                m = pt.sigmoid(self._predictors[f"m{suffix}"].build(self.priors))
                theta = pt.exp(self._predictors[f"theta{suffix}"].build(self.priors))
                pm.Deterministic(f"error_rate{suffix}", m, dims="observer")
                pm.BetaBinomial(
                    f"errors{suffix}",
                    alpha=m * theta,
                    beta=(1 - m) * theta,
                    n=self._reads,
                    observed=self._errors,
                    dims="observer",
                )
        return model

    @property
    def _has_threshold(self) -> bool:
        return 0 < self._median_rate < 1

    def _derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        if not self._has_threshold:
            return {}
        intercept, slope = np.moveaxis(posterior["m_alone_coef"].to_numpy(), -1, 0)
        return {
            "threshold": xr.DataArray(experience_threshold(self._median_rate, intercept, slope), dims=SAMPLE)
        }

    def _reported(self) -> list[str]:
        coefficients = [
            name for rate in ("m", "theta", "m_alone") for name in self._predictors[rate].reported
        ]
        return ["threshold"] * self._has_threshold + coefficients

    def _falls(self, fit: Fit) -> float:
        return float((fit.posterior["m_alone_coef"][..., 1] < 0).mean())

    def _answer(self, fit: Fit) -> str:
        text = f"The median observer's error rate is {self._median_rate:.1%}."
        if self._has_threshold:
            text += f" An observer is expected to match it at {with_interval(fit.summary().loc['threshold'])} reads."
        return f"{text} The probability that errors fall with total reads is {self._falls(fit):.2f}."

    def _cautions(self, fit: Fit) -> list[str]:
        found = self._mostly_prior(fit, [name for name in self.priors if name.startswith("m:")])
        if not self._has_threshold:
            found.append(
                "There is no experience threshold, because the median error rate is 0 or 1. Try errors='single'."
            )
        elif self._falls(fit) < 0.975:
            found.append(
                "Errors do not clearly fall with experience, so the threshold means little. Do not filter by it."
            )
        return found

    def _replicates(self, fit: Fit, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        posterior = thinned(fit.posterior, 400)
        expected = posterior["error_rate"].to_numpy().reshape(-1, len(self._reads)) * self._reads
        return self._errors, expected, replicate(self._graph, posterior, "errors", rng)

    _checked_counts = "errors"

    def _findings(self, fit: Fit, rng: np.random.Generator) -> list[Finding]:
        counts, expected, replicated = self._replicates(fit, rng)
        advice = "Look for an observer who stands apart."
        return [
            predictive_finding(
                "errors", freeman_tukey(counts, expected), freeman_tukey(replicated, expected), advice
            )
        ]

    def _curve(self, fit: Fit, reads: np.ndarray) -> pd.DataFrame:
        linear = self._predictors["m_alone"].at(fit.posterior, pd.DataFrame({"reads": reads}))
        return intervals(xr.DataArray(expit(linear), dims=(*SAMPLE, "reads")))

    def _tables(self) -> dict[str, Callable[[Fit], pd.DataFrame]]:
        return {"observers": observers, "audit": audit}

    def _plots(self) -> dict[str, Callable[..., Any]]:
        from bayescr.marked.results import rate_plots as capture_plots
        from bayescr.misreads import plots as misread_plots

        return {"experience": misread_plots.experience, "predictive": capture_plots.predictive}

    def _fingerprints(self) -> dict[Hashable, str]:
        return {None: digest("observers", self._errors, self._reads)}

    def _unit_count(self) -> int:
        return len(self._reads)

    def _pointwise(self, fit: Fit, blocks: list[Hashable]) -> Pointwise:
        at = AtDraws(self._graph, fit.posterior, [pm.logp(self._graph["errors"], self._errors)])
        log_lik = at.program(at.points)[0].reshape(fit.posterior["error_rate"].shape)
        return Pointwise(log_lik, self._observers.index.tolist(), np.ones(len(self._reads), int))


def observers(fit: Any) -> pd.DataFrame:
    """Each observer's reads and errors, and the error rate expected at their experience."""
    return fit.model._observers.join(intervals(fit.posterior["error_rate"]).add_prefix("expected_"))


def audit(fit: Any) -> pd.DataFrame:
    """Reads by year, with the minimum and maximum error rates."""
    return fit.model.data.audit().by_year
