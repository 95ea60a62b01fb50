"""Cormack-Jolly-Seber: apparent survival and detection, given first capture."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import pymc as pm

from bayescr.errors import InputError, listing
from bayescr.formulas.priors import Prior
from bayescr.inference.checks import Finding
from bayescr.inference.fit import Fit
from bayescr.marked.data import Histories
from bayescr.marked.likelihoods.cjs import next_capture
from bayescr.marked.models.base import CaptureModel
from bayescr.marked.rates import BY_COHORT, BY_TIME, Classes, parse, with_definitions
from bayescr.marked.releases import Releases
from bayescr.marked.results import cjs_checks


class CJS(CaptureModel):
    """Cormack-Jolly-Seber: apparent survival and detection of marked animals, given their first capture."""

    _name, _title = "cjs", "CJS"
    _conditioning = "first capture"
    _misfit_advice = "See the tests of transience and trap response, or let the rates vary with time."

    def __init__(
        self,
        data: Histories,
        *,
        phi: str = "~ 1",
        p: str = "~ 1",
        define: Mapping[str, str] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        """
        Parameters
        ----------
        data
            From `read_histories`.
        phi
            The formula for survival per unit of time, such as "~ Time + first_interval".
        p
            The formula for detection, such as "~ time + seen_before".
        define
            New variables for the formulas, such as young="(marked_as == 'chick') * (Age == 0)".
        fixed
            Known values, such as p=1 or p[1983]=0.
        priors
            Replacements for the default priors, by name.
        """
        super().__init__(data, priors, phi=phi, p=p, define=define, fixed=fixed)
        data = with_definitions(data, define)
        variables = [*BY_TIME, *BY_COHORT, "id"]
        formulas = [parse("phi", phi, data, variables), parse("p", p, data, [*variables, "seen_before"])]
        used = {name for formula in formulas for name in formula.variables}
        if data.from_m_array and (personal := used & {*BY_COHORT, "id"}):
            raise InputError(
                f"An m-array does not say when an animal was first caught, so {listing(personal)} cannot be used."
            )

        self._classes = classes = Classes.for_formulas(self._animals(data, formulas), formulas)
        self._releases = Releases(classes)
        age, looked_for = classes.since_marking, classes.looked_for
        after_miss, after_capture = (
            (age > 1) & looked_for,
            (age > 0) & looked_for & np.roll(looked_for, 1, axis=1),
        )
        survival = self._rate(formulas[0], (age >= 0) & (np.arange(age.shape[1]) < age.shape[1] - 1))
        self._set_rates([survival, self._rate(formulas[1], np.stack([after_miss, after_capture], axis=-1))])

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        releases, k = self._releases, len(self.data.occasions)
        with pm.Model() as model:
            phi = self._build_rate("phi")[:, :-1] ** self.data.intervals
            p = self._build_rate("p")[:, 1:]
            releases.observe(next_capture(phi, p[..., 0], p[..., 1], releases.cls, releases.occasion, k))
        return model

    def _findings(self, fit: Fit, rng: np.random.Generator) -> list[Finding]:
        return super()._findings(fit, rng) + cjs_checks.tests_in_words(self)

    def _tables(self) -> dict[str, Callable[[Fit], pd.DataFrame]]:
        return super()._tables() | {"tests": cjs_checks.goodness_of_fit}
