"""M_PS: one efficiency for the season, and unrelated abundances."""

import pymc as pm
import xarray as xr

from bayescr.errors import InputError
from bayescr.formulas.priors import Prior
from bayescr.trap.models.base import ETA_P, ETA_U, MeanAndSD, TrapModel


class Pooled(TrapModel):
    """M_PS: one efficiency for the season, and an independent abundance for each stratum."""

    _name, _title = "m_ps", "M_PS"

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        log_U = self.priors["log_U"]._tensors()
        with self._new_model() as model:
            logit_p = self._prior("logit_p", self._year_dim)[..., None] + self._covariate_effect()
            self._observe(logit_p, self._log_catch(log_U["mu"], log_U["sigma"], logit_p))
        return model

    def _default_priors(self) -> dict[str, Prior]:
        log_U = self._chosen.get("log_U", ETA_U)
        if log_U.distribution != "Normal" or set(log_U.parameters) != {"mu", "sigma"}:
            raise InputError(
                "The prior for log_U must be Normal with mu and sigma, so that it can be integrated out."
            )
        return {"logit_p": ETA_P, "log_U": ETA_U}

    def _prior_variables(self) -> dict[str, str]:
        return super()._prior_variables() | {"log_U": "log_mu"}

    def _hyperparameters(self) -> list[str]:
        return ["logit_p"]

    def _stratum_priors(self, posterior: xr.Dataset) -> tuple[MeanAndSD, MeanAndSD]:
        log_U = self.priors["log_U"].parameters
        return (posterior["logit_p"], 0.0), (log_U["mu"], log_U["sigma"])
