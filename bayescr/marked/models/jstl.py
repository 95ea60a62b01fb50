"""Jolly-Seber with tag loss, and with recycled animals."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescr.formulas.priors import Prior
from bayescr.inference.fit import Fit
from bayescr.inference.summaries import intervals
from bayescr.marked.likelihoods.tag_loss import next_capture, population
from bayescr.marked.models.base import CaptureModel
from bayescr.marked.models.open_population import FLAT_SHARE, EntryPrior, OpenPopulation
from bayescr.marked.rates import BY_COHORT
from bayescr.marked.tag_data import TagHistories, double_tagged


class JSTL(OpenPopulation):
    """Jolly-Seber with tag loss: abundance and survival, with tag retention from double-tagged animals."""

    _name, _title = "jstl", "JSTL"
    _data_type = TagHistories
    _conditioning = "being seen, with tags"
    _misfit_advice = (
        "Let the rates vary with time, or retention with age. An animal's two tags may be lost together."
    )
    data: TagHistories

    def __init__(
        self,
        data: TagHistories,
        *,
        phi: str = "~ 1",
        p: str = "~ 1",
        retention: str = "~ 1",
        recycling: bool = False,
        entry_prior: EntryPrior = "corrected",
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        """
        Parameters
        ----------
        retention
            The formula for keeping one tag over a unit of time, such as "~ cohort" or "~ Age".
        recycling
            Allow for animals that lose every tag, are caught again, and are tagged as new.
        """
        CaptureModel.__init__(
            self,
            data,
            priors,
            phi=phi,
            p=p,
            retention=retention,
            recycling=recycling,
            entry_prior=entry_prior,
            fixed=fixed,
        )
        formulas = [self._parse(rate, ["cohort", "Cohort"]) for rate in ("phi", "p")] + [
            self._parse("retention", BY_COHORT)
        ]
        self._prepare(formulas, {"T_2": FLAT_SHARE}, with_tags=True)

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        releases, k = self._releases, len(self.data.occasions)
        with self._new_model() as model:
            phi, p, r = self._over_intervals("phi"), self._build_rate("p"), self._over_intervals("retention")
            b, v, T_2 = (
                self._entry(),
                self._loss_on_capture(),
                self.priors["T_2"]._create("double", dims="group"),
            )
            doubles = pm.Data("double_tagged_counts", self._counts()["double_tagged_counts"], dims="group")
            new_animals = pm.Data("new_counts", self._counts()["new_counts"], dims="group")
            pm.Binomial("double_tagged", new_animals, T_2, observed=doubles, dims="group")

            cohort = np.eye(k) if self._cohorts > 1 else np.ones((k, 1))
            rates = [rate.reshape((len(self._group_names), self._cohorts, k)) for rate in (phi, p, r)]
            shares = population(b, rates[0], rates[1], rates[2], v, T_2, cohort, self._settings["recycling"])
            self._observe_first_captures(shares.new, (rates[1] * cohort.T).sum(axis=1), shares.alive)
            pm.Deterministic("recycled", shares.recycled, dims=("group", "occasion"))
            pm.Deterministic("caught", shares.caught, dims=("group", "occasion"))
            releases.observe(
                next_capture(
                    phi[:, :-1], p[:, 1:], r[:, :-1], releases.cls, releases.occasion, releases.tags, k
                )
            )
        return model

    def _counts(self) -> dict[str, np.ndarray]:
        doubles = np.bincount(self._group, self.data.frequency * double_tagged(self.data)).astype(int)
        return super()._counts() | {
            "double_tagged_counts": doubles,
            "new_counts": self._first_captures.sum(axis=1),
        }

    def _draw_abundance(self, n: np.ndarray, P: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """With recycling an animal can supply several histories, so P can exceed 1 and n is Poisson."""
        return rng.gamma(n, 1 / P) if self._settings["recycling"] else super()._draw_abundance(n, P, rng)

    def _given_abundance(self, posterior: xr.Dataset, N: xr.DataArray) -> dict[str, xr.DataArray]:
        derived = super()._given_abundance(posterior, N) | {"T_2": self._by_group(posterior["double"])}
        if self._settings["recycling"]:
            derived["recycled_share"] = self._by_group(
                posterior["recycled"] / posterior["caught"].clip(min=1e-300)
            )
        return derived

    def _own_estimates(self) -> list[str]:
        return ["T_2", "recycled_share"] if self._settings["recycling"] else ["T_2"]

    def _prior_variables(self) -> dict[str, str]:
        return super()._prior_variables() | {"T_2": "double"}

    def _cautions(self, fit: Fit) -> list[str]:
        found, posterior = super()._cautions(fit), fit.posterior
        if not double_tagged(self.data).any() and "retention" in self._predictors:
            found.insert(
                0,
                "No animal was double-tagged, so retention cannot be separated from survival: only their product "
                "is known. Fix retention at a value from another study, or give it an informative prior.",
            )
        # Had recycling happened, this share of the histories would belong to animals already counted.
        n = self._first_captures.sum(axis=1)
        repeats = (
            float(np.median((posterior["recycled"].sum("occasion") / posterior["P"]).to_numpy() @ n))
            / n.sum()
        )
        if not self._settings["recycling"] and repeats > 0.05 / 1.05:
            found.append(
                f"If animals that lose every tag are tagged again as new, these rates mean that N is too high by "
                f"{f'about {repeats / (1 - repeats):.0%}' if repeats < 0.9 else 'many times'}. Unless such animals "
                "were recognised and left out, fit with recycling=True (--recycling)."
            )
        return found

    def _tables(self) -> dict[str, Callable[[Fit], pd.DataFrame]]:
        return super()._tables() | ({"recycling": recycled_share} if self._settings["recycling"] else {})

    def _plots(self) -> dict[str, Callable[..., Any]]:
        from bayescr.marked.results import population_plots as plots

        return super()._plots() | ({"recycling": plots.recycling} if self._settings["recycling"] else {})

    def _scored(self) -> np.ndarray:
        return self.data.captures

    def _other_probabilities(self) -> list[tuple[Any, Any]]:
        T_2, double = self._graph["double"], double_tagged(self.data)[:, None]
        in_group = self._group[:, None] == np.arange(len(self._group_names))
        return [(T_2, in_group & double), (1 - T_2, in_group & ~double)]


def recycled_share(fit: Fit) -> pd.DataFrame:
    """The expected share of each occasion's catch that had lost every tag and was counted as new."""
    return intervals(fit.posterior["recycled_share"])
