"""Histories as releases and next captures, which are sufficient statistics for every model here."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from bayescr import limits
from bayescr.errors import InputError
from bayescr.marked.rates import Classes
from bayescr.tables.distinct import distinct_rows


class Releases:
    """An m-array with a row for each class and occasion, and `with_tags`, for each number of tags.

    Its columns are the next capture on occasions 1 to k - 1, then never. With tags, the occasions come
    twice: first for animals seen with one tag, then with two.

    Attributes
    ----------
    cls, occasion, tags
        What each row is.
    counts
        (row, column): the animals in each cell.
    uses
        (history, cell): which cells of the flattened array each history is made of.
    """

    def __init__(self, classes: Classes, *, with_tags: bool = False) -> None:
        data = classes.data
        k, (history, occasion, following) = len(data.occasions), data.index.segments
        if not (following < k).any():
            raise InputError(
                "No animal was seen again after its release, so there is nothing to estimate from."
            )
        states = 2 if with_tags else 1
        tags = data.captures.clip(1, states)
        pair, first = distinct_rows(pd.DataFrame({"cls": classes.of_row[history], "occasion": occasion}))
        row, first = pair * states + tags[history, occasion] - 1, np.repeat(first, states)
        self.cls, self.occasion = classes.of_row[history[first]], occasion[first]
        self.tags = 1 + np.arange(len(first)) % states
        width = states * (k - 1) + 1
        if len(first) * width > limits.LIKELIHOOD_CELLS:
            raise InputError(
                f"This model needs {len(first) * width:,} probabilities; the limit is {limits.LIKELIHOOD_CELLS:,}. "
                "Round the individual covariates, so that more animals share their rates."
            )
        seen_with = tags[history, following.clip(max=k - 1)]
        column = np.where(following == k, width - 1, (seen_with - 1) * (k - 1) + following - 1)
        shape = (len(data.frequency), len(first) * width)
        self.uses = sparse.csr_array((np.ones(len(row)), (history, row * width + column)), shape=shape)
        self.counts = (data.frequency @ self.uses).astype(int).reshape(-1, width)
        self.column_occasion = np.array([*np.tile(np.arange(1, k), states), k])
        self._columns = [
            f"{label}{f' with {n + 1}' * with_tags}" for n in range(states) for label in data.occasions[1:]
        ]

    def observe(self, probabilities: Any) -> None:
        """Each row is multinomial."""
        pm.modelcontext(None).add_coords(
            {"release": range(len(self.counts)), "next": [*self._columns, "never"]}
        )
        multinomial("m_array", probabilities, self.counts, ("release", "next"))

    def information(self, shape: tuple[int, ...]) -> np.ndarray:
        """Roughly what the data say about the logit of a rate in each (class, occasion)."""
        released = np.zeros(shape[:2])
        np.add.at(released, (self.cls, self.occasion), self.counts.sum(axis=1))
        return np.broadcast_to(0.1 * released.reshape(*shape[:2], *[1] * (len(shape) - 2)), shape)


def multinomial(name: str, probabilities: Any, counts: np.ndarray, dims: tuple[str, str]) -> None:
    """Observe rows of multinomial counts. Unlike pm.Multinomial, an empty cell is never computed."""
    observed = pm.Data(f"{name}_counts", counts, dims=dims)
    pm.CustomDist(
        name, observed.sum(axis=-1), probabilities, logp=_logp, random=_random, signature="(),(k)->(k)",
        dtype="int64", observed=observed, dims=dims, class_name="Multinomial",
    )  # fmt: skip


def _logp(counts: Any, total: Any, probabilities: Any) -> Any:
    terms = pt.where(counts > 0, counts * pt.log(probabilities) - pt.gammaln(counts + 1.0), 0.0)
    return terms.sum(axis=-1) + pt.gammaln(total + 1.0)


def _random(total: np.ndarray, probabilities: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
    probabilities = probabilities.clip(0)
    return rng.multinomial(total, probabilities / probabilities.sum(axis=-1, keepdims=True), size)
