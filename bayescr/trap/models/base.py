"""What the four trap models share: the likelihood, the totals, and leave-one-stratum-out."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.transforms import Interval
from scipy.special import expit, log_expit, logit, logsumexp

from bayescr.errors import BayescrWarning, InputError, listing
from bayescr.formulas.formula import Formula
from bayescr.formulas.predictor import Predictor
from bayescr.formulas.priors import Prior
from bayescr.inference.checks import Finding
from bayescr.inference.fit import Fit
from bayescr.inference.interface import Pointwise
from bayescr.inference.model import Model, digest
from bayescr.inference.posterior import Density
from bayescr.inference.whitening import Evidence, whitened_normal
from bayescr.machine import wants_progress
from bayescr.trap import results
from bayescr.trap.data import TrapData, counts_unfished_days, lengths, one_year, without
from bayescr.trap.quadrature import integrated_log_lik

ETA_P = Prior("Normal", mu=-2, sigma=1.5**0.5)
ETA_U = Prior("Normal", mu=10, sigma=2)
VAGUE_PRECISION = Prior("Gamma", alpha=0.001, beta=0.001)

_LEAST_PRECISION = 1e-4
"""An SD of 100 on the log scale. Gamma(0.001, 0.001) has half its mass where doubles overflow."""

MeanAndSD = tuple[Any, Any]


class TrapModel(Model):
    """A trap abundance model. Each subclass gives the prior of logit p and of log mu."""

    _data_type = TrapData
    _fit_type = results.TrapFit
    _unit = "strata"
    _tune = 300
    data: TrapData

    def __init__(
        self,
        data: TrapData,
        *,
        year: int | None = None,
        p: str = "~ 1",
        partial_effort: bool | None = None,
        periods: Mapping[str, str] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        """
        Parameters
        ----------
        data
            From `read_trap`.
        year
            Fit this year alone. M_HB learns from every year, and shows this one in its tables and plots.
        p
            Covariates of efficiency, as a formula such as "~ flow".
        partial_effort
            Count the fish that passed while a stratum was partly unfished. By default, for a daily log only.
        periods
            Named ranges of strata to total, such as smolt=11-22, or brood=26-22 to run into next year.
        priors
            Replacements for the published priors, by name.
        """
        self._prepare(data, priors, year=year, p=p, partial_effort=partial_effort, periods=periods)

    def _prepare(self, data: TrapData, priors: Mapping[str, Prior] | None, **settings: Any) -> None:
        if settings["partial_effort"] is None:
            settings["partial_effort"] = isinstance(data, TrapData) and counts_unfished_days(data)
        Model.__init__(self, data, priors, **settings)
        self._shown = data if settings["year"] is None else one_year(data, settings["year"])
        self.data = data = self._data_to_fit()
        self._year_dim = ("year",) if data.years else ()
        self._dims = (*self._year_dim, "stratum")
        self._shape = data.marked.shape[-len(self._dims) :]
        self._effort = self._checked_effort() if settings["partial_effort"] else np.ones(data.marked.shape)
        self._length = np.where(data.fished & (not settings["partial_effort"]), 1, lengths(data))
        self._periods = results.parse_periods(self._shown, settings["periods"] or {})
        if bare := [
            y
            for y, n, u in zip(data.years, data.marked, data.fished, strict=False)
            if not n.any() or not u.any()
        ]:
            self._refuse_bare_years(bare)
        self._add_covariates(Formula("p", settings["p"], [*data.covariates, "stratum"]))
        self._set_priors(self._default_priors())

    def _data_to_fit(self) -> TrapData:
        return self._shown

    def _refuse_bare_years(self, years: list[int]) -> None:
        raise InputError(
            f"{listing(years)} had no marks or no catch at all, and {self._title} treats each year by itself. "
            "Choose another `year`, or use Multiyear (m_hb), which borrows from other years."
        )

    @abstractmethod
    def _default_priors(self) -> dict[str, Prior]:
        """The published priors."""

    @abstractmethod
    def _stratum_priors(self, posterior: xr.Dataset) -> tuple[MeanAndSD, MeanAndSD]:
        """The Normal priors of a stratum's logit p (before covariates) and log mu, given all else."""

    def _checked_effort(self) -> np.ndarray:
        data = self.data
        if data.effort is None:
            raise InputError(
                "`partial_effort` needs a column `effort` (0 to 1) or `days_fished` in the data."
            )
        if (unknown := data.fished & ~(data.effort > 0)).any():
            raise InputError(
                f"Strata {listing(data.cells.labels(unknown))} have a catch but their effort is blank or 0. "
                "Fill it in, or leave them out with `set_aside_catch`."
            )
        return np.where(data.fished, data.effort / (1 if data.exposure is None else data.exposure), 1.0)

    def _add_covariates(self, formula: Formula) -> None:
        """A covariate may be missing only where the stratum has neither marks nor catch."""
        if not formula.variables:
            return
        data = self.data
        cells = data.to_frame()[formula.variables]
        self._has_covariates = ~(cells.isna() | (cells == "")).any(axis=1).to_numpy()
        if (
            lacking := ~self._has_covariates.reshape(data.marked.shape) & (data.fished | (data.marked > 0))
        ).any():
            raise InputError(
                f"{listing(formula.variables)} is missing in strata {listing(data.cells.labels(lacking))}, which have "
                "data. Fill it in, or set those strata's marks and catch aside."
            )
        self._predictors["p"] = Predictor(formula, cells[self._has_covariates], self._chosen, intercept=None)

    # Pieces of the builders.

    def _new_model(self) -> pm.Model:
        data = self.data
        coords = {
            "stratum": data.strata,
            "trial": data.cells.labels(data.marked > 0),
            "catch": data.cells.labels(data.fished),
        }
        return pm.Model(coords=coords | dict.fromkeys(self._year_dim, data.years))

    def _prior(self, name: str, dims: tuple[str, ...] = ()) -> pt.TensorVariable:
        return self.priors[name]._create(name, dims=dims or None)

    def _sd(self, name: str, dims: tuple[str, ...] = ()) -> pt.TensorVariable:
        """``sd_<name>``, from a prior on itself or on its precision."""
        if f"sd_{name}" in self.priors:
            return self._prior(f"sd_{name}", dims)
        prior = self.priors[f"precision_{name}"]
        floor = {"default_transform": Interval(_LEAST_PRECISION, None)} if prior == VAGUE_PRECISION else {}
        precision = prior._create(f"precision_{name}", dims=dims or None, **floor)
        return pm.Deterministic(f"sd_{name}", 1 / pt.sqrt(precision), dims=dims or None)

    def _covariate_effect(self) -> Any:
        if "p" not in self._predictors:
            return np.zeros(self._shape)
        effect = pt.zeros(self._has_covariates.size)[np.flatnonzero(self._has_covariates)]
        effect = pt.set_subtensor(effect, self._predictors["p"].build(self.priors))
        return pm.Deterministic("p_shift", effect.reshape(self._shape), dims=self._dims)

    def _marks_evidence(self) -> Evidence:
        """What each stratum's marks say about logit p."""
        n, m = self.data.marked.reshape(self._shape), self.data.recaptured.reshape(self._shape)
        p = (m + 2) / (n + 2 * (n.sum() + 1) / (m.sum() + 0.5))
        information = n * p * (1 - p)
        return Evidence(logit(p) + (m - n * p) / np.maximum(information, 1e-9), information)

    def _catch_evidence(self) -> Evidence:
        """What each stratum's catch says about log(mu p)."""
        u = np.nan_to_num(self.data.unmarked) + 0.5
        estimate = np.log(u / self._effort) - 0.5 / u
        return Evidence(estimate.reshape(self._shape), (u * self.data.fished).reshape(self._shape))

    def _rough_logit_p(self) -> np.ndarray:
        """Each stratum's logit p, shrunk to the pooled value."""
        pooled = logit((self.data.recaptured.sum() + 0.5) / (self.data.marked.sum() + 1))
        return np.asarray(self._marks_evidence().plus(Evidence(pooled, 4.0)).estimate)

    def _logit_p(self, mean: Any, sd: Any, log_mu: MeanAndSD | None = None) -> pt.TensorVariable:
        """logit p ~ Normal(mean + covariates, sd).

        Where abundance is nearly known, the catch pins p down too. The prior of `log_mu` lets the
        sampler allow for that.
        """
        evidence = self._marks_evidence()
        if log_mu is not None:
            near, catch = self._rough_logit_p(), self._catch_evidence().blurred(log_mu[1] ** 2)
            slope = expit(-near)  # Of log p against logit p.
            estimate = near + (catch.estimate - log_mu[0] - log_expit(near)) / slope
            evidence = evidence.plus(Evidence(estimate, catch.information * slope**2))
        return whitened_normal("logit_p", mean + self._covariate_effect(), sd, evidence, self._dims)

    def _log_catch(self, mean: Any, sd: Any, logit_p: Any) -> pt.TensorVariable:
        """log mu ~ Normal(mean, sd), sampled as log(mu p), which the catch pins down."""
        log_p = pt.log(pt.sigmoid(logit_p))
        return whitened_normal("log_catch", mean + log_p, sd, self._catch_evidence(), self._dims)

    def _observe(self, logit_p: Any, log_catch: Any) -> None:
        """m ~ Binomial(n, p) and u ~ Poisson(mu p effort)."""
        data = self.data
        trials, fished = np.flatnonzero(data.marked), np.flatnonzero(data.fished)
        p = pm.Deterministic("p", pt.sigmoid(logit_p), dims=self._dims)
        n, m = data.marked.flat[trials], data.recaptured.flat[trials]
        u, effort = data.unmarked.flat[fished].astype(int), self._effort.flat[fished]
        pm.Binomial("m", n=n, p=p.ravel()[trials], observed=m, dims="trial")
        pm.Poisson("u", pt.exp(log_catch.ravel()[fished]) * effort, observed=u, dims="catch")
        pm.Deterministic("log_mu", log_catch + pt.softplus(-logit_p), dims=self._dims)

    # Results.

    def _grid(self, values: np.ndarray) -> xr.DataArray:
        """A (year, stratum) array with labels."""
        coords = {"year": list(self.data.years), "stratum": list(self.data.strata)}
        return xr.DataArray(values.reshape(self._shape), {dim: coords[dim] for dim in self._dims}, self._dims)

    def _in_shown_years(self, values: xr.DataArray) -> xr.DataArray:
        return values.sel(year=list(self._shown.years)) if self._year_dim else values

    def _derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        """U is the catch plus the fish that were missed, so it is never below the catch."""
        fished = self._grid(self.data.fished)
        mu = np.exp(posterior["log_mu"].clip(max=200))
        missed = mu * (self._grid(self._length) - posterior["p"] * self._grid(self._effort) * fished).clip(0)
        drawn = missed.where(missed > 1e15, rng.poisson(missed.clip(max=1e15)))
        passed = drawn + self._grid(np.nan_to_num(self.data.unmarked))
        derived = {
            "U": passed,
            "total": passed.sum("stratum"),
            "total_fished": (passed * fished).sum("stratum"),
        }
        if self._periods:
            derived["total_period"] = results.period_totals(self._in_shown_years(passed), self._periods)
        return derived

    def _reported(self) -> list[str]:
        periods = ["total_period"] if self._periods else []
        coefficients = self._predictors["p"].reported if self._predictors else []
        return ["total", "total_fished", *periods, *self._hyperparameters(), *coefficients]

    @abstractmethod
    def _hyperparameters(self) -> list[str]:
        """The model's own variables in the summary."""

    def _also_monitored(self) -> list[str]:
        return ["U", "p"]

    def _answer(self, fit: Fit) -> str:
        return results.answer(fit)

    def _cautions(self, fit: Fit) -> list[str]:
        names = [name for name in self.priors if name.startswith(("eta_", "p:")) or name == "logit_p"]
        return results.cautions(fit) + self._mostly_prior(fit, names)

    def _findings(self, fit: Fit, rng: np.random.Generator) -> list[Finding]:
        return results.findings(fit, rng)

    def _tables(self) -> dict[str, Callable[[Fit], pd.DataFrame]]:
        return {"totals": results.totals, "timing": results.timing, "strata": results.strata}

    def _plots(self) -> dict[str, Callable[..., Any]]:
        from bayescr.trap import plots

        return {"run": plots.run, "efficiency": plots.efficiency, "predictive": plots.predictive} | (
            {"totals": plots.totals} if len(self._shown.years) > 1 else {}
        )

    # Comparison.

    def _fingerprints(self) -> dict[Hashable, str]:
        data = self._shown
        table = np.stack(
            [np.broadcast_to(data.strata, data.marked.shape), data.marked, data.recaptured, data.unmarked]
        )
        return {year: digest(table[:, i, data.fished[i]]) for i, year in enumerate(data.years or [None])}

    def _unit_count(self) -> int:
        return int(self._shown.fished.sum())

    def _pointwise(self, fit: Fit, blocks: list[Hashable]) -> Pointwise:
        scored = self.data.fished & np.array([[year in blocks] for year in self.data.years or [None]])
        labels = self.data.cells.labels(scored)
        return Pointwise(self._integrated(fit.posterior, scored), labels, np.ones(len(labels), int))

    def _integrated(self, posterior: xr.Dataset, cells: np.ndarray) -> np.ndarray:
        """The log-likelihood of the marked cells' counts, with shape (chain, draw, cell)."""
        (mean_p, sd_p), (mean_mu, sd_mu) = self._stratum_priors(posterior)
        like, data = posterior["log_mu"], self.data
        parts = [
            xr.DataArray(part).broadcast_like(like).transpose(*like.dims).to_numpy()
            for part in (mean_p + posterior.get("p_shift", 0), sd_p, mean_mu, sd_mu)
        ]
        columns = []
        for i, j in np.argwhere(cells):
            a, b, c, d = (part[:, :, i, j] if self._year_dim else part[:, :, j] for part in parts)
            counts = data.marked[i, j], data.recaptured[i, j], data.unmarked[i, j], self._effort[i, j]
            columns.append(integrated_log_lik(*counts, (a, b), (c, d)))
        return np.stack(columns, axis=-1)

    def _refitted_elpd(self, fit: Fit, label: str) -> float | None:
        if fit.settings["extended"]:
            return None
        cell = self.data.cells.mask(label)
        reduced = copy.copy(self)
        reduced.data = without(self.data, marks=cell, catch=cell)
        try:
            density = Density(reduced.build())
        except InputError:  # The model cannot be fitted without this stratum.
            return None
        refit = reduced._sample(density, fit.settings, None, wants_progress(None))
        if refit.diagnostics["max_r_hat"] > 1.05:
            warnings.warn(
                f"The refit without stratum {label} did not converge.", BayescrWarning, stacklevel=3
            )
            return None
        log_lik = self._integrated(refit.posterior, cell)
        return float(logsumexp(log_lik) - np.log(log_lik.size))

    def _lead(self, fit: Fit, blocks: list[Hashable]) -> str:
        return f"total[{blocks[-1]}]" if self._year_dim else "total"
