"""A PyMC model as a density over one unconstrained vector, and the way back to named draws."""

import copy
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.basic import transformed_conditional_logp
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.basic import Variable
from pytensor.graph.rewriting.basic import SequentialGraphRewriter
from pytensor.graph.traversal import ancestors

from bayescr.errors import BayescrWarning, InputError, listing
from bayescr.inference.engine.program import INTERPRETED, CompiledProgram, Program, TapeProgram, make_program
from bayescr.inference.engine.tracing import Untraceable, evaluate_constants
from bayescr.inference.presenting.summaries import SAMPLE
from bayescr.machine import Result, parallel_map
from bayescr.progress import progress_bar, progress_clock

_BATCH = 1_000_000
"""How many values are worked out at once."""


class Density:
    """The log posterior of a model, on the scale that samplers and optimisers work on.

    With `is_checked`, PyTensor is the judge of the tape, and compiles the model where the two differ. The tape
    has none of PyTensor's stabilising rewrites, which our own models do not need and a user's might.
    """

    why_compiled = ""

    def __init__(
        self,
        model: pm.Model,
        replaceable: Sequence[str] = (),
        *,
        is_checked: bool = False,
        kept: Sequence[str] = (),
    ) -> None:
        if discrete := [var.name for var in model.discrete_value_vars]:
            raise InputError(
                f"NUTS cannot sample the discrete {listing(discrete)}. Sum it out, or use PyMC's own sampler: "
                "`pm.sample`, or `fit` with sampler='pymc'."
            )
        self.model, self._is_checked = model, is_checked
        self._replaceable = [model[name] for name in replaceable]
        self._kept = [model[name] for name in kept] or model.free_RVs + model.deterministics
        starts = _starts(model)
        self.start = np.concatenate([np.ravel(start) for start in starts]).astype(float)
        self.inputs = {var: np.shape(start) for var, start in zip(model.value_vars, starts, strict=True)}
        self.log_density = self._log_density()
        if is_checked:
            self.holds_at(self.start + np.random.default_rng(0).uniform(-1, 1, (2, 3, self.start.size)))

    @progress_clock("Preparing the model")
    def _log_density(self) -> Program:
        """The log posterior, with the Jacobians of its transforms."""
        logp = self.model.logp() if self._is_checked else _logp_as_written(self.model)
        if self._replaceable:
            return TapeProgram(self.inputs, [logp], self._replaceable)
        try:
            return TapeProgram(self.inputs, [logp])
        except Untraceable as error:
            self.why_compiled = f"cannot run {error}"
            return CompiledProgram(self.inputs, [self.model.logp()])

    def holds_at(self, points: np.ndarray) -> bool:
        """Whether `log_density` is right at some of these points and further out. If not, it is now compiled."""
        if not self._is_checked or not isinstance(self.log_density, TapeProgram):
            return True
        flat = points.reshape(-1, self.start.size)
        some, middle = flat[:: 1 + len(flat) // 8], flat.mean(axis=0)
        probes = np.vstack([self.start, some, middle + 3 * (some - middle)])
        [expected] = self._reference(probes)
        values, gradients = map(np.array, zip(*map(self.log_density.value_and_gradient, probes), strict=True))
        floor = expected.max() - _negligible_drop(self.start.size)
        matters = ~((values < floor) & (expected < floor))
        has_gradient = np.isfinite(gradients[matters & np.isfinite(expected)]).all()
        if _agree(values[matters], expected[matters]) and has_gradient:
            return True
        self.log_density = CompiledProgram(self.inputs, [self.model.logp()])
        self.why_compiled = "did not give PyTensor's log density everywhere"
        return False

    @cached_property
    def _reference(self) -> Program:
        return CompiledProgram(self.inputs, [self.model.logp()], mode=INTERPRETED)

    def with_data(self, data: Mapping[str, np.ndarray]) -> "Density":
        """The density for new values of the replaceable data, on which no deterministic may depend."""
        assert isinstance(self.log_density, TapeProgram)
        other = copy.copy(self)
        other.log_density, other._named = self.log_density.with_data(data), self._named
        return other

    @cached_property
    def _named(self) -> Program:
        return make_program(self.inputs, self.model.replace_rvs_by_values(self._kept))

    def has_only_tapes(self) -> bool:
        """Whether sampling and `draws` will need no more work on graphs. Asking makes the tape for `draws`."""
        if self._is_checked:
            return False
        return isinstance(self.log_density, TapeProgram) and isinstance(self._named, TapeProgram)

    def draws(self, points: np.ndarray, seed: int = 0) -> xr.Dataset:
        """The `kept` variables, or else every free and deterministic one, from points of shape (chain, draw, size).

        `seed` is for any deterministic that is random.
        """
        if not self._is_checked:
            values = dict(zip((var.name for var in self._kept), self._named(points), strict=True))
            return labelled(self.model, values, SAMPLE)
        try:
            values = self._checked_values(self._kept, points, seed)
        except (
            Exception
        ):  # The draws are worth more than a user's variable that cannot be worked out from them.
            values = self._salvaged_values(points, seed)
        return labelled(self.model, values, SAMPLE)

    def _checked_values(
        self, variables: list[Variable], points: np.ndarray, seed: int
    ) -> dict[str, np.ndarray]:
        """The values of a user's variables, in their own dtypes. PyTensor judges the tape's."""
        outputs = list(self.model.replace_rvs_by_values(variables))
        program = make_program(self.inputs, outputs, seed)
        values = program(points)
        if isinstance(program, TapeProgram):
            step = 1 + points.shape[1] // 5
            expected = CompiledProgram(self.inputs, outputs, mode=INTERPRETED)(points[:, ::step])
            is_right = all(_agree(x[:, ::step], y) for x, y in zip(values, expected, strict=True))
            if not is_right or not all(np.isfinite(x).all() for x in values):
                values = CompiledProgram(self.inputs, outputs, seed=seed)(points)
        return {var.name: x.astype(var.dtype) for var, x in zip(variables, values, strict=True)}

    def _salvaged_values(self, points: np.ndarray, seed: int) -> dict[str, np.ndarray]:
        """The values of the variables that can be worked out, with a warning of each that cannot."""
        values: dict[str, np.ndarray] = {}
        for i, var in enumerate(self._kept):
            try:
                values |= self._checked_values([var], points, seed + i)
            except Exception as error:
                reason = str(error).partition("\n")[0]
                warnings.warn(
                    f"{var.name} is left out of the draws. It failed with: {reason}",
                    BayescrWarning,
                    stacklevel=2,
                )
        return values


def _logp_as_written(model: pm.Model) -> Variable:
    """`model.logp()` for a model in which each variable has a density of its own, as in all of ours.

    PyMC would first rewrite the graph in search of derived densities. That is half of the time that it takes to
    prepare a model. And as Potentials are not rewritten, the tape would do twice what they share with the rest.
    """
    try:
        terms = transformed_conditional_logp(
            model.basic_RVs,
            rvs_to_values=model.rvs_to_values,
            rvs_to_transforms=model.rvs_to_transforms,
            ir_rewriter=SequentialGraphRewriter(),
        )
    except (RuntimeError, ValueError):
        # A user's subclass has built a variable whose density must be derived.
        return model.logp()
    return sum(term.sum() for term in [*terms, *model.replace_rvs_by_values(model.potentials)])


def _negligible_drop(size: int) -> float:
    """How far below its best a log density of `size` unknowns has no mass, so that the tape's rounding is harmless.

    Under a Normal, a point three times as far out as a draw is lower by about 4.5 for each unknown.
    """
    return min(100 + 20 * size, 10_000)


def _agree(found: np.ndarray, expected: np.ndarray) -> bool:
    return bool(np.allclose(found, expected, rtol=1e-7, atol=1e-7, equal_nan=True))


def _starts(model: pm.Model) -> list[np.ndarray]:
    """PyMC's initial point, without compiling if that can be avoided."""
    graphs = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    try:
        return evaluate_constants(graphs, np.random.default_rng(0))
    except Untraceable:
        return list(compile_graph([], graphs, random_seed=0, mode="FAST_COMPILE")())


def starting_draw(model: pm.Model) -> xr.Dataset:
    """Every variable at the initial point, as one draw."""
    density = Density(model)
    return density.draws(density.start[None, None])


def labelled(model: pm.Model, arrays: dict[str, np.ndarray], leading: tuple[str, ...] = ()) -> xr.Dataset:
    """Give arrays the dims and coords of the model's variables of the same names.

    xarray cannot repeat a dim, so the second `state` becomes `state_2`. A dim whose labels do not fit is not used.
    """
    variables = {}
    coords: dict[str, Any] = {}
    for name, array in arrays.items():
        given = [*leading, *(model.named_vars_to_dims.get(name) or [None] * (array.ndim - len(leading)))]
        dims: list[str] = []
        for i, (dim, size) in enumerate(zip(given, array.shape, strict=True)):
            labels = model.coords.get(dim)
            if dim is None or len(coords.get(dim, range(size)) if labels is None else labels) != size:
                dim, labels = f"{name}_dim_{i - len(leading)}", None
            elif repeats := given[:i].count(dim):
                dim = f"{dim}_{repeats + 1}"
            if dim not in coords:
                coords[dim] = np.arange(size) if labels is None else _as_index(labels)
            dims.append(dim)
        variables[name] = (dims, array)
    return xr.Dataset(variables, coords)


def _as_index(labels: Sequence[Any]) -> np.ndarray | pd.Index:
    """NumPy would leave dates as objects, and make a matrix of tuples."""
    is_plain = all(isinstance(label, str | int | float | np.generic) for label in labels)
    return np.array(labels) if is_plain else pd.Index(labels, tupleize_cols=False)


class DrawEvaluator:
    """Evaluates any part of a model's graph at stored draws of its free variables. `lean` leaves out the unused."""

    def __init__(
        self, model: pm.Model, posterior: xr.Dataset, outputs: Sequence[Variable], *, lean: bool = False
    ) -> None:
        inputs = model.free_RVs
        if lean:
            used = set(ancestors(outputs, blockers=inputs))
            inputs = [var for var in inputs if var in used] or inputs
        arrays = {var: posterior[var.name].to_numpy() for var in inputs}
        self.program = make_program({var: array.shape[2:] for var, array in arrays.items()}, outputs)
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        self.points = np.concatenate([array.reshape(count, -1) for array in arrays.values()], axis=1)
        ends = np.cumsum([0, *(array[0, 0].size for array in arrays.values())])
        self.columns = {var.name: slice(ends[i], ends[i + 1]) for i, var in enumerate(arrays)}

    def batches(self) -> Iterator[list[np.ndarray]]:
        """The outputs for a few draws at a time, so that memory stays small."""
        for points in progress_bar(self._split(), "Checking the fit"):
            yield self.program(points)

    def simulate(self, function: Callable[..., Result], rng: np.random.Generator) -> list[Result]:
        """``function(rng, *outputs)`` for each batch, on several cores. Each has random numbers of its own."""
        batches = self._split()
        jobs = list(zip(rng.spawn(len(batches)), batches, strict=True))

        def run(job: tuple[np.random.Generator, np.ndarray]) -> Result:
            return function(job[0], *self.program(job[1]))

        return list(progress_bar(parallel_map(run, jobs), "Simulating data", len(jobs)))

    def _split(self) -> list[np.ndarray]:
        size = sum(output.size for output in self.program(self.points[:1]))
        step = max(1, _BATCH // max(size, 1))
        return [self.points[start : start + step] for start in range(0, len(self.points), step)]


def thinned(posterior: xr.Dataset, most: int) -> xr.Dataset:
    """Evenly spaced draws from every chain, about `most` in all."""
    step = posterior.sizes["chain"] * posterior.sizes["draw"] // most
    return posterior.isel(draw=slice(None, None, max(step, 1)))
