"""What Jolly-Seber, JSTL and RET share: entry, first capture, loss on capture, and abundance."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import sparse

from bayescr.errors import InputError, listing, unknown
from bayescr.formulas.formula import Formula
from bayescr.formulas.priors import Prior
from bayescr.inference.checks import Finding, predictive_finding
from bayescr.inference.discrepancy import freeman_tukey
from bayescr.inference.fit import Fit
from bayescr.inference.posterior import AtDraws, thinned
from bayescr.inference.summaries import SAMPLE, intervals
from bayescr.marked.data import NOT_SAMPLED, Histories
from bayescr.marked.likelihoods.entry import first_capture_correction
from bayescr.marked.models.base import CaptureModel
from bayescr.marked.rates import BY_COHORT, BY_TIME, Classes, Rate, parse
from bayescr.marked.releases import Releases, multinomial
from bayescr.text import with_interval

FLAT_SHARES = Prior("Dirichlet", a=1)
FLAT_SHARE = Prior("Beta", alpha=1, beta=1)
EntryPrior = Literal["corrected", "flat"]


class OpenPopulation(CaptureModel):
    """A model of abundance. It conditions on the n animals seen, and N is drawn afterwards."""

    _conditioning = "being seen"

    def __init__(
        self,
        data: Histories,
        *,
        phi: str = "~ 1",
        p: str = "~ 1",
        entry_prior: EntryPrior = "corrected",
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        """
        Parameters
        ----------
        data
            The histories. Abundance is estimated for each of their groups.
        phi
            The formula for survival per unit of time, such as "~ time" or "~ group".
        p
            The formula for capture.
        entry_prior
            "corrected" is flat on the shares of first captures. "flat" is flat on the entry shares,
            which pulls survival towards 1 in weak data.
        fixed
            Known values, such as p[2001]=1.
        priors
            Replacements for the default priors, by name.
        """
        CaptureModel.__init__(self, data, priors, phi=phi, p=p, entry_prior=entry_prior, fixed=fixed)
        self._prepare([self._parse("phi"), self._parse("p")])

    def _parse(self, rate: str, more: list[str] | None = None) -> Formula:
        data = self.data
        formula = parse(rate, self._settings[rate], data, [*BY_TIME, *(more or [])])
        if own := [name for name in formula.variables if name in data.covariates and name not in data.groups]:
            raise InputError(
                f"{listing(own)} is unknown for animals that were never caught, so {self._title} cannot use it. "
                "If it is a category, make it one of the reader's `groups`."
            )
        return formula

    def _prepare(
        self, formulas: list[Formula], priors: Mapping[str, Prior] | None = None, *, with_tags: bool = False
    ) -> None:
        data, k = self.data, len(self.data.occasions)
        if self._settings["entry_prior"] not in ("corrected", "flat"):
            raise unknown("entry_prior", self._settings["entry_prior"], ["corrected", "flat"])
        if data.from_m_array:
            raise InputError(
                "An m-array does not show when animals were first caught. Abundance needs their histories."
            )
        if (uneven := ((data.captures == NOT_SAMPLED) & data.index.sampled).any(axis=1)).any():
            raise InputError(
                f"{listing(data.names[uneven])}: not looked for on an occasion when other animals were. "
                f"{self._title} needs every animal to be equally exposed to capture."
            )
        self._group_names, member, self._group = np.unique(
            data.index.group, return_index=True, return_inverse=True
        )
        self._cohorts = cohorts = (
            k if any(set(formula.variables) & set(BY_COHORT) for formula in formulas) else 1
        )
        of_row = self._group * cohorts + (data.index.first if cohorts > 1 else 0)
        self._classes = Classes(
            data, of_row, np.repeat(member, cohorts), np.tile(np.arange(cohorts), len(member))
        )
        self._releases = Releases(self._classes, with_tags=with_tags)

        present = self._classes.since_marking >= 0
        rates: list[Rate] = [
            self._rate(
                formula, present & (data.index.sampled if formula.rate == "p" else np.arange(k) < k - 1)
            )
            for formula in formulas
        ]
        self._sampled = np.flatnonzero(data.index.sampled & (rates[1].fixed != 0))
        self._first_captures = np.zeros((len(member), k), int)
        np.add.at(self._first_captures, (self._group, data.index.first), data.frequency)
        if (impossible := np.setdiff1d(data.index.first, self._sampled)).size:
            raise InputError(
                f"p cannot be fixed at 0 on {data.occasions[impossible[0]]}: animals were caught then."
            )
        self._losses = np.bincount(data.index.last, data.frequency * data.lost, minlength=k).astype(int)
        self._set_rates(
            rates, {"b": FLAT_SHARES} | ({"v": FLAT_SHARE} if self._losses.any() else {}) | dict(priors or {})
        )

    # Pieces of the builders.

    def _new_model(self) -> pm.Model:
        labels = np.array(self.data.occasions)
        coords = {"occasion": labels, "entry": labels[self._sampled], "removal": labels[self._losses > 0]}
        return pm.Model(
            coords={"group": self._group_names.tolist()}
            | {k: v.tolist() for k, v in coords.items() if v.size}
        )

    def _over_intervals(self, name: str) -> Any:
        """(class, k): a rate for each whole interval. The last column, after the study, is 0."""
        return self._build_rate(name) ** np.append(self.data.intervals, 1)

    def _entry(self) -> pt.TensorVariable:
        """(group, k): b. Animals that enter before an unsampled occasion count at the next sampled one."""
        b = self.priors["b"]._create(
            "b", dims=("group", "entry"), shape=(len(self._group_names), len(self._sampled))
        )
        return pt.set_subtensor(pt.zeros(self._first_captures.shape)[:, self._sampled], b)

    def _loss_on_capture(self) -> Any:
        """(k): v, the share of each occasion's catch that is not released. It is 0 where none was lost."""
        when = np.flatnonzero(self._losses)
        if not when.size:
            return np.zeros(self._losses.shape)
        v = self.priors["v"]._create("v", dims="removal")
        pm.Binomial(
            "losses",
            (self.data.frequency @ self.data.seen)[when],
            v,
            observed=self._losses[when],
            dims="removal",
        )
        return pt.set_subtensor(pt.zeros(self._losses.shape)[when], v)

    def _observe_first_captures(self, new: Any, p: Any, alive: Any) -> None:
        """Given that an animal is seen, its first capture is on occasion j with chance new[j] / P."""
        P = pm.Deterministic("P", new.sum(axis=1), dims="group")
        multinomial("first_captures", new / P[:, None], self._first_captures, ("group", "occasion"))
        if self._settings["entry_prior"] == "corrected":
            pm.Potential("entry_correction", first_capture_correction(p[:, self._sampled], P))
        pm.Deterministic("alive", alive, dims=("group", "occasion"))

    def _further_shape(self) -> Any:
        catches = self.data.frequency @ self.data.seen
        return self._group_names, self._sampled, self._losses, catches[self._losses > 0]

    def _counts(self) -> dict[str, np.ndarray]:
        return super()._counts() | {"first_captures_counts": self._first_captures}

    # Results.

    def _draw_abundance(self, n: np.ndarray, P: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Under a 1/N prior, N - n is negative binomial: a Poisson whose mean is gamma."""
        unseen = rng.gamma(n, (1 - P).clip(0) / P)
        return n + np.where(unseen > 1e15, unseen, rng.poisson(unseen.clip(max=1e15)))

    def _derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        P = posterior["P"]
        N = P.copy(data=self._draw_abundance(self._first_captures.sum(axis=1), P.to_numpy(), rng))
        return self._rate_estimates(posterior) | self._given_abundance(posterior, N)

    def _expected(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        return self._given_abundance(posterior, self._first_captures.sum(axis=1) / posterior["P"])

    def _given_abundance(self, posterior: xr.Dataset, N: xr.DataArray) -> dict[str, xr.DataArray]:
        b = posterior["b"]
        remaining = b.isel(entry=slice(None, None, -1)).cumsum("entry").to_numpy()[..., ::-1]
        by_group = {"N_j": N * posterior["alive"], "B_j": N * b, "b_j": b, "b_star_j": b / remaining}
        derived = {name: self._by_group(values) for name, values in by_group.items()} | {"N": N.sum("group")}
        if self.data.groups:
            names = [f"N[{name}]" for name in self._group_names]
            derived["N_group"] = xr.DataArray(N.to_numpy(), {"group_term": names}, (*SAMPLE, "group_term"))
        return derived

    def _by_group(self, values: xr.DataArray) -> xr.DataArray:
        return values if self.data.groups else values.isel(group=0, drop=True)

    def _own_estimates(self) -> list[str]:
        """What a subclass adds to the summary."""
        return []

    def _reported(self) -> list[str]:
        totals = ["N", "N_group"] if self.data.groups else ["N"]
        losses = ["v"] if "v" in self.priors else []
        return [
            *totals,
            *super()._reported(),
            *self._own_estimates(),
            *losses,
            "N_j",
            "B_j",
            "b_j",
            "b_star_j",
        ]

    def _prior_variables(self) -> dict[str, str]:
        return {
            name: variable
            for name, variable in super()._prior_variables().items()
            if name not in ("b", "tau")
        }

    def _answer(self, fit: Fit) -> str:
        total = with_interval(fit.summary().loc["N"])
        return (
            f"An estimated {total} animals were in the population at some time in the study, from "
            f"{self.data.frequency.sum():,} histories. {super()._answer(fit)}"
        )

    def _cautions(self, fit: Fit) -> list[str]:
        N, found = fit.summary().loc["N"], super()._cautions(fit)
        caught, new = self.data.frequency @ self.data.seen, self._first_captures.sum(axis=0)
        if (stopped := (new == 0) & (caught >= 30)).any():
            found.append(
                f"No new animal was recorded on occasion {listing(np.array(self.data.occasions)[stopped])}, though "
                "many marked ones were. If marking had stopped, the model takes that to mean that none was left "
                "unmarked, which biases N and the rates. Leave such occasions out, or use CJS."
            )
        if N["upper"] > 10 * N["lower"]:
            found.append(
                "N is mostly prior: its interval spans more than a factor of ten. There are too few recaptures to "
                "tell a large population from a low chance of capture."
            )
        return found

    def _other_parameters(self) -> list[str]:
        return ["b"]

    def _predictions(self) -> list[Any]:
        return [*super()._predictions(), self._probabilities("first_captures"), self._graph["b"].sum(axis=-1)]

    def _findings(self, fit: Fit, rng: np.random.Generator) -> list[Finding]:
        at = AtDraws(self._graph, thinned(fit.posterior, 400), [self._probabilities("first_captures")])
        [shares], n = at.program(at.points), self._first_captures.sum(axis=1)
        expected = n[:, None] * shares
        real, copies = (
            freeman_tukey(self._first_captures, expected),
            freeman_tukey(rng.multinomial(n, shares), expected),
        )
        advice = "Fewer new animals are caught than should still be unmarked. Let p vary with time."
        return [*super()._findings(fit, rng), predictive_finding("first captures", real, copies, advice)]

    def _tables(self) -> dict[str, Callable[[Fit], pd.DataFrame]]:
        return {"abundance": abundance, "entry": entry} | super()._tables()

    def _plots(self) -> dict[str, Callable[..., Any]]:
        from bayescr.marked.results import population_plots as plots

        return {"abundance": plots.abundance, "entry": plots.entry} | super()._plots()

    def _log_terms(self) -> tuple[Any, Any]:
        data, k, rows = self.data, len(self.data.occasions), np.arange(len(self.data.frequency))
        first = sparse.csr_array(
            (np.ones(len(rows)), (rows, self._group * k + data.index.first)),
            (len(rows), self._first_captures.size),
        )
        parts = [(self._probabilities(), self._releases.uses), (self._probabilities("first_captures"), first)]
        if "v" in self.priors:
            v, when = self._graph["v"], np.flatnonzero(self._losses)
            removed = data.lost[:, None] & (data.index.last[:, None] == when)
            parts += [(v, removed), (1 - v, data.seen[:, when] & ~removed)]
        return self._used_logs(parts + self._other_probabilities())

    def _other_probabilities(self) -> list[tuple[Any, Any]]:
        """Further factors of a history's probability, each with a matrix of the histories that have it."""
        return []


def abundance(fit: Fit) -> pd.DataFrame:
    """Animals alive on each occasion (N_j)."""
    return intervals(fit.posterior["N_j"])


def entry(fit: Fit) -> pd.DataFrame:
    """Animals first present on each occasion (B_j). The first row is those there from the start."""
    return intervals(fit.posterior["B_j"].rename(entry="occasion"))
