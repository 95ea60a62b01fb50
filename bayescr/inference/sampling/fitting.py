"""From a model to its fit: choose the sampler, and run it for as long as convergence calls for."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from bayescr import catalog
from bayescr.errors import InputError, unknown, whole_number
from bayescr.inference import compat
from bayescr.inference.presenting.checks import MAX_R_HAT, MIN_ESS
from bayescr.inference.sampling import nuts
from bayescr.inference.sampling.extensions import extension_settings
from bayescr.inference.sampling.long_runs import LongRun, is_dear
from bayescr.inference.sampling.posterior import Density
from bayescr.inference.sampling.whitening import SUFFIX, whitened
from bayescr.machine import cores_in_use

if TYPE_CHECKING:
    from bayescr.inference.fit import Fit
    from bayescr.inference.model import Model
    from bayescr.inference.sampling.laplace import Normal


_FIRST_DRAWS, _MOST_DRAWS = 1000, 8000
_MOST_STORED_VALUES = 20_000_000
_FIRST_DEAR_DRAWS, _MOST_DEAR_DRAWS, _GROWTH = 256, 16_000, 1.2
_FROM_THE_PEAK = {"tune": 40, "target_accept": 0.7}

Sampler = Callable[[dict[str, Any], int | None, bool], tuple[xr.Dataset, xr.Dataset]]
"""From settings, cores and whether to show progress, to the posterior and the sampler's statistics."""


def checked_settings(
    *,
    method: str = "nuts",
    sampler: str = "bayescr",
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
) -> dict[str, Any]:
    """What a fit records as its `settings`, once those that are None have been chosen."""
    catalog.check_method(method)
    if sampler not in ("bayescr", "pymc"):
        raise unknown("sampler", sampler, ["bayescr", "pymc"])
    if sampler == "pymc" and method != "nuts":
        raise InputError("sampler='pymc' samples with NUTS, so it cannot go with method='laplace'.")
    if target_accept is not None and not (isinstance(target_accept, int | float) and 0 < target_accept < 1):
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    return {
        "method": method,
        "sampler": sampler,
        "seed": chosen_seed(seed),
        "draws": None if draws is None else whole_number("draws", draws, 10, 10**6),
        "tune": None if tune is None else whole_number("tune", tune, 10, 10**6),
        "chains": whole_number("chains", chains, 1, 64),
        "target_accept": target_accept,
        "extended": False,
    }


