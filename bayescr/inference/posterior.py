"""A PyMC model as a density over one unconstrained vector, and the way back to named draws."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import pymc as pm
import xarray as xr
from pymc.initial_point import make_initial_point_expression
from pytensor.graph.basic import Variable

from bayescr.errors import InputError, listing
from bayescr.inference.engine import Program, TapeProgram, evaluate_constants, make_program


class Density:
    """The log posterior of a model, on the scale that samplers and optimisers work on."""

    def __init__(self, model: pm.Model, replaceable: Sequence[str] = ()) -> None:
        if discrete := [var.name for var in model.discrete_value_vars]:
            raise InputError(
                f"NUTS cannot sample the discrete {listing(discrete)}. Sum out, or use pm.sample."
            )
        self.model, self._replaceable = model, [model[name] for name in replaceable]
        starts = evaluate_constants(
            make_initial_point_expression(
                free_rvs=model.free_RVs,
                rvs_to_transforms=model.rvs_to_transforms,
                initval_strategies=model.rvs_to_initial_values,
                return_transformed=True,
            ),
            np.random.default_rng(0),
        )
        self.start = np.concatenate([np.ravel(start) for start in starts]).astype(float)
        self.inputs = {var: np.shape(start) for var, start in zip(model.value_vars, starts, strict=True)}

    @cached_property
    def log_density(self) -> Program:
        """The log posterior, with the Jacobians of its transforms."""
        if self._replaceable:
            return TapeProgram(self.inputs, [self.model.logp()], self._replaceable)
        return make_program(self.inputs, [self.model.logp()])

    def with_data(self, data: Mapping[str, np.ndarray]) -> "Density":
        """The density for new values of the replaceable data, on which no deterministic may depend."""
        assert isinstance(self.log_density, TapeProgram)
        other = copy.copy(self)
        other.log_density, other._named = self.log_density.with_data(data), self._named
        return other

    @cached_property
    def _named(self) -> Program:
        model = self.model
        return make_program(self.inputs, model.replace_rvs_by_values(model.free_RVs + model.deterministics))

    def draws(self, points: np.ndarray) -> xr.Dataset:
        """Every free and deterministic variable, from points of shape (chain, draw, size)."""
        names = [var.name for var in self.model.free_RVs + self.model.deterministics]
        return labelled(self.model, dict(zip(names, self._named(points), strict=True)), ("chain", "draw"))


def labelled(model: pm.Model, arrays: dict[str, np.ndarray], leading: tuple[str, ...] = ()) -> xr.Dataset:
    """Give arrays the dims and coords of the model's variables of the same names."""
    variables, coords = {}, {}
    for name, array in arrays.items():
        dims = model.named_vars_to_dims.get(name) or [None] * (array.ndim - len(leading))
        dims = [*leading, *(dim or f"{name}_dim_{i}" for i, dim in enumerate(dims))]
        variables[name] = (dims, array)
        for dim, size in zip(dims, array.shape, strict=True):
            if dim not in coords:
                labels = model.coords.get(dim)
                coords[dim] = np.arange(size) if labels is None else np.array(labels)
    return xr.Dataset(variables, coords)


class AtDraws:
    """Evaluates any part of a model's graph at stored draws of its free variables."""

    def __init__(self, model: pm.Model, posterior: xr.Dataset, outputs: Sequence[Variable]) -> None:
        arrays = {var: posterior[var.name].to_numpy() for var in model.free_RVs}
        self.program = make_program({var: array.shape[2:] for var, array in arrays.items()}, outputs)
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        self.points = np.concatenate([array.reshape(count, -1) for array in arrays.values()], axis=1)
        ends = np.cumsum([0, *(array[0, 0].size for array in arrays.values())])
        self.columns = {var.name: slice(ends[i], ends[i + 1]) for i, var in enumerate(arrays)}

    def batches(self) -> Iterator[list[np.ndarray]]:
        """The outputs for a few draws at a time, so that memory stays small."""
        size = sum(output.size for output in self.program(self.points[:1]))
        step = max(1, 2_000_000 // max(size, 1))
        for start in range(0, len(self.points), step):
            yield self.program(self.points[start : start + step])


def thinned(posterior: xr.Dataset, most: int) -> xr.Dataset:
    """Evenly spaced draws from every chain, about `most` in all."""
    step = posterior.sizes["chain"] * posterior.sizes["draw"] // most
    return posterior.isel(draw=slice(None, None, max(step, 1)))
