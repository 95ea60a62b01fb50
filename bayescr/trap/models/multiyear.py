"""M_HB: each stratum learns from the same stratum in other years. Its card is models/m_hb.md."""

from typing import Literal, Unpack

import pymc as pm
import pytensor.tensor as pt

from bayescr.errors import InputError, unknown
from bayescr.formulas.prior_set import VAGUE_PRECISION
from bayescr.formulas.priors import Prior
from bayescr.inference.model import Kind, Spec
from bayescr.options import with_shared_options
from bayescr.trap.data import TrapData
from bayescr.trap.fit import TrapFit, TrapModel
from bayescr.trap.results import cautions
from bayescr.trap.results.run import trap_results
from bayescr.trap.scoring.catches import scoring_for
from bayescr.trap.setup import aids
from bayescr.trap.setup.counts import ETA_P, ETA_U, TrapSetup
from bayescr.trap.setup.options import TrapOptions

_PRIORS = {"eta_p": ETA_P, "eta_U": ETA_U} | {
    f"precision_{name}": VAGUE_PRECISION for name in ["p", "U", "ip", "iU"]
}
_SPREADS = dict.fromkeys(["spread_ip", "spread_iU"], Prior("HalfNormal", sigma=0.5))
_BETWEEN_YEARS = {"partial": ["sd_ip", "sd_iU", *_SPREADS], "shared": ["sd_ip", "sd_iU"], "stratum": []}


class Multiyear(TrapModel):
    """M_HB: a stratum's efficiency and abundance vary around that stratum's means over the years.

    Examples
    --------
    >>> data, truth = bcr.simulate_trap(years=4, strata=10, run_size=20_000, seed=1)
    >>> fit = bcr.Multiyear(data).fit(seed=1)
    >>> fit.table("totals")["median"].round(-4).tolist()
    [20000.0, 20000.0, 20000.0, 20000.0]
    """

    kind = Kind("m_hb", TrapData, TrapFit)

    @with_shared_options
    def __init__(
        self,
        data: TrapData,
        *,
        variance: Literal["partial", "shared", "stratum"] = "partial",
        **options: Unpack[TrapOptions],
    ) -> None:
        """
        Parameters
        ----------
        data
            From `read_trap`.
        variance
            The SDs between years: "stratum" has an unrelated one per stratum, as published; "shared"
            has one for all strata; "partial" has one per stratum, drawn around a shared one.
        """
        if variance not in _BETWEEN_YEARS:
            raise unknown("variance", variance, _BETWEEN_YEARS)
        spec = Spec(self.kind, data, variance=variance, **options)
        if len(data.years) < 2:
            raise InputError(
                "M_HB needs a year column and at least two years. For one year use M_HW or M_SPLINE."
            )
        self.setup = trap = TrapSetup(spec, shares_years=True)
        doubts = cautions.thin_strata(data, trap.shown) if variance == "stratum" else []
        super().__init__(
            spec,
            trap.priors(_PRIORS | (_SPREADS if variance == "partial" else {}), spec),
            trap_results(trap, ["eta_p", "sd_p", "eta_U", "sd_U", *_BETWEEN_YEARS[variance]], doubts),
            scoring_for(trap),
            aids.for_multiyear(trap, variance),
        )

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        trap, priors, kind = self.setup, self.priors, self.setup.by_kind
        with pm.Model(coords=trap.coords) as model:
            eta_p, sd_p = priors.create("eta_p"), priors.sd("p")
            eta_U, sd_U = priors.create("eta_U", kind)[..., None], priors.sd("U", kind)[..., None]
            eta_ip = pm.Normal("eta_ip", eta_p, sd_p, dims="stratum")
            eta_iU = pm.Normal("eta_iU", eta_U, sd_U, dims=(*kind, "stratum"))
            sd_ip, sd_iU = self._between_years("ip", ()), self._between_years("iU", kind)
            logit_p = pm.Normal("logit_p", eta_ip + trap.covariates(priors), sd_ip, dims=trap.dims)
            log_mu = pm.Normal("log_mu", trap.over_years(eta_iU), trap.over_years(sd_iU), dims=trap.fish_dims)
            p = pm.Deterministic("p", pm.math.sigmoid(logit_p), dims=trap.dims)
            log_catch = pm.Deterministic("log_catch", log_mu + pt.log(p), dims=trap.fish_dims)
            pm.Binomial("m", trap.n, trap.marks.recapture_chance(p, priors), observed=trap.m, dims="trial")
            pm.Poisson("u", trap.expected_counts(log_catch), observed=trap.u, dims="catch")
        return model

    def _between_years(self, name: str, kind: tuple[str, ...]) -> pt.TensorVariable:
        priors, variance, dims = self.priors, self.spec.settings["variance"], (*kind, "stratum")
        if variance == "stratum":
            return priors.sd(name, dims)
        shared = priors.sd(name, kind)[..., None]
        if variance == "shared":
            return shared
        spread, offset = (
            priors.create(f"spread_{name}", kind)[..., None],
            pm.Normal(f"offset_{name}", 0, 1, dims=dims),
        )
        return pm.Deterministic(f"sd_{name}_stratum", shared * pt.exp(spread * offset), dims=dims)
