"""Rough summaries of each stratum's counts, with which the trap models are whitened. None changes a posterior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, log_expit, logit

from bayescr.inference.parts import SamplingAids
from bayescr.inference.whitening import AllEvidence, Evidence, Series, mean_and_sd
from bayescr.trap.curve import Curve
from bayescr.trap.setup import TrapSetup


class Counts:
    """What each stratum's own counts say.

    Attributes
    ----------
    marks, catch
        The evidence about logit p, and about log(mu p).
    logit_p
        A rough value, shrunk to the pooled one.
    """

    def __init__(self, trap: TrapSetup) -> None:
        data = trap.data
        n, m, fished = (x.reshape(trap.shape) for x in (data.marked, data.recaptured, data.fished))
        p = (m + 2) / (n + 2 * (n.sum() + 1) / (m.sum() + 0.5))
        information = n * p * (1 - p)
        self.marks = Evidence(logit(p) + (m - n * p) / np.maximum(information, 1e-9), information)
        u = np.nan_to_num(data.unmarked).reshape(trap.shape) + 0.5
        self.catch = Evidence(np.log(u / trap.effort) - 0.5 / u, u * fished)
        pooled = logit((m.sum() + 0.5) / (n.sum() + 1))
        self.logit_p = np.asarray(self.marks.plus(Evidence(pooled, 4.0)).estimate)

    @property
    def log_mu(self) -> Evidence:
        """The catch's evidence about log mu, at the rough efficiency."""
        return Evidence(self.catch.estimate - log_expit(self.logit_p), self.catch.information)


def _aids(
    evidence: Callable[..., AllEvidence], trap: TrapSetup, *more: Any, **starts: np.ndarray
) -> SamplingAids:
    return SamplingAids(partial(evidence, Counts(trap), *more), starts, tune=300)


def _of_abundance(counts: Counts, model: pm.Model) -> dict[str, Evidence]:
    """The catch pins down log(mu p), so log mu moves with p."""
    return {"log_mu": Evidence(counts.catch.estimate - pt.log(model["p"]), counts.catch.information)}


def _of_strata(counts: Counts, model: pm.Model) -> dict[str, Evidence]:
    """Where abundance is nearly known, the catch pins p down too."""
    mean, sd = mean_and_sd(model["log_mu"])
    catch, slope = counts.catch.blurred(sd**2), expit(-counts.logit_p)  # Of log p against logit p.
    estimate = counts.logit_p + (counts.log_mu.estimate - mean) / slope
    return {"logit_p": counts.marks.plus(Evidence(estimate, catch.information * slope**2))} | _of_abundance(
        counts, model
    )


def _of_years(counts: Counts, model: pm.Model) -> dict[str, Evidence]:
    """Each stratum's two means, pooled over years with typical SDs between them."""

    def pooled(evidence: Evidence) -> Evidence:
        return reduce(Evidence.plus, map(Evidence, *evidence))

    means = {"eta_ip": pooled(counts.marks.blurred(0.4**2)), "eta_iU": pooled(counts.log_mu.blurred(1.0))}
    return means | {"logit_p": counts.marks} | _of_abundance(counts, model)


def _of_curve(counts: Counts, curve: Curve, model: pm.Model) -> dict[str, Evidence]:
    """Each stratum's catch and marks together say something of log mu, and so of each bend."""
    logit_p = counts.marks.plus(Evidence(model["eta_p"][..., None], model["sd_p"][..., None] ** -2))
    log_mu = Evidence(pt.softplus(-logit_p.estimate) + counts.catch.estimate, counts.catch.information)
    log_mu = log_mu.blurred(expit(-counts.logit_p) ** 2 / logit_p.information).blurred(
        model["sd_U"][..., None] ** 2
    )
    weighted = curve.bends * curve.weights[..., None]
    projection = weighted / ((weighted * curve.bends).sum(-2, keepdims=True) + 1e-9)
    bends = Evidence(
        pt.sum(log_mu.estimate[..., None] * projection, -2),
        pt.sum(log_mu.information[..., None] * curve.bends**2, -2),
    )
    return {"bends": bends} | _of_strata(counts, model)


def _pooled(evidence: Evidence, axis: int) -> Evidence:
    """The evidence of a whole row or column of cells about a value that they share."""
    information = pt.sum(evidence.information, axis)
    return Evidence(
        pt.sum(evidence.estimate * evidence.information, axis) / (information + 1e-9), information
    )


def _of_series(counts: Counts, model: pm.Model) -> AllEvidence:
    """Efficiency first, and then each layer of abundance given those above it."""
    found: dict[str, Evidence | Series] = {"logit_p": counts.marks}
    log_mu = Evidence(counts.catch.estimate - pt.log(model["p"]), counts.catch.information)
    rho, variance = model["rho"], model["sd_U"] ** 2
    level = 0
    if "level" in model.named_vars:
        found |= _of_efficiency_layers(counts, model)
        found["level"], level = _of_levels(counts, variance * (1 + rho) / (1 - rho)), model["level"][:, None]
    shape = Evidence(log_mu.estimate - level - model["eta_U"], log_mu.information).blurred(variance)
    found["steps"] = Series(_pooled(shape, -2) if "year" in model.coords else shape, 1.0)
    found["shocks"] = Series(Evidence(log_mu.estimate - level - model["shape"], log_mu.information), rho)
    return found


def _of_efficiency_layers(counts: Counts, model: pm.Model) -> dict[str, Evidence]:
    rest = counts.marks.estimate - model["eta_p"] - model.named_vars.get("p_shift", 0)
    information = counts.marks.blurred(model["sd_p"] ** 2).information
    return {
        "level_p": _pooled(Evidence(rest, information).blurred(model["sd_season_p"] ** 2), -1),
        "season_p": _pooled(Evidence(rest - model["level_p"][:, None], information), -2),
    }


def _of_levels(counts: Counts, variance: Any) -> Evidence:
    """Each year against the mean of all years, in the strata that it fished."""
    log_mu, weight = counts.log_mu.blurred(1.0)
    usual = (log_mu * weight).sum(-2, keepdims=True) / (weight.sum(-2, keepdims=True) + 1e-9)
    return _pooled(Evidence(log_mu - usual, counts.log_mu.information).blurred(variance), -1)


def for_autoregressive(trap: TrapSetup) -> SamplingAids:
    """With one year the curve and the departures from it trade off, which calls for shorter steps."""
    return replace(_aids(_of_series, trap), target_accept=0.8 if len(trap.data.years) > 1 else 0.95)


def for_pooled(trap: TrapSetup) -> SamplingAids:
    return _aids(_of_abundance, trap)


def for_within_year(trap: TrapSetup) -> SamplingAids:
    return _aids(_of_strata, trap)


def for_multiyear(trap: TrapSetup) -> SamplingAids:
    return _aids(_of_years, trap)


def for_spline(trap: TrapSetup, curve: Curve) -> SamplingAids:
    """The lines start at their least-squares fit to the rough abundances."""
    root = np.sqrt(curve.weights)
    start = np.linalg.pinv(curve.lines * root[..., None]) @ (root * Counts(trap).log_mu.estimate)[..., None]
    return _aids(_of_curve, trap, curve, lines=start[..., 0])
