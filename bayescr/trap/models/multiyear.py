"""M_HB: each stratum learns from the same stratum in other years."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import log_expit

from bayescr.errors import InputError, listing, unknown
from bayescr.formulas.priors import Prior
from bayescr.inference.fit import Fit
from bayescr.inference.whitening import Evidence, whitened_normal
from bayescr.trap.data import TrapData
from bayescr.trap.models.base import ETA_P, ETA_U, VAGUE_PRECISION, MeanAndSD, TrapModel

_VARIANCES = ["partial", "shared", "stratum"]


class Multiyear(TrapModel):
    """M_HB: a stratum's efficiency and abundance vary around that stratum's means over the years."""

    _name, _title = "m_hb", "M_HB"

    def __init__(
        self,
        data: TrapData,
        *,
        variance: Literal["partial", "shared", "stratum"] = "partial",
        year: int | None = None,
        p: str = "~ 1",
        partial_effort: bool | None = None,
        periods: Mapping[str, str] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        """
        Parameters
        ----------
        variance
            The SDs between years: "stratum" has an unrelated one per stratum, as published; "shared"
            has one for all strata; "partial" has one per stratum, drawn around a shared one.
        """
        if variance not in _VARIANCES:
            raise unknown("variance", variance, _VARIANCES)
        self._variance = variance
        self._prepare(
            data, priors, variance=variance, year=year, p=p, partial_effort=partial_effort, periods=periods
        )
        if len(data.years) < 2:
            raise InputError(
                "M_HB needs a year column and at least two years. For one year use m_hw or m_spline."
            )

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        with self._new_model() as model:
            eta_p, sd_p = self._prior("eta_p"), self._sd("p")
            eta_U, sd_U = self._prior("eta_U"), self._sd("U")
            for_p, for_U = self._stratum_evidence()
            eta_ip = whitened_normal("eta_ip", eta_p, sd_p, for_p, "stratum")
            eta_iU = whitened_normal("eta_iU", eta_U, sd_U, for_U, "stratum")
            logit_p = self._logit_p(eta_ip, self._between_years("ip"))
            self._observe(logit_p, self._log_catch(eta_iU, self._between_years("iU"), logit_p))
        return model

    def _between_years(self, name: str) -> Any:
        if self._variance != "partial":
            return self._sd(name, ("stratum",) if self._variance == "stratum" else ())
        shared, spread = self._sd(name), self._prior(f"spread_{name}")
        offset = pm.Normal(f"offset_{name}", 0, 1, dims="stratum")
        return pm.Deterministic(f"sd_{name}_stratum", shared * pt.exp(spread * offset), dims="stratum")

    def _stratum_evidence(self) -> tuple[Evidence, Evidence]:
        """Each stratum's evidence about its two means, pooled over years with typical SDs between them."""

        def pooled(evidence: Evidence) -> Evidence:
            return reduce(Evidence.plus, map(Evidence, *evidence))

        catch = self._catch_evidence()
        log_mu = Evidence(catch.estimate - log_expit(self._rough_logit_p()), catch.information)
        return pooled(self._marks_evidence().blurred(0.4**2)), pooled(log_mu.blurred(1.0))

    def _data_to_fit(self) -> TrapData:
        return self.data

    def _refuse_bare_years(self, years: list[int]) -> None:
        """A year without marks or catch is estimated from the others, and the cautions say so."""

    def _default_priors(self) -> dict[str, Prior]:
        priors = {"eta_p": ETA_P, "eta_U": ETA_U}
        priors |= {f"precision_{name}": VAGUE_PRECISION for name in ["p", "U", "ip", "iU"]}
        if self._variance == "partial":
            priors |= dict.fromkeys(["spread_ip", "spread_iU"], Prior("HalfNormal", sigma=0.5))
        return priors

    def _hyperparameters(self) -> list[str]:
        between = {
            "stratum": [],
            "shared": ["sd_ip", "sd_iU"],
            "partial": ["sd_ip", "sd_iU", "spread_ip", "spread_iU"],
        }
        return ["eta_p", "sd_p", "eta_U", "sd_U", *between[self._variance]]

    def _stratum_priors(self, posterior: xr.Dataset) -> tuple[MeanAndSD, MeanAndSD]:
        suffix = "_stratum" if self._variance == "partial" else ""
        return (posterior["eta_ip"], posterior[f"sd_ip{suffix}"]), (
            posterior["eta_iU"],
            posterior[f"sd_iU{suffix}"],
        )

    def _cautions(self, fit: Fit) -> list[str]:
        data = self.data
        thin = (data.fished.sum(axis=0) < 4) | ((data.marked > 0).sum(axis=0) < 4)
        if self._variance != "stratum" or not thin.any():
            return super()._cautions(fit)
        explanation = (
            f"With variance='stratum', strata {listing(np.array(data.strata)[thin], 20)} have catches or marks in "
            "fewer than four years, too few to estimate SDs of their own. Their prior is barely proper, so `total` "
            "is unreliable for any year in which they were unfished, and the sampler may struggle. Use "
            "`total_fished`, or variance='partial'."
        )
        return [explanation, *super()._cautions(fit)]
