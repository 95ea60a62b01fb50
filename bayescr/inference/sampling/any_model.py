"""Sample a PyMC model of the user's own on the engine."""

import time
import warnings
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayescr.errors import BayescrWarning, InputError, listing
from bayescr.inference import compat
from bayescr.inference.engine.program import make_program
from bayescr.inference.presenting.checks import Finding, sampler_findings
from bayescr.inference.presenting.groups import observed_values
from bayescr.inference.presenting.summaries import chain_statistics, named_draws
from bayescr.inference.sampling.posterior import Density, labelled
from bayescr.inference.sampling.runs import USUAL_DRAWS, Run
from bayescr.inference.sampling.settings import checked_settings
from bayescr.machine import exclusive_fitting, using_cores
from bayescr.progress import showing_progress, wants_progress


@exclusive_fitting()
def sample(
    model: pm.Model | None = None,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.8,
    seed: int | None = None,
    progress: bool | None = None,
    random_seed: Any = None,
    progressbar: bool | None = None,
) -> Any:
    """Sample any continuous PyMC model with NUTS, without the wait for a compiler. Returns what `pm.sample` would.

    PyTensor checks the engine's log density, before and after sampling. If the engine cannot run the model, or the
    two disagree, the model is compiled as usual and a warning says so.

    Parameters
    ----------
    model
        By default, the one whose `with` block this is called in.
    draws, tune, chains, cores, target_accept
        As for `pm.sample`.
    seed
        The same seed gives the same draws. By default one is chosen, and kept in the posterior's `attrs`.
    progress
        Whether to show a progress bar. By default, on a terminal or in a notebook.
    random_seed, progressbar
        PyMC's names for those two.

    Examples
    --------
    >>> with pm.Model():
    ...     _ = pm.Binomial("recaptured", 200, pm.Uniform("p"), observed=40)
    ...     idata = bcr.sample(seed=1)
    >>> round(float(idata.posterior["p"].median()), 2)
    0.2
    """
    model = _checked(model)
    if isinstance(random_seed, np.random.RandomState):
        random_seed = int(random_seed.randint(2**31 - 1))
    elif isinstance(random_seed, np.random.Generator | list | tuple | np.ndarray):
        random_seed = int(np.random.default_rng(random_seed).integers(2**31))
    seed, progress = (
        _either("seed", seed, "random_seed", random_seed),
        _either("progress", progress, "progressbar", progressbar),
    )
    settings = checked_settings(seed=seed, draws=draws, tune=tune, chains=chains, target_accept=target_accept)
    start = time.perf_counter()
    with showing_progress(progress), using_cores(cores) as cores:
        density = Density(model, is_checked=True)
        _refuse_bad_start(density)
        data = _data_groups(model)
        was_compiled = _warn_if_compiled(density)
        posterior, stats, _ = Run(density, settings, cores, wants_progress()).sample(
            settings.draws or USUAL_DRAWS
        )
        if not was_compiled:
            _warn_if_compiled(density)
    attrs = {"inference_library": "bayescr", "seed": settings.seed, "tuning_steps": settings.tune}
    attrs["sampling_time"] = time.perf_counter() - start
    groups = {"posterior": posterior.assign_attrs(attrs), "sample_stats": stats.assign_attrs(attrs)}
    idata = compat.inference_data(groups | data)

    for finding in _convergence(posterior, stats, target_accept):
        if not finding.ok:
            warnings.warn(finding.text, BayescrWarning, stacklevel=3)
    return idata


def _either(name: str, value: Any, other_name: str, other: Any) -> Any:
    if value is not None and other is not None:
        raise InputError(f"`{name}` and `{other_name}` are the same option. Give one.")
    return other if value is None else value


def _convergence(posterior: xr.Dataset, stats: xr.Dataset, target_accept: float) -> list[Finding]:
    """The checks of divergences, R-hat and ESS that a built-in model's fit has."""
    numbers = [str(name) for name, x in posterior.items() if x.dtype.kind == "f" and x.size]
    table = chain_statistics(*named_draws(posterior, numbers))
    divergences = int(stats["diverging"].sum())
    return sampler_findings(
        table, divergences, posterior.sizes["draw"], target_accept, has_sds=False, has_command=False
    )


def _warn_if_compiled(density: Density) -> bool:
    if density.why_compiled:
        text = f"This model is compiled by PyTensor, which is slower. The engine {density.why_compiled}."
        warnings.warn(text, BayescrWarning, stacklevel=4)
    return bool(density.why_compiled)


def _checked(model: pm.Model | None) -> pm.Model:
    found = pm.Model.get_context(error_if_none=False) if model is None else model
    if not isinstance(found, pm.Model):
        raise InputError(
            "`sample` takes a PyMC model, or is called inside `with pm.Model():`. A built-in model has its own `fit`."
        )
    if not found.free_RVs:
        raise InputError("The model has no free variables, so there is nothing to sample.")
    return found


def _refuse_bad_start(density: Density) -> None:
    """Name the variable or the observations that have no probability at the start, nor anywhere near it."""
    model, ends = density.model, np.cumsum([np.prod(shape, dtype=int) for shape in density.inputs.values()])
    for value, start in zip(density.inputs, np.split(density.start, ends[:-1]), strict=True):
        if not np.isfinite(start).all():
            raise InputError(
                f"{model.values_to_rvs[value].name} cannot start. Look for an `initval` outside its range or "
                "on its edge, or for a parameter of its prior that is not valid."
            )
    points = density.start + np.random.default_rng(0).uniform(-1, 1, (20, density.start.size))
    [log_density] = density.log_density(np.vstack([density.start, points]))
    if np.isfinite(log_density).any():
        return
    others = model.free_RVs + model.potentials
    for var, values in zip(
        others, make_program(density.inputs, model.logp(others, sum=False))(points), strict=True
    ):
        if not np.isfinite(values).any(axis=0).all():
            raise InputError(
                f"{var.name} has no finite log density at the start, nor near it. Check its parameters, or give the "
                "variables that it depends on an `initval`."
            )
    if model.observed_RVs:
        _refuse_impossible_data(density, points)


def _refuse_impossible_data(density: Density, points: np.ndarray) -> None:
    """Name the observations that have no probability at any of these points."""
    model = density.model
    terms = make_program(density.inputs, model.logp(model.observed_RVs, sum=False))(points)
    for var, values in zip(model.observed_RVs, terms, strict=True):
        is_impossible = ~np.isfinite(values).any(axis=0)
        if is_impossible.all():
            raise InputError(
                f"All of {var.name} is impossible under this model. Look for a chance outside 0 to 1, for shares "
                "that do not sum to 1, or for a start that rules it out, such as an N below the number caught. "
                "`model.debug()` shows the parameters."
            )
        if is_impossible.any():
            rows = np.unique(np.nonzero(is_impossible)[0])
            raise InputError(
                f"In {var.name}, what was observed in {'rows' if rows.size > 1 else 'row'} {listing(rows)} (from 0) is "
                "impossible under this model. Look for a chance of 0 or 1 that rules it out."
            )


def _data_groups(model: pm.Model) -> dict[str, xr.Dataset]:
    observed = observed_values(model)
    is_observed = set(ancestors([model.rvs_to_values[var] for var in model.observed_RVs]))
    constant = {var.name: var.get_value() for var in model.data_vars if var not in is_observed}
    groups = {"observed_data": observed, "constant_data": constant}
    return {name: labelled(model, arrays) for name, arrays in groups.items() if arrays}
