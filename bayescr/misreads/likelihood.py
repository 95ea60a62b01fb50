"""The likelihood of read counts when dead animals get misreads too (Rakhimberdiev et al. 2022)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescr.marked.likelihoods.cjs import scan_backwards


def poisson_until_death(
    name: str, phi: Any, stray: Any, own: Any, first: np.ndarray, observed: np.ndarray, dims: tuple[str, str]
) -> None:
    """Observe reads that are Poisson(stray + own) while an animal lives, and Poisson(stray) afterwards."""
    pm.CustomDist(
        name, phi, stray, own, first, logp=log_likelihood, random=_random, signature="(k),(k),(k),()->(k)",
        dtype="int64", observed=observed, dims=dims, class_name="Reads",
    )  # fmt: skip


def log_likelihood(reads: Any, phi: Any, stray: Any, own: Any, first: Any) -> pt.TensorVariable:
    """(animal): the log probability of its reads, summed over the year of its death.

    All but `first`, the occasion of marking, have shape (animal, k). A dead animal's reads are
    Poisson(stray), and a live one's Poisson(stray + own). Both rates are 0 up to the year of marking.
    """
    if_read = pt.where(reads > 0, stray, 1.0)  # This keeps the log of 0 out of the gradient.
    if_dead = pt.sum(reads * pt.log(if_read) - pt.gammaln(reads + 1.0) - stray, axis=1)
    gain = reads * pt.log1p(own / if_read) - own

    def step(log_dies: Any, log_odds: Any, gain_next: Any, after: Any) -> Any:
        """The log ratio of the later reads' probability, if alive now, to that if dead now."""
        return log_dies + pt.softplus(log_odds + gain_next + after)

    survival = pt.minimum(phi[:, :-1], 1 - np.finfo(float).eps)
    log_dies = pt.log1p(-survival)
    ratio = scan_backwards(
        step, [log_dies, pt.log(survival) - log_dies, gain[:, 1:]], pt.zeros_like(gain[:, 0])
    )
    return if_dead + ratio[pt.arange(first.shape[0]), first]


def _random(
    phi: np.ndarray,
    stray: np.ndarray,
    own: np.ndarray,
    first: np.ndarray,
    rng: np.random.Generator,
    size: Any,
) -> np.ndarray:
    shape = np.broadcast_shapes(phi.shape, (*(size or ()), phi.shape[-1]))
    survives = (rng.random(shape) < phi) | (np.arange(shape[-1]) < first[..., None])
    alive = np.concatenate(
        [np.ones_like(survives[..., :1]), np.cumprod(survives, axis=-1)[..., :-1]], axis=-1
    )
    return rng.poisson(stray + alive * own)
