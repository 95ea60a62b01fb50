"""Sampling as tasks for `in_background`. All work on graphs is done as the task is made."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayescr.inference.sampling import fitting
from bayescr.inference.sampling.posterior import Density
from bayescr.machine import Result

if TYPE_CHECKING:
    from bayescr.inference.fit import Fit
    from bayescr.inference.model import Model


def prepared_fit(
    model: Model, settings: dict[str, Any], *, cores: int | None, progress: bool = False
) -> Callable[[], Fit]:
    """A task that makes the fit of `fit_model`."""
    density = None
    if settings["sampler"] != "pymc":
        form = fitting.sampled_form(model)
        density = Density(form, is_checked=bool(model.kind.own_title), kept=fitting.worth_keeping(form))
    fit = partial(fitting.fit_model, model, settings, cores=cores, progress=progress, density=density)
    return _task(fit, density)


def prepared_draws(
    model: Model, names: Sequence[str], settings: dict[str, Any], *, cores: int | None
) -> Callable[[], tuple[xr.Dataset, xr.Dataset]]:
    """A task that gives the draws of these variables alone, and the sampler's statistics."""
    density = Density(fitting.sampled_form(model), is_checked=bool(model.kind.own_title), kept=names)
    sample, tries = partial(fitting.with_engine, density), fitting.settings_to_try(model, settings)

    def draw() -> tuple[xr.Dataset, xr.Dataset]:
        return fitting.first_without_divergences(sample, tries, settings["draws"], cores, False)[:2]

    return _task(draw, density)


def _task(work: Callable[[], Result], density: Density | None) -> Callable[[], Result]:
    """Without tapes PyTensor compiles as it goes, so then the work is done at once."""
    if density and density.has_only_tapes():
        importlib.import_module("nutpie")  # Two threads that import the same packages can see them half made.
        return work
    result = work()
    return lambda: result
