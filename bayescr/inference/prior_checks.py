"""Draw from the priors, to see what they say and how much the data add."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from bayescr.errors import listing
from bayescr.inference.engine import evaluate_constants
from bayescr.inference.posterior import AtDraws, labelled
from bayescr.inference.summaries import SAMPLE, by_name, stream

_DRAWS = 200


def priors_and_posteriors(
    fit: Any, names: Iterable[str]
) -> Iterator[tuple[str, np.ndarray, list[str], np.ndarray]]:
    """For each prior: its name, draws from it, and the names and draws (sample, row) under it."""
    rng, priors = stream(fit), fit.model.priors
    for name in names:
        variable, prior = priors.variable(name), priors[name]
        if variable in fit.posterior and prior.distribution not in ("Dirichlet", "Flat"):
            rows, draws = by_name(fit.posterior, [variable])
            [from_prior] = evaluate_constants([prior.dist(size=4000)], rng)
            rows = [name + row.removeprefix(variable) for row in rows]
            yield name, np.asarray(from_prior), rows, draws.reshape(-1, len(rows))


def mostly_prior(fit: Any, names: Iterable[str]) -> list[str]:
    """A caution for variables under these priors that the data have hardly narrowed or moved."""
    weak = []
    for _, prior, rows, draws in priors_and_posteriors(fit, names):
        low, high = np.quantile(prior, [0.16, 0.84])
        lower, median, upper = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
        weak += list(np.array(rows)[(upper - lower > 0.75 * (high - low)) & (low < median) & (median < high)])
    if not weak:
        return []
    return [
        f"The estimate of {listing(weak)} is mostly prior: the data narrow it by less than a quarter. "
        "Results that depend on it need more data, a simpler model, or a prior that you can defend."
    ]


def prior_draws(model: Any, rng: np.random.Generator) -> xr.Dataset:
    """Joint draws of the free variables, as one chain. A Potential is part of the prior, and reweights them."""
    model.priors.check_drawable()
    graph = model.graph
    count = 5 * _DRAWS if graph.potentials else _DRAWS
    columns = zip(*(evaluate_constants(graph.free_RVs, rng) for _ in range(count)), strict=True)
    arrays = {var.name: np.array([column]) for var, column in zip(graph.free_RVs, columns, strict=True)}
    draws = labelled(graph, arrays, SAMPLE)
    if not graph.potentials:
        return draws
    batches = AtDraws(graph, draws, [sum(potential.sum() for potential in graph.potentials)]).batches()
    log_weights = np.nan_to_num(np.concatenate([values for [values] in batches]), nan=-np.inf)
    return draws.isel(draw=rng.choice(count, _DRAWS, p=softmax(log_weights)))
