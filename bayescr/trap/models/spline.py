"""M_SPLINE: abundance follows a smooth run curve."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import expit, log_expit

from bayescr.errors import InputError
from bayescr.formulas.priors import Prior
from bayescr.inference.whitening import Evidence, whitened_normal
from bayescr.trap.data import TrapData
from bayescr.trap.models.base import ETA_P, VAGUE_PRECISION, MeanAndSD, TrapModel
from bayescr.trap.spline_basis import lines_and_bends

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
        self._prepare(
            data, priors, jump_after=jumps, year=year, p=p, partial_effort=partial_effort, periods=periods
        )
        strata = self.data.strata
        for jump in jumps:
            if jump not in strata[:-1]:
                raise InputError(
                    f"Cannot jump after {jump!r}: choose a stratum before the last of {self.data.cells.extent}."
                )
        self._edges = [0, *(strata.index(jump) + 1 for jump in jumps), len(strata)]
        self._check_pieces()

    def _check_pieces(self) -> None:
        """Each piece has a flat prior on its level and slope, so two fished strata must hold it."""
        data = self.data
        for start, end in pairwise(self._edges):
            caught = data.fished[:, start:end].sum(axis=1)
            if caught.min() < min(2, end - start):
                where = f" of {data.years[caught.argmin()]}" if data.years else ""
                raise InputError(
                    f"Fewer than two of strata {data.strata[start]} to {data.strata[end - 1]}{where} were fished, "
                    "so no curve can be drawn through them. Remove a jump, or use WithinYear (m_hw)."
                )

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        self._check_pieces()
        year = self._year_dim
        with self._new_model() as model:
            eta_p, sd_p = self._prior("eta_p", year)[..., None], self._sd("p", year)[..., None]
            sd_U, sd_spline = self._sd("U", year)[..., None], self._sd("spline", year)[..., None]
            log_mu = (self._curve(sd_spline, self._abundance_evidence(eta_p, sd_p).blurred(sd_U**2)), sd_U)
            logit_p = self._logit_p(eta_p, sd_p, log_mu)
            self._observe(logit_p, self._log_catch(*log_mu, logit_p))
        return model

    def _curve(self, sd_spline: Any, evidence: Evidence) -> pt.TensorVariable:
        """The spline: flat lines plus Normal bends. `evidence` about it only helps the sampler."""
        catch = self._catch_evidence()
        weights = catch.blurred(0.5).information
        columns = zip(
            *(lines_and_bends(np.diff(self._edges).tolist(), row) for row in np.atleast_2d(weights)),
            strict=True,
        )
        lines, bends = (np.stack(part).reshape(*self._shape, -1) for part in columns)
        model = pm.modelcontext(None)
        model.add_coords({"line": range(lines.shape[-1]), "bend": range(bends.shape[-1])})

        rough = catch.estimate - log_expit(self._rough_logit_p())
        flat = pm.Flat(
            "lines", dims=(*self._year_dim, "line"), initval=(lines * (weights * rough)[..., None]).sum(-2)
        )
        projection = (
            bends * weights[..., None] / ((bends**2 * weights[..., None]).sum(-2, keepdims=True) + 1e-9)
        )
        about_steps = Evidence(
            pt.sum(evidence.estimate[..., None] * projection, -2),
            pt.sum(evidence.information[..., None] * bends**2, -2),
        )
        steps = whitened_normal("bends", 0.0, sd_spline, about_steps, (*self._year_dim, "bend"))
        if (loose := self._loose_ends().reshape(self._shape)).any():
            pm.Potential(
                "loose_ends", pm.logp(pm.Normal.dist(0, 5), pt.sum(flat[..., None, :] * lines, -1)[loose])
            )
        curve = pt.sum(flat[..., None, :] * lines, -1) + pt.sum(steps[..., None, :] * bends, -1)
        return pm.Deterministic("log_curve", curve, dims=self._dims)

    def _loose_ends(self) -> np.ndarray:
        """The ends of each piece with fewer than two catches, whose flat line could fall without limit."""
        ends = np.zeros(self.data.marked.shape, bool)
        for start, end in pairwise(self._edges):
            caught = (self.data.unmarked[:, start:end] > 0).sum(axis=1)
            ends[:, start] = ends[:, end - 1] = caught < min(2, end - start)
        return ends

    def _abundance_evidence(self, eta_p: Any, sd_p: Any) -> Evidence:
        """What each stratum's catch and marks together say about log mu."""
        logit_p, catch = self._marks_evidence().plus(Evidence(eta_p, sd_p**-2)), self._catch_evidence()
        log_mu = Evidence(pt.softplus(-logit_p.estimate) + catch.estimate, catch.information)
        return log_mu.blurred(expit(-self._rough_logit_p()) ** 2 / logit_p.information)

    def _default_priors(self) -> dict[str, Prior]:
        return {
            "eta_p": ETA_P,
            "precision_p": VAGUE_PRECISION,
            "precision_U": _SPLINE_PRECISION,
            "precision_spline": _SPLINE_PRECISION,
        }

    def _hyperparameters(self) -> list[str]:
        return ["eta_p", "sd_p", "sd_U", "sd_spline"]

    def _stratum_priors(self, posterior: xr.Dataset) -> tuple[MeanAndSD, MeanAndSD]:
        return (posterior["eta_p"], posterior["sd_p"]), (posterior["log_curve"], posterior["sd_U"])
