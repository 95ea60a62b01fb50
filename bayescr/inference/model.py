"""What all models share: priors, settings and `fit`."""

import hashlib
import html
import secrets
import warnings
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Literal

import numpy as np
import pymc as pm
import xarray as xr

from bayescr import catalog
from bayescr.errors import BayescrWarning, InputError, listing, whole_number
from bayescr.formulas.predictor import Predictor
from bayescr.formulas.priors import Prior, as_prior, resolve
from bayescr.inference import compat, nuts
from bayescr.inference.convergence import MAX_R_HAT, MIN_ESS
from bayescr.inference.fit import Fit
from bayescr.inference.interface import Family
from bayescr.inference.posterior import Density
from bayescr.machine import wants_progress
from bayescr.text import plain

_FIRST_DRAWS, _MOST_DRAWS = 1000, 8000
_MOST_STORED_VALUES = 20_000_000


class Model(Family):
    """A model for some data. Making one validates; `build` and `fit` do the rest."""

    _fit_type: ClassVar[type[Fit]] = Fit
    _target_accept: ClassVar[float] = 0.9
    _tune: ClassVar[int] = 600

    def __init__(self, data: Any, priors: Mapping[str, Prior] | None, **settings: Any) -> None:
        if not isinstance(data, self._data_type):
            reader = catalog.look_up(self._name).reader_name
            raise InputError(
                f"{type(self).__name__} takes what `{reader}` returns, not a {type(data).__name__}."
            )
        if not isinstance(priors, Mapping | None):
            raise InputError("`priors` maps names to priors, as in {'name': Prior('Normal', mu=0, sigma=1)}.")
        self.data = data
        self._chosen = {name: as_prior(name, prior) for name, prior in (priors or {}).items()}
        self._settings = plain(
            settings | {"priors": {n: prior._to_json() for n, prior in self._chosen.items()}}
        )
        self._predictors: dict[str, Predictor] = {}

    def _set_priors(self, defaults: Mapping[str, Prior]) -> None:
        """Settle the priors, once the predictors exist."""
        for predictor in self._predictors.values():
            defaults = {**defaults, **predictor.default_priors}
        self.priors = MappingProxyType(resolve(defaults, self._chosen))  # An edit would not reach `_graph`.

    def _restore_priors(self, stored: Mapping[str, Any]) -> None:
        """Use the priors that a saved fit had, even if the defaults have changed since."""
        self.priors = MappingProxyType({name: as_prior(name, prior) for name, prior in stored.items()})

    @cached_property
    def _graph(self) -> pm.Model:
        """A built model that no user can have changed."""
        return self.build()

    def _prior_variables(self) -> dict[str, str]:
        variables = {name: name for name in self.priors}
        for predictor in self._predictors.values():
            variables |= predictor.prior_variables
        return variables

    def fit(
        self,
        *,
        method: Literal["nuts", "laplace"] = "nuts",
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        seed: int | None = None,
        progress: bool | None = None,
        pymc_model: pm.Model | None = None,
    ) -> Fit:
        """Sample the posterior, check the result, and warn of any problem.

        Parameters
        ----------
        method
            "nuts", or "laplace" for a fast Normal approximation that can be poor when data are weak.
        draws
            Draws per chain. By default 1,000, or up to 8,000 if R-hat or ESS calls for more.
        tune
            Warm-up steps per chain.
        chains
            The number of chains.
        cores
            How many chains run at once. The draws do not depend on it.
        target_accept
            Raise this towards 1 if there are divergences.
        seed
            The same seed gives the same fit. By default one is chosen and recorded.
        progress
            Whether to show a progress bar. By default, on a terminal or in a notebook.
        pymc_model
            A model from `build` that you have extended, to sample in place of the plain one.
        """
        settings = self._sampler_settings(method, seed, draws, tune, chains, target_accept)
        settings["extended"] = pymc_model is not None
        cores = None if cores is None else whole_number("cores", cores, 1, 1024)
        density = Density(self._graph if pymc_model is None else pymc_model)
        fit = self._sample(density, settings, cores, wants_progress(progress))
        for message in fit.warnings:
            warnings.warn(message, BayescrWarning, stacklevel=2)
        return fit

    def _sampler_settings(
        self,
        method: str,
        seed: int | None,
        draws: int | None,
        tune: int | None,
        chains: int,
        target_accept: float | None = None,
    ) -> dict[str, Any]:
        catalog.check_method(method)
        accept = self._target_accept if target_accept is None else target_accept
        if not isinstance(accept, int | float) or not 0 < accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {accept!r}.")
        return {
            "method": method,
            "seed": secrets.randbelow(2**31) if seed is None else whole_number("seed", seed, 0, 2**63 - 1),
            "draws": None if draws is None else whole_number("draws", draws, 10, 10**6),
            "tune": whole_number("tune", self._tune if tune is None else tune, 10, 10**6),
            "chains": whole_number("chains", chains, 1, 64),
            "target_accept": accept,
            "extended": False,
        }

    def _shape_key(self) -> str | None:
        """A digest of everything in the built model but its `_counts`, so that studies can reuse its tape."""
        return None

    def _counts(self) -> dict[str, np.ndarray]:
        """The values of the model's `pm.Data`, by name."""
        return {}

    def _finish(
        self, density: Density, points: np.ndarray, stats: xr.Dataset, settings: dict[str, Any]
    ) -> Fit:
        posterior = density.draws(points)
        posterior = posterior.assign(self._derive(posterior, np.random.default_rng(settings["seed"])))
        return self._fit_type(self, posterior, stats, settings, compat.versions())

    def _sample(self, density: Density, settings: dict[str, Any], cores: int | None, progress: bool) -> Fit:
        """A longer run has the same seed, so it repeats and extends the shorter one, divergences and all."""
        if settings["method"] == "laplace":
            from bayescr.inference.laplace import approximate

            settings = settings | {"draws": settings["draws"] or _FIRST_DRAWS}
            points = approximate(
                density.log_density, density.start, settings["draws"] * settings["chains"], settings["seed"]
            )
            return self._finish(
                density, points.reshape(settings["chains"], settings["draws"], -1), xr.Dataset(), settings
            )
        options = {name: settings[name] for name in ["seed", "tune", "chains", "target_accept"]}
        draws = settings["draws"] or _FIRST_DRAWS
        most = settings["draws"] or min(
            _MOST_DRAWS, _MOST_STORED_VALUES // (density.start.size * options["chains"])
        )
        while True:
            points, stats = nuts.sample(
                density.log_density, density.start, draws=draws, cores=cores, progress=progress, **options
            )
            fit = self._finish(density, points, stats, settings | {"draws": draws})
            if 2 * draws > most:
                return fit
            found = fit.diagnostics
            shortfall = max(MIN_ESS / found["min_ess_bulk"], (found["max_r_hat"] - 1) / (MAX_R_HAT - 1))
            hopeless = found["divergences"] > 0.01 * draws * options["chains"] or found["max_r_hat"] > 1.2
            if not shortfall > 1 or hopeless:
                return fit
            draws *= 4 if shortfall > 2 and 4 * draws <= most else 2

    def _mostly_prior(self, fit: Fit, names: list[str]) -> list[str]:
        """A caution for variables under these priors that the data have hardly narrowed or moved."""
        weak = []
        for _, prior, rows, draws in fit._priors_and_posteriors(names):
            low, high = np.quantile(prior, [0.16, 0.84])
            quantiles = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
            vague = (
                (quantiles[2] - quantiles[0] > 0.75 * (high - low))
                & (low < quantiles[1])
                & (quantiles[1] < high)
            )
            weak += list(np.array(rows)[vague])
        if not weak:
            return []
        return [
            f"The estimate of {listing(weak)} is mostly prior: the data narrow it by less than a quarter. "
            "Results that depend on it need more data, a simpler model, or a prior that you can defend."
        ]

    def __repr__(self) -> str:
        options = (
            f"{name}={value!r}" for name, value in self._settings.items() if value and name != "priors"
        )
        priors = (f"  {name} ~ {prior}" for name, prior in self.priors.items())
        lines = [
            f"{self._title}: {type(self).__name__}({', '.join(options)})",
            self.data.describe().sentence,
            "Priors:",
        ]
        return "\n".join([*lines, *priors])

    def _repr_html_(self) -> str:
        title, sentence, _, *priors = (html.escape(line) for line in repr(self).split("\n"))
        return f"<p><b>{title}</b><br>{sentence}</p><ul>{''.join(f'<li><code>{p}</code></li>' for p in priors)}</ul>"


def digest(*parts: Any) -> str:
    """A fingerprint of arrays and labels."""
    return hashlib.sha256(repr(plain(parts)).encode()).hexdigest()
