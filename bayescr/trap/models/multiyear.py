"""M_HB: each stratum learns from the same stratum in other years. Its card is models/m_hb.md."""

from collections.abc import Mapping
from typing import Literal

import pymc as pm
import pytensor.tensor as pt

from bayescr.errors import InputError, unknown
from bayescr.formulas.prior_set import VAGUE_PRECISION
from bayescr.formulas.priors import Prior
from bayescr.inference.model import Kind, Model, Spec, also_taking
from bayescr.trap import aids, cautions
from bayescr.trap.data import TrapData
from bayescr.trap.fit import TrapFit
from bayescr.trap.results import trap_results
from bayescr.trap.scoring import StratumScoring
from bayescr.trap.setup import ETA_P, ETA_U, OPTIONS, TrapSetup

_PRIORS = {"eta_p": ETA_P, "eta_U": ETA_U} | {
    f"precision_{name}": VAGUE_PRECISION for name in ["p", "U", "ip", "iU"]
}
_SPREADS = dict.fromkeys(["spread_ip", "spread_iU"], Prior("HalfNormal", sigma=0.5))
_BETWEEN_YEARS = {"partial": ["sd_ip", "sd_iU", *_SPREADS], "shared": ["sd_ip", "sd_iU"], "stratum": []}


class Multiyear(Model):
    """M_HB: a stratum's efficiency and abundance vary around that stratum's means over the years."""

    kind = Kind("m_hb", TrapData, TrapFit)

    @also_taking(OPTIONS)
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
        if variance not in _BETWEEN_YEARS:
            raise unknown("variance", variance, _BETWEEN_YEARS)
        spec = Spec(
            self.kind,
            data,
            priors,
            variance=variance,
            year=year,
            p=p,
            partial_effort=partial_effort,
            periods=periods,
        )
        if len(data.years) < 2:
            raise InputError(
                "M_HB needs a year column and at least two years. For one year use M_HW or M_SPLINE."
            )
        self.setup = trap = TrapSetup(spec, shares_years=True)
        doubts = cautions.thin_strata(data) if variance == "stratum" else []
        super().__init__(
            spec,
            trap.priors(_PRIORS | (_SPREADS if variance == "partial" else {}), spec),
            trap_results(trap, ["eta_p", "sd_p", "eta_U", "sd_U", *_BETWEEN_YEARS[variance]], doubts),
            StratumScoring(trap),
            aids.for_multiyear(trap),
        )

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        trap, priors = self.setup, self.priors
        with pm.Model(coords=trap.coords) as model:
            eta_p, sd_p = priors.create("eta_p"), priors.sd("p")
            eta_U, sd_U = priors.create("eta_U"), priors.sd("U")
            eta_ip = pm.Normal("eta_ip", eta_p, sd_p, dims="stratum")
            eta_iU = pm.Normal("eta_iU", eta_U, sd_U, dims="stratum")
            sd_ip, sd_iU = self._between_years("ip"), self._between_years("iU")
            logit_p = pm.Normal("logit_p", eta_ip + trap.covariates(priors), sd_ip, dims=trap.dims)
            log_mu = pm.Normal("log_mu", eta_iU, sd_iU, dims=trap.dims)
            p = pm.Deterministic("p", pm.math.sigmoid(logit_p), dims=trap.dims)
            log_catch = pm.Deterministic("log_catch", log_mu + pt.log(p), dims=trap.dims)
            pm.Binomial("m", trap.n, p[trap.trials], observed=trap.m, dims="trial")
            pm.Poisson("u", (pt.exp(log_catch) * trap.effort)[trap.fished], observed=trap.u, dims="catch")
        return model

    def _between_years(self, name: str) -> pt.TensorVariable:
        priors, variance = self.priors, self.spec.settings["variance"]
        if variance != "partial":
            return priors.sd(name, "stratum" if variance == "stratum" else None)
        shared, spread = priors.sd(name), priors.create(f"spread_{name}")
        offset = pm.Normal(f"offset_{name}", 0, 1, dims="stratum")
        return pm.Deterministic(f"sd_{name}_stratum", shared * pt.exp(spread * offset), dims="stratum")
