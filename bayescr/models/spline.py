"""M_SPLINE: abundance follows a smooth run curve."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayescr.data.trap import TrapData
from bayescr.errors import InputError
from bayescr.likelihoods.spline import rotation
from bayescr.models.priors import Prior
from bayescr.models.trap import ETA_P, VAGUE_PRECISION, MeanAndSD, TrapModel

_SPLINE_PRECISION = Prior("Gamma", alpha=1, beta=0.05)


class Spline(TrapModel):
    """M_SPLINE: efficiency as in M_HW, with log abundance scattered around a penalised spline."""

    _name, _title = "m_spline", "M_SPLINE"

    def __init__(
        self,
        data: TrapData,
        *,
        jump_after: Sequence[int] = (),
        year: int | None = None,
        p: str = "~ 1",
        partial_effort: bool = False,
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
        self._prepare(data, priors, jump_after=jumps, year=year, p=p, partial_effort=partial_effort, periods=periods)
        strata = self.data.strata
        for jump in jumps:
            if jump not in strata[:-1]:
                raise InputError(f"Cannot jump after {jump!r}: choose from strata {strata[0]} to {strata[-1] - 1}.")
        edges = [0, *(strata.index(jump) + 1 for jump in jumps), len(strata)]
        for start, end in zip(edges, edges[1:], strict=False):
            caught = (self.data.unmarked[:, start:end] > 0).sum(axis=1)
            if caught.min() < min(2, end - start):  # The flat level and slope would have nothing to hold them.
                where = f" of {self.data.years[caught.argmin()]}" if self.data.years else ""
                raise InputError(
                    f"Fewer than two of strata {strata[start]} to {strata[end - 1]}{where} caught any fish, so no "
                    "curve can be drawn through them. Remove a jump, or use WithinYear (m_hw)."
                )
        self._rotation = rotation(np.diff(edges).tolist())

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        year, turn = self._year_dim, self._rotation
        with self._new_model() as model:
            eta_p, sd_p = self._prior("eta_p", year), self._sd("p", year)
            sd_U, sd_spline = self._sd("U", year), self._sd("spline", year)
            logit_p = self._logit_p(eta_p[..., None], sd_p[..., None])
            log_mu = self._observe(logit_p, pm.Flat("log_catch", dims=self._dims, initval=self._catch_evidence()[1]))

            # With its coefficients integrated out, the spline is a Normal prior on rotated log mu.
            sd = pt.sqrt(pt.sqr(sd_U[..., None]) + pt.sqr(sd_spline[..., None]) * turn.roughness)
            pm.Potential("spline_prior", pm.logp(pm.Normal.dist(0, sd), log_mu @ turn.vectors).sum())
        return model

    def _default_priors(self) -> dict[str, Prior]:
        return {
            "eta_p": ETA_P,
            "precision_p": VAGUE_PRECISION,
            "precision_U": _SPLINE_PRECISION,
            "precision_spline": _SPLINE_PRECISION,
        }

    def _hyperparameters(self) -> list[str]:
        return ["eta_p", "sd_p", "sd_U", "sd_spline"]

    def _variances(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """The residual variance, and the whole variance in each rotated direction."""
        residual = posterior["sd_U"].to_numpy()[..., None] ** 2
        return residual, residual + posterior["sd_spline"].to_numpy()[..., None] ** 2 * self._rotation.roughness

    def _derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        """Recover the curve: log mu less a residual, drawn from its Normal distribution given log mu."""
        log_mu, vectors = posterior["log_mu"], self._rotation.vectors
        residual, whole = self._variances(posterior)
        share, noise = residual / whole, np.sqrt(residual) * rng.standard_normal(log_mu.shape)
        rotated = share * (log_mu.to_numpy() @ vectors) + (np.sqrt(1 - share) - 1) * (noise @ vectors)
        return super()._derive(posterior, rng) | {"log_curve": log_mu - noise - rotated @ vectors.T}

    def _stratum_priors(self, posterior: xr.Dataset) -> tuple[MeanAndSD, MeanAndSD]:
        """Given the other strata's log mu, one stratum's is Normal."""
        log_mu, vectors = posterior["log_mu"], self._rotation.vectors
        whole = self._variances(posterior)[1]
        precision = (1 / whole) @ vectors.T**2
        if precision.min(initial=1) < 1e-12:
            raise InputError(
                "M_SPLINE cannot predict a left-out stratum in a piece of one or two strata, so it cannot be "
                "compared. Remove the jump that makes that piece."
            )
        mean = log_mu - (log_mu.to_numpy() @ vectors / whole) @ vectors.T / precision
        return (posterior["eta_p"], posterior["sd_p"]), (mean, log_mu.copy(data=precision**-0.5))
