"""Rows of multinomial counts, most of whose cells may be empty."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike


def multinomial(name: str, shares: TensorLike, observed: np.ndarray, dims: tuple[str, str]) -> None:
    """Observe rows of multinomial counts. Unlike pm.Multinomial, an empty cell is never computed."""
    counts = pm.Data(f"{name}_counts", observed, dims=dims)
    pm.CustomDist(
        name, counts.sum(axis=-1), shares, logp=_logp, random=_random, signature="(),(k)->(k)",
        dtype="int64", observed=counts, dims=dims, class_name="Multinomial",
    )  # fmt: skip


def probabilities(graph: pm.Model, name: str = "m_array") -> TensorLike:
    """The cell probabilities of a `multinomial`, as a tensor."""
    return graph[name].owner.inputs[-1]


def replicates(totals: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Multinomial counts for shares of shape (draw, cell, row), and in that shape.

    A large study has a row for nearly every animal, and one uniform number settles such a row.
    """
    uniform = rng.random((len(shares), 1, len(totals)))
    passed = (shares[:, :-1].cumsum(axis=1) < uniform).sum(axis=1, keepdims=True, dtype=np.int32)
    counts = np.zeros(shares.shape)
    np.put_along_axis(counts, passed, 1, axis=1)
    others = np.flatnonzero(totals != 1)
    drawn = _random(totals[others], shares[..., others].swapaxes(1, 2), rng, None)
    counts[..., others] = drawn.swapaxes(1, 2)
    return counts


def _logp(counts: TensorLike, total: TensorLike, shares: TensorLike) -> TensorLike:
    """The inner `where` keeps the log of an impossible cell out of the gradient."""
    terms = counts * pt.log(pt.where(counts > 0, shares, 1.0)) - pt.gammaln(counts + 1.0)
    return terms.sum(axis=-1) + pt.gammaln(total + 1.0)


def _random(
    total: np.ndarray, shares: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None
) -> np.ndarray:
    shares = shares.clip(0)
    return rng.multinomial(total, shares / shares.sum(axis=-1, keepdims=True), size)
