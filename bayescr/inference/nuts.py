"""Run nutpie's No-U-Turn sampler on a program."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayescr._machine import available_cores
from bayescr.errors import InputError
from bayescr.inference.engine import Program, TapeProgram, kernel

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
    import nutpie

    def jittered(chain_seed: int) -> np.ndarray:
        return start + np.random.default_rng(chain_seed).uniform(-1, 1, start.size)

    target = native_target(program, jittered) if isinstance(program, TapeProgram) else None
    if target is None:
        target, cores = python_target(program, jittered), 1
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
    stats = {
        ours: (("chain", "draw"), trace.sample_stats[theirs].to_numpy())
        for theirs, ours in _STATISTICS.items()
    }
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return trace.posterior["point"].to_numpy(), xr.Dataset(stats, coords)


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
