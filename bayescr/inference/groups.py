"""Replicated data, and the other groups that ArviZ looks for beside the posterior."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import xarray as xr

from bayescr.inference.engine import evaluate_constants
from bayescr.inference.posterior import AtDraws, labelled
from bayescr.inference.summaries import SAMPLE

if TYPE_CHECKING:
    from bayescr.inference.fit import Fit

_MOST_VALUES = 20_000_000


def replicate(model: pm.Model, posterior: xr.Dataset, name: str, rng: np.random.Generator) -> np.ndarray:
    """Posterior predictive draws of an observed variable, with shape (sample, ...)."""
    node = model[name].owner
    parts = []
    for parameters in AtDraws(model, posterior, node.op.dist_params(node)).batches():
        types = (parameter.dtype for parameter in node.op.dist_params(node))
        parts.append(node.op.rng_fn(rng, *map(np.ndarray.astype, parameters, types), None))
    return np.concatenate(parts)


def arviz_groups(fit: Fit) -> dict[str, xr.Dataset]:
    """Observed data, posterior predictive draws and pointwise log-likelihoods."""
    model, rng = fit.model.build(), fit._rng()
    batch = (fit.posterior.sizes["chain"], fit.posterior.sizes["draw"])
    values = evaluate_constants([model.rvs_to_values[var] for var in model.observed_RVs])
    observed = {var.name: np.asarray(value) for var, value in zip(model.observed_RVs, values, strict=True)}
    predicted = {
        name: replicate(model, fit.posterior, name, rng).reshape(*batch, *value.shape)
        for name, value in observed.items()
        if value.size * np.prod(batch) <= _MOST_VALUES
    }
    groups = {
        "observed_data": labelled(model, observed),
        "posterior_predictive": labelled(model, predicted, SAMPLE),
    }

    # ArviZ knows no frequencies, so each animal needs a column of its own.
    if fit.model._unit_count() * np.prod(batch) <= _MOST_VALUES:
        units = fit.model._pointwise(fit, list(fit.model._fingerprints()))
        if units.log_lik.shape[:2] == batch:
            log_lik = np.repeat(units.log_lik, units.frequency, axis=2)
            coords = {"chain": range(batch[0]), "draw": range(batch[1]), "unit": range(log_lik.shape[2])}
            coords["label"] = ("unit", np.repeat(units.labels, units.frequency))  # type: ignore[assignment]
            groups["log_likelihood"] = xr.Dataset({fit.model._unit: ((*SAMPLE, "unit"), log_lik)}, coords)
    return groups
