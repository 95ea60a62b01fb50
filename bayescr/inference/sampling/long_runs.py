"""NUTS for a density whose gradient is dear: one run that goes on for as long as it is asked to.

Each chain has a thread, and hands over every draw. That is where it waits: for a free core, or to be asked for more.
"""

import contextlib
import threading
import time
from typing import Any, TypeGuard

import numpy as np
import xarray as xr
from tqdm.auto import tqdm

from bayescr.errors import InputError
from bayescr.inference.engine.program import Program, TapeProgram
from bayescr.inference.sampling import nuts
from bayescr.inference.sampling.background import stop_if_asked
from bayescr.inference.sampling.laplace import Normal
from bayescr.machine import cores_in_use

DEAR = 100_000
"""Instructions. A gradient then takes over a tenth of a millisecond."""
_MOST_QUIET_LOOKS = 1500
"""Half a minute without a second of work means that a chain has failed. nutpie's own `is_finished` is unreliable."""
_FLAGS = ("diverging", "maxdepth_reached")


def is_dear(program: Program) -> TypeGuard[TapeProgram]:
    """Judged by length and not by a clock, so that a seed gives the same fit on any machine."""
    return isinstance(program, TapeProgram) and program.length > DEAR


class LongRun:
    """Chains that wait after each `advance`. With a `normal`, they move in its standard coordinates."""

    def __init__(
        self,
        program: TapeProgram,
        start: np.ndarray,
        normal: Normal | None,
        settings: dict[str, Any],
        cores: int | None,
        progress: bool,
    ) -> None:
        self._program, self._start, self._normal, self._settings = program, start, normal, settings
        self._cores = threading.Semaphore(cores or cores_in_use())
        self._changed = threading.Condition()
        self._points: list[list[np.ndarray | None]] = []
        self._threads: list[int] = []
        self._errors: list[Exception] = []
        self._allowed, self._is_closed = 0, False
        self._bar = tqdm(desc="Sampling", unit="draw", disable=not progress)
        self._sampler: Any = None
        self._route = "python"

    def __enter__(self) -> "LongRun":
        import nutpie

        if not np.isfinite(self._program.value_and_gradient(self._start)[0]):
            raise InputError(nuts.IMPOSSIBLE)
        options = {name: self._settings[name] for name in ["seed", "tune", "chains", "target_accept"]}
        options["maxdepth"] = self._settings.get("max_depth", 10)
        self._sampler = nutpie.sample(
            self._target(), draws=self._settings["draws"] + 2, cores=options["chains"], progress_bar=False,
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
        if self._normal:
            return rng.normal(0, 2, self._start.size)
        return self._start + rng.uniform(-1, 1, self._start.size)

    def _target(self) -> Any:
        program, normal = self._program, self._normal
        if normal is None:
            with nuts.undocumented_parts():
                target, self._route = (
                    nuts.native_target(program, self._initial_point, self._on_draw),
                    "native",
                )
                return target

        def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = program.value_and_gradient(normal.at(point) if normal else point)
            with np.errstate(all="ignore"):  # nutpie takes a gradient that is not finite as a divergence.
                return value, gradient @ normal.scale if normal else gradient

        return nuts.python_target(value_and_gradient, program.size, self._initial_point, self._on_draw)

    def _on_draw(self, point: np.ndarray) -> int:
        try:
            return self._record(point)
        except Exception as error:  # Such as a full memory. It cannot pass through nutpie.
            self._errors.append(error)
            return 0

    def _record(self, point: np.ndarray) -> int:
        """Keep a draw here, where it can be thinned. Chains begin in any order, so nutpie is told whose it is."""
        with self._changed:
            if threading.get_ident() in self._threads:
                self._cores.release()
            else:
                self._threads.append(threading.get_ident())
                self._points.append([])
            place = self._threads.index(threading.get_ident())
            own = self._points[place]
            own.append(np.array(point) if len(own) >= self._settings["tune"] else None)
            self._changed.wait_for(lambda: len(own) <= self._allowed or self._is_closed)
        self._cores.acquire()
        return place

    def advance(self, draws: int, thin: int) -> tuple[np.ndarray, xr.Dataset]:
        """Every `thin`th of the first `draws` points of each chain. A divergence in between counts all the same."""
        tune = self._settings["tune"]
        self._wait_for(tune + draws)
        trace = self._sampler.inspect()
        places = trace.posterior["point"].to_numpy()[:, 0, 0].astype(int)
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
        return self._normal.at(points) if self._normal else points, nuts.statistics(stats, self._route)

    def _wait_for(self, count: int) -> None:
        with self._changed:
            self._allowed = count
            self._changed.notify_all()
        self._bar.total = count * self._settings["chains"]
        quiet, work = 0, time.process_time()
        while not self._errors and sum(len(own) > count for own in self._points) < self._settings["chains"]:
            time.sleep(0.02)
            stop_if_asked()
            self._bar.update(sum(min(len(own), count) for own in self._points) - self._bar.n)
            quiet += 1
            if time.process_time() > work + 1:
                quiet, work = 0, time.process_time()
            elif quiet > _MOST_QUIET_LOOKS:
                self._release()
                with contextlib.suppress(TimeoutError):
                    self._sampler.wait(timeout=5)  # This raises the error that stopped a chain.
                raise RuntimeError("nutpie stopped before it had made its draws.")
        if self._errors:
            raise self._errors[0]

    def _release(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        self._cores.release(self._settings["chains"])
