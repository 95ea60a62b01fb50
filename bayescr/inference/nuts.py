"""Run nutpie's No-U-Turn sampler on a program."""

import dataclasses
import importlib
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayescr.errors import InputError
from bayescr.inference.engine import Program, TapeProgram, kernel
from bayescr.machine import available_cores

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
"""nutpie's names for what is kept of each draw, and ArviZ's."""


def sample(
    program: Program,
    start: np.ndarray,
    *,
    draws: int,
    tune: int,
    chains: int,
    cores: int | None,
    target_accept: float,
    seed: int,
    progress: bool,
) -> tuple[np.ndarray, xr.Dataset]:
    """Points of shape (chain, draw, size), and the sampler's statistics."""
    nutpie = _import_nutpie()

    def jittered(chain_seed: int) -> np.ndarray:
        return start + np.random.default_rng(chain_seed).uniform(-1, 1, start.size)

    target = native_target(program, jittered) if isinstance(program, TapeProgram) else None
    if target is None:
        target, cores = python_target(program, jittered), 1
    raw = has_raw_trace(nutpie)
    try:
        sampler = nutpie.sample(
            target,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=cores or min(chains, available_cores()),
            target_accept=target_accept,
            seed=seed,
            progress_bar=progress,
            save_warmup=False,
            blocking=False,
            return_raw_trace=raw,
        )
        try:
            trace = sampler.wait()
        except KeyboardInterrupt:  # Left to itself, nutpie returns the unfinished chains as a result.
            sampler.cancel()
            raise
    except RuntimeError as error:
        if np.isfinite(program.value_and_gradient(start)[0]):
            raise
        raise InputError(
            "The data are impossible under this model, so sampling cannot start. "
            "Look for a fixed value or a prior that rules out something that was observed."
        ) from error
    if raw:
        values, statistics = trace.get_arrow_trace()
        points = _column(values, "point").reshape(chains, tune + draws, start.size)[:, tune:]
        stats = {name: _column(statistics, name)[:, tune:] for name in _STATISTICS}
    else:
        points, stats = (
            trace.posterior["point"].to_numpy(),
            {name: trace.sample_stats[name].to_numpy() for name in _STATISTICS},
        )
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return points, xr.Dataset(
        {_STATISTICS[name]: (("chain", "draw"), x) for name, x in stats.items()}, coords
    )


def _column(chains: list[Any], name: str) -> np.ndarray:
    import pyarrow

    columns = (pyarrow.array(batch.column(name)) for batch in chains)
    return np.stack(
        [(x.flatten() if hasattr(x, "flatten") else x).to_numpy(zero_copy_only=False) for x in columns]
    )


def _import_nutpie() -> Any:
    """nutpie imports ArviZ, which takes as long as PyMC does and is not needed to sample.

    So while it loads, it is given a stand-in that imports ArviZ on first use.
    """
    if "nutpie" not in sys.modules and "arviz" not in sys.modules:

        def forward(name: str) -> Any:
            if sys.modules.get("arviz") is stand_in:
                if name.startswith("__"):
                    raise AttributeError(name)
                del sys.modules["arviz"]
            return getattr(importlib.import_module("arviz"), name)

        sys.modules["arviz"] = stand_in = types.ModuleType("arviz")
        vars(stand_in)["__getattr__"] = forward
        try:
            importlib.import_module("nutpie")
        finally:
            if sys.modules.get("arviz") is stand_in:
                del sys.modules["arviz"]
    return importlib.import_module("nutpie")


def has_raw_trace(nutpie: Any) -> bool:
    """Whether draws can be had as Arrow tables, without ArviZ. nutpie does not document how."""
    return hasattr(getattr(getattr(nutpie, "_lib", None), "PyTrace", None), "get_arrow_trace")


def native_target(program: TapeProgram, initial_point: Callable[[int], np.ndarray]) -> Any:
    """Hand nutpie the kernel's C pointers, so that chains run in parallel without Python.

    This leans on a class that nutpie does not document. If that has changed, the answer is None.
    """
    size = program.size
    try:
        from nutpie.compile_pymc import CompiledPyMCModel

        fields = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
        target = CompiledPyMCModel(
            **fields
            | {
                "compiled_logp_func": kernel.compiled("log_density"),
                "compiled_expand_func": kernel.compiled("copy_point"),
                "initial_point_func": initial_point,
                "user_data": program.tape,
                "n_expanded": size,
                "shape_info": (["point"], [slice(0, size)], [(size,)]),
                "dims": {},
                "_n_dim": size,
                "_shapes": {"point": (size,)},
                "_coords": {},
            }
        )
        target._make_model(np.zeros(size))
    except (ImportError, AttributeError, TypeError, ValueError):
        return None
    return target


def python_target(program: Program, initial_point: Callable[[int], np.ndarray]) -> Any:
    """nutpie's interface for any Python function: slower, and one chain at a time."""
    from nutpie.compiled_pyfunc import from_pyfunc

    return from_pyfunc(
        program.size,
        lambda: program.value_and_gradient,
        lambda *_: lambda point: {"point": np.array(point)},
        [np.dtype(float)],
        [(program.size,)],
        ["point"],
        make_initial_point_fn=initial_point,
    )
