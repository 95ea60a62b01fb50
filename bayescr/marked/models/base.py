"""What the models of individually marked animals share: rates, their tables, and scoring by animal."""

import itertools
from collections.abc import Callable, Hashable, Mapping
from functools import partial, update_wrapper
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from scipy import sparse

from bayescr.errors import InputError, listing, unknown
from bayescr.formulas.formula import Formula
from bayescr.formulas.priors import Prior
from bayescr.inference.checks import Finding, predictive_finding
from bayescr.inference.discrepancy import freeman_tukey
from bayescr.inference.fit import Fit
from bayescr.inference.identifiability import flat_directions
from bayescr.inference.interface import Pointwise
from bayescr.inference.model import Model, digest
from bayescr.inference.posterior import AtDraws, thinned
from bayescr.inference.summaries import by_name
from bayescr.marked.data import Histories, take
from bayescr.marked.rates import Classes, Rate
from bayescr.marked.releases import Releases
from bayescr.marked.results import rates as results
from bayescr.tables.distinct import distinct_rows

_MOST_LOG_LIKS = 30_000_000


class CaptureModel(Model):
    """A model of capture histories whose rates follow formulas."""

    _data_type: ClassVar[type[Histories]] = Histories
    _fit_type: ClassVar[type[Fit]] = results.CaptureFit
    _unit = "animals"
    _conditioning: ClassVar[str]
    """What the likelihood takes as given. Only models that agree on it can be compared."""
    _checked_counts: ClassVar[str] = "recaptures"
    _misfit_advice: ClassVar[str]

    data: Histories
    _classes: Classes
    _releases: Releases
    _rates: dict[str, Rate]

    def _set_rates(self, rates: list[Rate], other_priors: Mapping[str, Prior] | None = None) -> None:
        self._rates = {rate.name: rate for rate in rates}
        for key in self._settings["fixed"] or {}:
            if key.split("[")[0] not in self._rates or key.count("[") != key.endswith("]"):
                raise unknown("rate to fix", key, self._rates)
        self._predictors = {rate.name: rate.predictor for rate in rates if rate.predictor}
        self._set_priors(other_priors or {})
        if not self.priors:
            raise InputError("Every rate is fixed, so there is nothing to estimate.")

    def _rate(self, formula: Formula, needed: np.ndarray, **options: Any) -> Rate:
        return Rate(formula, self._classes, needed, self._chosen, self._settings["fixed"] or {}, **options)

    @staticmethod
    def _animals(data: Histories, formulas: list[Formula]) -> Histories:
        """The data, with a row for each animal if they have effects of their own."""
        if not any("id" in formula.variables for formula in formulas):
            return data
        if data.frequency.sum() > 100_000:
            raise InputError(
                f"(1|id) can take up to 100,000 animals, and the data have {data.frequency.sum():,}."
            )
        rows = np.repeat(np.arange(len(data.frequency)), data.frequency)
        copy = pd.Series(rows).groupby(rows).cumcount() + 1
        names = [f"{name} ({n})" if n > 1 else name for name, n in zip(data.names[rows], copy, strict=True)]
        if len(set(names)) < len(names):
            names = [f"{name} #{i}" for i, name in enumerate(names, 1)]
        return take(data, rows, frequency=np.ones(len(rows), int), names=np.array(names))

    def _build_rate(self, name: str) -> Any:
        return self._rates[name].build(self.priors, self._information(name))

    def _information(self, name: str) -> np.ndarray:
        """Roughly the precision that the data give each cell of a rate, on the link scale."""
        return self._releases.information(self._rates[name].shape)

    def _shape_key(self) -> str | None:
        if any(predictor.groups for predictor in self._predictors.values()):
            return None  # The sampler's guide to random effects depends on the counts.
        releases, data = self._releases, self.data
        rates = [(rate._free, rate._constants) for rate in self._rates.values()]
        designs = [(p.labels, p._matrix, p._row, p._scale, p._centre) for p in self._predictors.values()]
        layout = [data.occasions, data.intervals, releases.cls, releases.occasion, releases.tags]
        return digest(self._name, self._settings, layout, rates, designs, self._further_shape())

    def _further_shape(self) -> Any:
        """What else a subclass's built model depends on."""
        return None

    def _counts(self) -> dict[str, np.ndarray]:
        return {"m_array_counts": self._releases.counts}

    def _probabilities(self, name: str = "m_array") -> Any:
        """The cell probabilities of an observed variable, as a tensor."""
        return self._graph[name].owner.inputs[-1]

    # Results.

    def _derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        return self._rate_estimates(posterior)

    def _rate_estimates(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        return {name: self._rates[name].reported(posterior) for name in self._predictors}

    def _reported(self) -> list[str]:
        return [
            *self._predictors,
            *(name for predictor in self._predictors.values() for name in predictor.reported),
        ]

    def _rate_title(self, rate: str) -> str:
        return results.RATE_NAMES[rate]

    def _slopes(self) -> list[tuple[str, str]]:
        """Each rate and numeric variable that a prediction can run over."""
        return [
            (rate, name)
            for rate, predictor in self._predictors.items()
            for name in predictor.cells[predictor.formula.fixed_variables].select_dtypes(float)
            if name
            not in (
                "first_interval",
                "seen_before",
                *predictor.formula.discrete,
                *(self._settings.get("define") or ()),
            )
        ]

    def _answer(self, fit: Fit) -> str:
        return results.rates_in_words(fit)

    def _tables(self) -> dict[str, Callable[[Fit], pd.DataFrame]]:
        tables = {results.RATE_NAMES[name]: _about(results.rate_table, name) for name in self._predictors}
        if any(predictor.formula.fixed_variables for predictor in self._predictors.values()):
            tables["coefficients"] = results.coefficients
        return tables | {"m_array": results.m_array}

    def _plots(self) -> dict[str, Callable[..., Any]]:
        from bayescr.marked.results import rate_plots as plots

        made = {results.RATE_NAMES[name]: _about(plots.rate, name) for name in self._predictors}
        if self._slopes():
            made["covariate"] = plots.covariate
        return made | {"m_array": plots.m_array, "predictive": plots.predictive}

    def _cautions(self, fit: Fit) -> list[str]:
        names = [name for predictor in self._predictors.values() for name in predictor.default_priors]
        if unidentified := self._unidentified(fit):
            return [
                f"The data cannot identify {listing(unidentified, 12)}: other values fit exactly as well, so "
                "these come from the prior. When rates depend fully on time, they are confounded at the ends "
                "of the study, as are the last phi and p. Do not report them, or use a simpler formula."
            ]
        return self._mostly_prior(fit, names)

    def _unidentified(self, fit: Fit) -> list[str]:
        """The estimates that can move while no probability of the data does."""
        if fit.settings["extended"]:
            return []
        free = [variable for p in self._predictors.values() for variable in p.coefficient_variables]
        moved = flat_directions(
            self._graph, fit.posterior, free + self._other_parameters(), self._predictions()
        )
        if moved is None:
            return []
        moved = moved.assign(self._rate_estimates(moved) | self._expected(moved))
        names, values = by_name(moved, [name for name in self._reported() if name in moved])
        start, ends = values[0, 0], values[0, 1:]
        scale = np.where(
            [name.split("[")[0] in self._rates for name in names], abs(start * (1 - start)), abs(start)
        )
        return [str(name) for name in np.array(names)[abs(ends - start).max(axis=0) > 1e-7 * (scale + 1e-6)]]

    def _other_parameters(self) -> list[str]:
        """Free variables besides coefficients whose identifiability is in question."""
        return []

    def _expected(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        """Derived quantities besides rates, without their random part."""
        return {}

    def _predictions(self) -> list[Any]:
        """Probabilities that, between them, depend on everything the data can identify."""
        releases = self._releases
        possible = (releases.column_occasion > releases.occasion[:, None]).ravel()
        cells = np.random.default_rng(0).permutation(np.flatnonzero(possible))[:3000]
        observed = np.flatnonzero(releases.counts)
        return [self._probabilities().ravel()[np.union1d(cells, observed[:: 1 + len(observed) // 20_000])]]

    def _replicates(self, fit: Fit, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The m-array pooled within groups, and its expected and replicated values for some draws."""
        releases, data = self._releases, self._classes.data
        group = data.index.group[self._classes.member[releases.cls]]
        pool = distinct_rows(
            pd.DataFrame({"group": group, "occasion": releases.occasion, "tags": releases.tags})
        )[0]
        released = releases.counts.sum(axis=1)

        def pooled(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((pool.max() + 1, len(values), values.shape[2]))
            np.add.at(sums, pool, values.swapaxes(0, 1))
            return sums.swapaxes(0, 1)

        expected, replicated = [], []
        for [batch] in AtDraws(self._graph, thinned(fit.posterior, 400), [self._probabilities()]).batches():
            batch = batch.clip(0) / batch.clip(0).sum(axis=-1, keepdims=True)
            expected.append(pooled(released[:, None] * batch))
            replicated.append(pooled(rng.multinomial(released, batch)))
        return pooled(releases.counts[None])[0], np.concatenate(expected), np.concatenate(replicated)

    def _findings(self, fit: Fit, rng: np.random.Generator) -> list[Finding]:
        counts, expected, replicated = self._replicates(fit, rng)
        discrepancies = freeman_tukey(counts, expected), freeman_tukey(replicated, expected)
        return [predictive_finding(self._checked_counts, *discrepancies, self._misfit_advice)]

    # Comparison.

    def _scored(self) -> np.ndarray:
        """The part of each history that the likelihood explains."""
        return np.sign(self.data.captures)

    def _fingerprints(self) -> dict[Hashable, str]:
        data = self.data
        return {None: digest(self._conditioning, self._scored(), data.frequency, data.lost)}

    def _unit_count(self) -> int:
        return int(self.data.frequency.sum())

    def _log_terms(self) -> tuple[Any, Any]:
        """A vector of log probabilities as a tensor, and a sparse matrix that sums it for each history."""
        return self._used_logs([(self._probabilities(), self._releases.uses)])

    @staticmethod
    def _used_logs(parts: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        """Join probabilities, each with its (history, element) matrix, keeping those that a history has."""
        sums = sparse.hstack([sparse.csr_array(matrix, dtype=float) for _, matrix in parts], format="csr")
        used = np.unique(sums.indices)
        return pt.log(pt.concatenate([values.ravel() for values, _ in parts])[used]), sums[:, used]

    def _pointwise(self, fit: Fit, blocks: list[Hashable]) -> Pointwise:
        data, (terms, sums) = self.data, self._log_terms()
        effects = [(name, p.effect_name("id")) for name, p in self._predictors.items() if "id" in p.groups]
        posterior = thinned(
            fit.posterior, 1000 if effects else max(1000, _MOST_LOG_LIKS // len(data.frequency))
        )
        at_draws = AtDraws(self._graph, posterior, [terms])

        def log_lik() -> np.ndarray:
            return np.concatenate([(sums @ batch.T).T for [batch] in at_draws.batches()])

        values = self._integrate_effects(at_draws, effects, log_lik) if effects else log_lik()
        if len(self._classes.of_row) > len(data.frequency):
            values = values[:, np.cumsum(data.frequency) - 1]
        shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
        return Pointwise(values.reshape(shape), data.names.tolist(), data.frequency)

    def _integrate_effects(
        self, at_draws: AtDraws, effects: list[tuple[str, str]], log_lik: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Integrate out each animal's own effects, by Gauss-Hermite quadrature near their posterior."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(9 if len(effects) == 1 else 5)
        names, guides = self._classes.data.names, []
        for rate, effect in effects:
            draws, sd = (at_draws.points[:, at_draws.columns[name]] for name in (effect, f"{rate}:sd(id)"))
            variance = 1 / (sd**-2 + (1 / draws.var(axis=0) - 1 / np.mean(sd**2)).clip(0))
            column = pd.Index(self._predictors[rate].groups["id"][1]).get_indexer(names)
            guides.append(
                (effect, draws.mean(axis=0) / draws.var(axis=0) * variance, variance**0.5, sd.copy(), column)
            )
        total: Any = -np.inf
        for chosen in itertools.product(range(len(nodes)), repeat=len(effects)):
            log_weight = 0.0
            for i, (effect, centre, scale, sd, column) in zip(chosen, guides, strict=True):
                at_draws.points[:, at_draws.columns[effect]] = value = centre + scale * nodes[i]
                ratio = np.log(scale / sd) - (value / sd) ** 2 / 2 + nodes[i] ** 2 / 2
                log_weight += np.where(column >= 0, ratio[:, column], 0) + np.log(weights[i] / weights.sum())
            total = np.logaddexp(total, log_lik() + log_weight)
        return np.asarray(total)


def _about(function: Callable[..., Any], rate: str) -> Callable[..., Any]:
    """A table or plot of one rate, with a caption to match."""
    bound = update_wrapper(partial(function, rate=rate), function)
    bound.__doc__ = (function.__doc__ or "").replace(
        "The rate", results.RATE_NAMES[rate].replace("_", " ").capitalize()
    )
    return bound
