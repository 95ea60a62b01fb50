"""NUTS for a density whose gradient is dear: one run that goes on for as long as it is asked to.

Beside such a gradient, Python's own time is small. So the chains use nutpie's interface for Python functions, and
the kernel runs them on several cores while Python waits.
"""

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from tqdm.auto import tqdm

from bayescr.errors import InputError
from bayescr.inference import nuts
from bayescr.inference.engine import Program, TapeProgram
from bayescr.inference.laplace import Normal
from bayescr.machine import available_cores

DEAR = 100_000
"""Instructions. A gradient then takes about a quarter of a millisecond."""
_MOST_QUIET_LOOKS = 1500
"""Half a minute with no gradient means that a chain has failed. nutpie's own `is_finished` is unreliable."""
_FLAGS = ("diverging", "maxdepth_reached")


def is_dear(program: Program) -> bool:
    """Judged by length and not by a clock, so that a seed gives the same fit on any machine."""
    return isinstance(program, TapeProgram) and program.length > DEAR


class LongRun:
    """Chains that wait after each `advance`. With a `normal`, they move in its standard coordinates."""

    def __init__(
        self,
        program: Program,
        start: np.ndarray,
        normal: Normal | None,
        settings: dict[str, Any],
        cores: int | None,
        progress: bool,
    ) -> None:
        self._program, self._start, self._normal, self._settings = program, start, normal, settings
        self._cores = threading.Semaphore(cores or available_cores())
        self._changed = threading.Condition()
        self._points: list[list[np.ndarray | None]] = []
        self._allowed, self._gradients, self._is_closed = 0, 0, False
        self._bar = tqdm(desc="Sampling", unit="draw", disable=not progress)
        self._sampler: Any = None

    def __enter__(self) -> "LongRun":
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        if not np.isfinite(self._program.value_and_gradient(self._start)[0]):
            raise InputError(nuts.IMPOSSIBLE)
        target = from_pyfunc(
            self._start.size,
            lambda: self._value_and_gradient,
            lambda *_: self._recorder(),
            [np.dtype(float)],
            [(1,)],
            ["place"],
            make_initial_point_fn=self._initial_point,
        )
        options = {name: self._settings[name] for name in ["seed", "tune", "chains", "target_accept"]}
        options["maxdepth"] = self._settings.get("max_depth", 10)
        self._sampler = nutpie.sample(
            target, draws=self._settings["draws"] + 2, cores=options["chains"], progress_bar=False,
            save_warmup=False, blocking=False, **options,
        )  # fmt: skip
        return self

    def __exit__(self, *_: object) -> None:
        self._release()
        self._bar.close()
        self._sampler.cancel()

    def _initial_point(self, chain_seed: int) -> np.ndarray:
        """Wider than the posterior, so that R-hat has something to show."""
        rng = np.random.default_rng(chain_seed)
        return (
            rng.normal(0, 2, self._start.size)
            if self._normal
            else self._start + rng.uniform(-1, 1, self._start.size)
        )

    def _value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        normal = self._normal
        with self._cores:
            self._gradients += 1
            value, gradient = self._program.value_and_gradient(normal.at(point) if normal else point)
        return value, gradient @ normal.scale if normal else gradient

    def _recorder(self) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        """nutpie calls this with each of a chain's draws. The points are kept here, where they can be thinned.

        Chains begin in any order, so nutpie's trace is given the place of each one's points.
        """
        own: list[np.ndarray | None] = []
        place = np.zeros(1)

        def record(point: np.ndarray) -> dict[str, np.ndarray]:
            with self._changed:
                if not own:
                    place[0] = len(self._points)
                    self._points.append(own)
                own.append(np.array(point) if len(own) >= self._settings["tune"] else None)
                self._changed.wait_for(lambda: len(own) <= self._allowed or self._is_closed)
            return {"place": place}

        return record

    def advance(self, draws: int, thin: int) -> tuple[np.ndarray, xr.Dataset]:
        """Every `thin`th of the first `draws` points of each chain. A divergence in between counts all the same."""
        tune = self._settings["tune"]
        self._wait_for(tune + draws)
        trace = self._sampler.inspect()
        places = trace.posterior["place"].to_numpy()[:, 0, 0].astype(int)
        kept = [self._points[place][tune : tune + draws : thin] for place in places]
        for own in self._points:
            for i in range(draws):
                own[tune + i] = None if i % thin else own[tune + i]
        points: np.ndarray = np.array(kept)
        found = trace.sample_stats
        stats = {}
        for name in nuts.STATISTICS:
            values = found[name].to_numpy()[:, :draws].reshape(len(kept), -1, thin)
            stats[name] = values.any(axis=2) if name in _FLAGS else values[..., 0]
        return self._normal.at(points) if self._normal else points, nuts.statistics(stats)

    def _wait_for(self, count: int) -> None:
        with self._changed:
            self._allowed = count
            self._changed.notify_all()
        self._bar.total = count * self._settings["chains"]
        quiet, gradients = 0, self._gradients
        while sum(len(own) > count for own in self._points) < self._settings["chains"]:
            time.sleep(0.02)
            self._bar.update(sum(min(len(own), count) for own in self._points) - self._bar.n)
            quiet, gradients = (quiet + 1) * (self._gradients == gradients), self._gradients
            if quiet > _MOST_QUIET_LOOKS:
                self._release()
                self._sampler.wait()  # This raises the error that stopped a chain.
                raise RuntimeError("nutpie stopped before it had made its draws.")

    def _release(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
