"""Survival from read counts, with the error rate estimated."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from bayescr.errors import InputError
from bayescr.formulas.priors import Prior
from bayescr.inference.fit import Fit
from bayescr.inference.groups import replicate
from bayescr.inference.posterior import thinned
from bayescr.marked.data import Histories
from bayescr.marked.models.base import CaptureModel
from bayescr.marked.rates import BY_COHORT, BY_TIME, Classes, parse, with_definitions
from bayescr.misreads.data import Sightings, resightings
from bayescr.misreads.likelihood import log_likelihood
from bayescr.misreads.reader import NEEDS_COUNTS

_READ_CLASSES = [0, 1, 2, 3, 6, 12]
"""The predictive check counts animals with at least this many reads, and fewer than the next."""


class MisreadCJS(CaptureModel):
    """Survival from the number of reads of each mark, allowing for misreads and keeping every read."""

    _name, _title = "misread", "Misread CJS"
    _data_type = Sightings
    _conditioning = "marking, with read counts"
    _checked_counts = "animals by year and reads"
    _misfit_advice = "Animals may differ in how often they are read. Try (1|id) and time in reading_rate."
    _target_accept = 0.85
    data: Sightings

    def __init__(
        self,
        data: Sightings,
        *,
        phi: str = "~ 1",
        reading_rate: str = "~ 1",
        accuracy: str = "~ 1",
        define: Mapping[str, str] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        """
        Parameters
        ----------
        data
            From `read_sightings`.
        phi
            The formula for survival, such as "~ Time".
        reading_rate
            The formula for the log of a live animal's reads in a year, such as "~ time + (1|id)".
        accuracy
            The formula for the share of reads that are right. It can depend on the year only.
        define
            New variables for the formulas, such as young="(marked_as == 'chick') * (Age == 0)".
        fixed
            Known values, such as accuracy=0.95.
        priors
            Replacements for the default priors, by name.
        """
        if isinstance(data, Histories) and (not isinstance(data, Sightings) or resightings(data).max() <= 1):
            raise InputError(f"No mark in these data is read twice in a year. {NEEDS_COUNTS}")
        super().__init__(
            data, priors, phi=phi, reading_rate=reading_rate, accuracy=accuracy, define=define, fixed=fixed
        )
        animals, variables = with_definitions(data, define), [*BY_TIME, *BY_COHORT, "id"]
        formulas = [
            parse(rate, self._settings[rate], animals, variables)
            for rate in ("phi", "reading_rate", "accuracy")
        ]
        if not set(formulas[2].variables) <= {*BY_TIME, *data.occasion_covariates}:
            raise InputError(
                "A misread can land on any mark, so accuracy takes only time and occasion covariates."
            )

        k = len(data.occasions)
        self._circulating = np.arange(k) > data.index.first[:, None]
        self._marks, self._total_reads = self._circulating.sum(axis=0), resightings(data).sum(axis=0)
        read = self._total_reads > 0
        if np.any(read & (self._marks < 2)):
            raise InputError(
                "A year with reads needs at least two marks in circulation, so that one can be misread."
            )
        self._classes = classes = Classes.for_formulas(animals, formulas)
        watched = (classes.since_marking > 0) & classes.looked_for & read
        self._set_rates(
            [
                self._rate(formulas[0], (classes.since_marking >= 0) & (np.arange(k) < k - 1)),
                self._rate(
                    formulas[1], watched, intercept=Prior("Normal", mu=0, sigma=2), is_probability=False
                ),
                self._rate(formulas[2], watched),
            ]
        )
        if np.any(self._rates["accuracy"].fixed == 1):
            raise InputError("With accuracy fixed at 1 there are no misreads. Use CJS.")

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        data, of_row = self.data, self._classes.of_row
        exposed = self._circulating & (data.captures >= 0)
        with pm.Model(coords={"animal": data.names.tolist(), "occasion": data.occasions}) as model:
            phi, reading_rate, theta = (self._build_rate(name)[of_row] for name in self._rates)
            to_each_other = (1 - theta) / np.maximum(self._marks - 1, 1)
            stray = pt.where(exposed, self._total_reads * to_each_other, 0.0)
            own = pt.where(exposed, reading_rate * pt.maximum(theta - to_each_other, 0), 0.0)
            pm.CustomDist(
                "reads", phi, stray, own, data.index.first, logp=log_likelihood, random=_random,
                signature="(k),(k),(k),()->(k)", dtype="int64", observed=resightings(data),
                dims=("animal", "occasion"), class_name="Reads",
            )  # fmt: skip
        return model

    def _information(self, name: str) -> np.ndarray:
        """Reads inform the reading rate, animals the survival, and single reads the accuracy."""
        reads = resightings(self.data)
        by_animal = {
            "phi": 0.1 * (self.data.captures > 0),
            "reading_rate": reads,
            "accuracy": 0.2 * (reads == 1),
        }[name]
        by_class = np.zeros(self._classes.looked_for.shape)
        np.add.at(by_class, self._classes.of_row, by_animal)
        return by_class

    def _shape_key(self) -> str | None:
        """The reads decide which instructions are needed, so each data set has a tape of its own."""
        return None

    def _scored(self) -> np.ndarray:
        return np.where(self._circulating, self.data.captures, 0)

    def _log_terms(self) -> tuple[Any, Any]:
        return pm.logp(self._graph["reads"], resightings(self.data)), sparse.eye_array(
            len(self.data.names), format="csr"
        )

    def _predictions(self) -> list[Any]:
        return [
            pt.exp(self._log_terms()[0] / 100)
        ]  # Any power of a probability will do. This one cannot underflow.

    def _replicates(self, fit: Fit, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        def tally(reads: np.ndarray) -> np.ndarray:
            kind = np.digitize(reads, _READ_CLASSES) * self._circulating
            return np.stack([(kind == i + 1).sum(axis=0) for i in range(len(_READ_CLASSES))])

        replicated = np.array(
            [tally(reads) for reads in replicate(self._graph, thinned(fit.posterior, 200), "reads", rng)]
        )
        return (
            tally(resightings(self.data)),
            np.broadcast_to(replicated.mean(axis=0), replicated.shape),
            replicated,
        )

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {name: plot for name, plot in super()._plots().items() if name != "m_array"}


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