def settings_for_refit(settings: dict[str, Any], first_accept: float | None = None) -> dict[str, Any]:
    """A fit's settings, less those of a start from the peak or of a first try, which other data may not allow."""
    kept = {name: value for name, value in settings.items() if name not in ("max_depth", "thin")}
    lucky = [*_FROM_THE_PEAK.items(), ("target_accept", first_accept)]
    return kept | {name: None for name, value in lucky if settings[name] == value}


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or else a new one to record."""
    return secrets.randbelow(2**31) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def sampled_form(model: Model, built: pm.Model | None = None) -> pm.Model:
    """The model in the coordinates that suit a sampler."""
    return whitened(model.graph if built is None else built, model.aids.evidence, model.aids.starts)


def worth_keeping(form: pm.Model) -> list[str]:
    """The variables of a `sampled_form`, less the whitened ones."""
    return [var.name for var in form.free_RVs + form.deterministics if not var.name.endswith(SUFFIX)]


def fit_model(
    model: Model,
    settings: dict[str, Any],
    *,
    cores: int | None = None,
    progress: bool = False,
    extended: pm.Model | None = None,
    density: Density | None = None,
) -> Fit:
    """Fit the model, or an extension of it. A `density` is one whose tape has already been made.

    A longer run has the same seed, so it repeats and extends the shorter one, divergences and all.
    """
    if extended is not None:
        settings = settings | extension_settings(model, extended)
    if model.subclass and model.subclass.own_variables:
        own = [*model.subclass.own_variables, *settings.get("own_variables", [])]
        settings = settings | {"own_variables": list(dict.fromkeys(own))}
    form = sampled_form(model, extended) if density is None else density.model
    is_ours = extended is None and not model.kind.own_title
    if settings.get("sampler") != "pymc":
        density = density or Density(
            form, is_checked=not (is_ours and model.is_built_in), kept=worth_keeping(form)
        )
    if density and is_ours and settings["method"] == "nuts" and is_dear(density.log_density):
        return _dear_fit(model, density, settings, cores, progress)
    sample: Sampler = partial(with_engine, density) if density else partial(_with_pymc, form)
    tries = settings_to_try(model, settings, is_plain=density is not None and extended is None)
    draws = settings["draws"] or _FIRST_DRAWS
    while True:
        posterior, stats, tries = first_without_divergences(sample, tries, draws, cores, progress)
        size = sum(posterior[var.name.removesuffix(SUFFIX)][0, 0].size for var in form.free_RVs)
        fit = _as_fit(model, posterior, stats, tries[0] | {"draws": draws}, extended)
        most = settings["draws"] or min(_MOST_DRAWS, _MOST_STORED_VALUES // (size * settings["chains"]))
        if settings["method"] == "laplace" or 2 * draws > most or not (shortfall := _shortfall(fit)) > 1:
            return fit
        del fit, posterior  # Or both runs would be in memory at once.
        draws *= 4 if shortfall > 2 and 4 * draws <= most else 2


def settings_to_try(model: Model, settings: dict[str, Any], *, is_plain: bool = True) -> list[dict[str, Any]]:
    """The settings with the model's defaults. A plain fit on the engine may first try longer steps."""
    # PyMC's adaptation needs longer than nutpie's.
    tune = 1000 if settings.get("sampler") == "pymc" else model.aids.tune
    usual = _with_defaults(settings, {"tune": tune, "target_accept": model.aids.target_accept})
    is_free = is_plain and settings["target_accept"] is None and settings["method"] == "nuts"
    if is_free and model.aids.first_accept:
        return [usual | {"target_accept": model.aids.first_accept}, usual]
    return [usual]


def first_without_divergences(
    sample: Sampler, tries: list[dict[str, Any]], draws: int, cores: int | None, progress: bool
) -> tuple[xr.Dataset, xr.Dataset, list[dict[str, Any]]]:
    """The posterior and statistics of the first such try, or else of the last, and the tries from that one on."""
    while True:
        posterior, stats = sample(tries[0] | {"draws": draws}, cores, progress)
        if len(tries) == 1 or not stats["diverging"].any():
            return posterior, stats, tries
        tries = tries[1:]


