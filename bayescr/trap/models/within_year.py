"""M_HW: strata share information within a year."""

import pymc as pm
import xarray as xr

from bayescr.formulas.priors import Prior
from bayescr.trap.models.base import ETA_P, ETA_U, VAGUE_PRECISION, MeanAndSD, TrapModel


class WithinYear(TrapModel):
    """M_HW: each stratum's efficiency and abundance vary around the year's means."""

    _name, _title = "m_hw", "M_HW"

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        year = self._year_dim
        with self._new_model() as model:
            eta_p, sd_p = self._prior("eta_p", year), self._sd("p", year)
            eta_U, sd_U = self._prior("eta_U", year), self._sd("U", year)
            log_mu = (eta_U[..., None], sd_U[..., None])
            logit_p = self._logit_p(eta_p[..., None], sd_p[..., None], log_mu)
            self._observe(logit_p, self._log_catch(*log_mu, logit_p))
        return model

    def _default_priors(self) -> dict[str, Prior]:
        return {
            "eta_p": ETA_P,
            "precision_p": VAGUE_PRECISION,
            "eta_U": ETA_U,
            "precision_U": VAGUE_PRECISION,
        }

    def _hyperparameters(self) -> list[str]:
        return ["eta_p", "sd_p", "eta_U", "sd_U"]

    def _stratum_priors(self, posterior: xr.Dataset) -> tuple[MeanAndSD, MeanAndSD]:
        return (posterior["eta_p"], posterior["sd_p"]), (posterior["eta_U"], posterior["sd_U"])
