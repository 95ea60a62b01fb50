"""Rough summaries of each stratum's counts, with which the trap models are whitened. None changes a posterior."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, log_expit, logit

from bayescr.inference.parts import SamplingAids
from bayescr.inference.whitening import Evidence, mean_and_sd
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
    evidence: Callable[..., dict[str, Evidence]], trap: TrapSetup, *more: Any, **starts: np.ndarray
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
