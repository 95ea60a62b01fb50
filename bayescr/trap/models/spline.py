"""M_SPLINE: abundance follows a smooth run curve. Its card is models/m_spline.md."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescr.formulas.prior_set import VAGUE_PRECISION
from bayescr.formulas.priors import Prior
from bayescr.inference.model import Kind, Model, Spec, also_taking
from bayescr.trap import aids
from bayescr.trap.curve import Curve
from bayescr.trap.data import TrapData
from bayescr.trap.fit import TrapFit
from bayescr.trap.results import trap_results
from bayescr.trap.scoring import StratumScoring
from bayescr.trap.setup import ETA_P, OPTIONS, TrapSetup

_PRIORS = {
    "eta_p": ETA_P,
    "precision_p": VAGUE_PRECISION,
    "precision_U": Prior("Gamma", alpha=1, beta=0.05),
    "precision_spline": Prior("Gamma", alpha=1, beta=0.05),
    "lines": Prior("Flat"),
}


class Spline(Model):
    """M_SPLINE: efficiency as in M_HW, with log abundance scattered around a penalised spline."""

    kind = Kind("m_spline", TrapData, TrapFit)

    @also_taking(OPTIONS)
    def __init__(
        self,
        data: TrapData,
        *,
        jump_after: Sequence[int] = (),
        year: int | None = None,
        p: str = "~ 1",
        partial_effort: bool | None = None,
        periods: Mapping[str, str] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        """
        Parameters
        ----------
        jump_after
            Strata after which the curve may jump, as when hatchery fish are released.
        """
        jumps = sorted(set(np.atleast_1d(jump_after).tolist()))
        spec = Spec(
            self.kind,
            data,
            priors,
            jump_after=jumps,
            year=year,
            p=p,
            partial_effort=partial_effort,
            periods=periods,
        )
        self.setup = trap = TrapSetup(spec)
        in_force = trap.priors(_PRIORS, spec)
        self._curve = Curve(trap, jumps, is_flat=in_force["lines"] == _PRIORS["lines"])
        results = trap_results(trap, ["eta_p", "sd_p", "sd_U", "sd_spline"])
        super().__init__(spec, in_force, results, StratumScoring(trap), aids.for_spline(trap, self._curve))

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        trap, priors, year, columns = self.setup, self.priors, self.setup.by_year, self._curve
        with pm.Model(coords=trap.coords | columns.coords) as model:
            eta_p, sd_p = priors.create("eta_p", year)[..., None], priors.sd("p", year)[..., None]
            sd_U, sd_spline = priors.sd("U", year)[..., None], priors.sd("spline", year)[..., None]
            lines = priors.create("lines", (*year, "line"))
            bends = pm.Normal("bends", 0.0, sd_spline, dims=(*year, "bend"))
            straight = pt.sum(columns.lines * lines[..., None, :], axis=-1)
            bent = pt.sum(columns.bends * bends[..., None, :], axis=-1)
            log_curve = pm.Deterministic("log_curve", straight + bent, dims=trap.dims)
            if columns.loose_ends.any():
                pm.Potential(
                    "loose_ends", pm.logp(pm.Normal.dist(0, 5), straight[np.nonzero(columns.loose_ends)])
                )
            logit_p = pm.Normal("logit_p", eta_p + trap.covariates(priors), sd_p, dims=trap.dims)
            log_mu = pm.Normal("log_mu", log_curve, sd_U, dims=trap.dims)
            p = pm.Deterministic("p", pm.math.sigmoid(logit_p), dims=trap.dims)
            log_catch = pm.Deterministic("log_catch", log_mu + pt.log(p), dims=trap.dims)
            pm.Binomial("m", trap.n, p[trap.trials], observed=trap.m, dims="trial")
            pm.Poisson("u", (pt.exp(log_catch) * trap.effort)[trap.fished], observed=trap.u, dims="catch")
        return model
