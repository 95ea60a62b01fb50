"""The likelihood of read counts when dead animals get misreads too (Rakhimberdiev et al. 2022)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescr.marked.likelihoods.cjs import scan_backwards


def log_likelihood(reads: Any, phi: Any, stray: Any, own: Any, first: Any) -> pt.TensorVariable:
    """(animal): the log probability of its reads, summed over the year of its death.

    All but `first`, the occasion of marking, have shape (animal, k). A dead animal's reads are
    Poisson(stray), and a live one's Poisson(stray + own). Both rates are 0 up to the year of marking.
    """
    if_dead = pt.where(reads > 0, reads * pt.log(stray) - pt.gammaln(reads + 1.0), 0.0).sum(
        axis=1
    ) - stray.sum(axis=1)
    gain = pt.where(reads > 0, reads * pt.log1p(own / stray), 0.0) - own

    def step(log_dies: Any, log_odds: Any, gain_next: Any, after: Any) -> Any:
        """The log ratio of the later reads' probability, if alive now, to that if dead now."""
        return log_dies + pt.softplus(log_odds + gain_next + after)

    survival = pt.minimum(phi[:, :-1], 1 - np.finfo(float).eps)
    log_dies = pt.log1p(-survival)
    ratio = scan_backwards(
        step, [log_dies, pt.log(survival) - log_dies, gain[:, 1:]], pt.zeros_like(gain[:, 0])
    )
    return if_dead + ratio[pt.arange(first.shape[0]), first]