def _with_defaults(settings: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return settings | {name: value for name, value in defaults.items() if settings[name] is None}


def _as_fit(
    model: Model, posterior: xr.Dataset, stats: xr.Dataset, run: dict[str, Any], extended: pm.Model | None
) -> Fit:
    posterior = posterior.drop_vars([name for name in map(str, posterior) if name.endswith(SUFFIX)])
    posterior = posterior.assign(model.results.derive(posterior, np.random.default_rng(run["seed"])))
    if "route" in stats.attrs:
        run = run | {"route": stats.attrs["route"]}
    return model.kind.fit_type(model, posterior, stats, run, compat.versions(), extended)


def _dear_fit(
    model: Model, density: Density, settings: dict[str, Any], cores: int | None, progress: bool
) -> Fit:
    """Start from the Laplace approximation if it is close. If the chains then show any trouble, do without it."""
    from bayescr.inference.sampling.laplace import close_approximation

    program, start = density.log_density, density.start
    if normal := close_approximation(program, start, settings["chains"], settings["seed"]):
        fit = _until_converged(model, density, normal, _for_a_normal(settings, start.size), cores, progress)
        if not fit.diagnostics["divergences"] and not fit.diagnostics["max_r_hat"] > 1.1:
            return fit
    settings = {name: value for name, value in settings.items() if name != "max_depth"}
    usual = {"tune": model.aids.least_tune, "target_accept": model.aids.target_accept}
    return _until_converged(model, density, None, _with_defaults(settings, usual), cores, progress)


def _for_a_normal(settings: dict[str, Any], size: int) -> dict[str, Any]:
    """A standard Normal needs little warm-up, and a quarter of an orbit gives an independent draw.

    Left to itself NUTS goes half an orbit, which costs twice as much and says less about the tails. So unless the
    user chose the steps, the depth of its trees is set to suit their length.
    """
    depth = {"max_depth": 2 if size <= 100 else 3} if settings["target_accept"] is None else {}
    return _with_defaults(settings, _FROM_THE_PEAK) | depth


def _until_converged(
    model: Model,
    density: Density,
    normal: Normal | None,
    settings: dict[str, Any],
    cores: int | None,
    progress: bool,
) -> Fit:
    """Unless the draws were chosen, go on until the targets are met, and thin what would not fit in memory."""
    draws, most, thin = settings["draws"] or _FIRST_DEAR_DRAWS, settings["draws"] or _MOST_DEAR_DRAWS, 1
    room = max(_MOST_STORED_VALUES // (density.start.size * settings["chains"]), _FIRST_DEAR_DRAWS)
    assert is_dear(density.log_density)
    with LongRun(
        density.log_density, density.start, normal, settings | {"draws": most}, cores, progress
    ) as run:
        while True:
            points, stats = run.advance(draws, thin)
            made = settings | {"draws": draws // thin} | ({"thin": thin} if thin > 1 else {})
            fit = _as_fit(model, density.draws(points), stats, made, None)
            shortfall = _shortfall(fit)
            if not shortfall and draws < _FIRST_DRAWS:  # So short a run cannot be judged hopeless.
                shortfall = 4
            if draws >= most or not shortfall > 1:
                return fit
            del fit, points  # With an effect for each animal, two fits at once would be most of the memory.
            draws = min(16 * math.ceil(draws * max(_GROWTH, min(shortfall / 2, 2)) / 16), most)
            while draws // thin > room and thin < 16:
                thin *= 2


def _shortfall(fit: Fit) -> float:
    """Roughly how many times longer the chains need to be. 0 if no length would help."""
    found, total = fit.diagnostics, fit.settings["draws"] * fit.settings["chains"]
    if found["divergences"] > 0.01 * total or found["max_r_hat"] > 1.2:
        return 0
    ess = np.fmin(found["min_ess_bulk"], found["min_ess_tail"])
    return float(max(MIN_ESS / ess, (found["max_r_hat"] - 1) / (MAX_R_HAT - 1)))


def with_engine(
    density: Density, settings: dict[str, Any], cores: int | None, progress: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior, and the sampler's statistics."""
    chains, draws = settings["chains"], settings["draws"]
    while True:
        if settings["method"] == "laplace":
            from bayescr.inference.sampling.laplace import approximate

            points = approximate(density.log_density, density.start, draws * chains, settings["seed"])
            points, stats = points.reshape(chains, draws, -1), xr.Dataset()
        else:
            options = {name: settings[name] for name in ["seed", "draws", "tune", "chains", "target_accept"]}
            points, stats = nuts.sample(
                density.log_density, density.start, cores=cores, progress=progress, **options
            )
        if density.holds_at(points):
            return density.draws(points), stats


def _with_pymc(
    form: pm.Model, settings: dict[str, Any], cores: int | None, progress: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    from pymc.exceptions import SamplingError

    try:
        trace = pm.sample(
            model=form,
            nuts_sampler="pymc",
            cores=cores or min(settings["chains"], cores_in_use()),
            random_seed=settings["seed"],
            progressbar=progress,
            quiet=not progress,
            compute_convergence_checks=False,
            nuts={"target_accept": settings["target_accept"]},
            **{name: settings[name] for name in ["draws", "tune", "chains"]},
        )
    except SamplingError as error:
        raise InputError(nuts.IMPOSSIBLE) from error
    posterior, stats = (compat.group(trace, name) for name in ("posterior", "sample_stats"))
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != (settings["chains"], settings["draws"]):
        raise KeyboardInterrupt  # After Ctrl-C, PyMC returns the unfinished chains as a result.
    return posterior.drop_attrs(), stats[
        [name for name in nuts.STATISTICS.values() if name in stats]
    ].drop_attrs()
