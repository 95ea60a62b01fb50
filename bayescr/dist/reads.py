"""The likelihood of read counts when dead animals get misreads too (Rakhimberdiev et al. 2022)."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy.special import gammaln

from bayescr.dist.recursions.scans import scan_backwards


def counts_until_death(
    name: str,
    phi: TensorLike,
    stray: TensorLike,
    own: TensorLike,
    dispersion: TensorLike,
    first: np.ndarray,
    observed: np.ndarray,
) -> None:
    """Observe reads that are Poisson(stray), plus an animal's own while it lives.

    Those have the mean `own`. They are Poisson if `dispersion` is None, and otherwise negative binomial.
    """
    options = {"dtype": "int64", "observed": observed, "dims": ("animal", "occasion"), "class_name": "Reads"}
    if dispersion is None:
        pm.CustomDist(
            name,
            phi,
            stray,
            own,
            first,
            logp=_poisson,
            random=_random,
            signature="(k),(k),(k),()->(k)",
            **options,
        )
    else:
        pm.CustomDist(
            name, phi, stray, own, first, dispersion, logp=partial(_negative_binomial, observed),
            random=_random_and_uneven, signature="(k),(k),(k),(),()->(k)", **options,
        )  # fmt: skip


def _poisson(
    reads: TensorLike, phi: TensorLike, stray: TensorLike, own: TensorLike, first: TensorLike
) -> TensorVariable:
    gain = reads * pt.log1p(own / _if_read(reads, stray)) - own
    return _over_the_year_of_death(reads, phi, stray, gain, first)


def _negative_binomial(
    observed: np.ndarray,
    reads: TensorLike,
    phi: TensorLike,
    stray: TensorLike,
    own: TensorLike,
    first: TensorLike,
    dispersion: TensorLike,
) -> TensorVariable:
    """An animal's own reads have the variance own + dispersion own^2.

    Each count is summed over how many of its reads are the animal's own. Those sums are laid out for the `observed`
    counts, so any others get NaN.
    """
    size = 1 / dispersion.ravel()[0]
    log_odds = pt.log(own / (size + own) / _if_read(observed, stray) + 1e-300).ravel()
    log_rising = pt.concatenate([pt.zeros(1), pt.cumsum(pt.log(size + np.arange(observed.max())))])
    gain = (-size * pt.log1p(own / size)).ravel()
    for count in np.unique(observed[observed > 0]):
        cells, j = pt.as_tensor(np.flatnonzero(observed == count)), np.arange(count + 1)
        log_ways = gammaln(count + 1) - gammaln(j + 1) - gammaln(count - j + 1)
        terms = log_ways + log_rising[: count + 1] + log_odds[cells][:, None] * j
        top = terms.max(axis=1)
        gain = pt.inc_subtensor(gain[cells], top + pt.log(pt.exp(terms - top[:, None]).sum(axis=1)))
    log_likelihood = _over_the_year_of_death(observed, phi, stray, gain.reshape(observed.shape), first)
    return pt.where(pt.eq(reads, observed).all(axis=-1), log_likelihood, np.nan)


def _if_read(reads: TensorLike, stray: TensorLike) -> TensorLike:
    """This keeps the log of 0 out of the gradient."""
    return pt.where(reads > 0, stray, 1.0)


def _over_the_year_of_death(
    reads: TensorLike, phi: TensorLike, stray: TensorLike, gain: TensorLike, first: TensorLike
) -> TensorVariable:
    """(animal): the log probability of its reads.

    All but `first`, the occasion of marking, have shape (animal, k). A dead animal's reads are Poisson(stray), and
    `gain` is the log of how much likelier they are if it is alive. Both are 0 up to the year of marking.
    """
    if_dead = pt.sum(reads * pt.log(_if_read(reads, stray)) - pt.gammaln(reads + 1.0) - stray, axis=1)

    def step(
        log_dies: TensorLike, log_odds: TensorLike, gain_next: TensorLike, after: TensorLike
    ) -> TensorLike:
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
    size: tuple[int, ...] | None,
) -> np.ndarray:
    shape = np.broadcast_shapes(phi.shape, (*(size or ()), phi.shape[-1]))
    survives = (rng.random(shape) < phi) | (np.arange(shape[-1]) < first[..., None])
    alive = np.concatenate(
        [np.ones_like(survives[..., :1]), np.cumprod(survives, axis=-1)[..., :-1]], axis=-1
    )
    return rng.poisson(stray + alive * own)


def _random_and_uneven(
    phi: np.ndarray,
    stray: np.ndarray,
    own: np.ndarray,
    first: np.ndarray,
    dispersion: np.ndarray,
    rng: np.random.Generator,
    size: tuple[int, ...] | None,
) -> np.ndarray:
    shape, dispersion = np.broadcast_shapes(own.shape, (*(size or ()), own.shape[-1])), dispersion[..., None]
    return _random(phi, stray, own * rng.gamma(1 / dispersion, dispersion, shape), first, rng, size)
