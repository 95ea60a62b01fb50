"""The result of fitting any model."""

from __future__ import annotations

import html
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.errors import unknown
from bayescr.files import PathLike, write_atomically
from bayescr.inference import compat
from bayescr.inference.checks import Checks, Finding, sampler_findings
from bayescr.inference.convergence import r_hat_and_ess
from bayescr.inference.groups import arviz_groups
from bayescr.inference.interface import Family
from bayescr.inference.summaries import by_name, summarise
from bayescr.text import readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """A fitted model, as returned by a model's `fit` and by `load`.

    Attributes
    ----------
    model
        The model, with its `data` and `priors`.
    posterior
        The draws, as an xarray Dataset.
    settings
        The method, seed and sampler settings that were used.
    """

    def __init__(
        self,
        model: Family,
        posterior: xr.Dataset,
        sample_stats: xr.Dataset,
        settings: dict[str, Any],
        versions: dict[str, str],
    ) -> None:
        self.model = model
        self.posterior = posterior
        self.settings = settings
        self._sample_stats = sample_stats
        self._versions = versions

    def summary(self) -> pd.DataFrame:
        """The main estimates: median, 95% interval, mean, SD, bulk ESS and R-hat."""
        return self._summary.copy()

    @property
    def answer(self) -> str:
        """The result in plain words."""
        return self.model._answer(self)

    def table(self, name: str) -> pd.DataFrame:
        """One of the model's result tables. An unknown name lists the others."""
        tables = self.model._tables()
        if name not in tables:
            raise unknown("table", name, tables)
        return tables[name](self)

    def plot(self, kind: str | None = None, **options: Any) -> Figure:
        """The model's main plot, or another by name. An unknown name lists them."""
        plots = self._plots()
        if kind is not None and kind not in plots:
            raise unknown("plot", kind, plots)
        return plots[kind or next(iter(plots))](self, **options)

    def check(self) -> Checks:
        """Convergence, predictive checks and cautions, in words."""
        return self._checks

    @property
    def warnings(self) -> list[str]:
        """Every reason found to doubt the estimates, each with what to do."""
        return [finding.text for finding in self._checks if not finding.ok]

    @property
    def diagnostics(self) -> dict[str, float]:
        """Divergences, and the worst R-hat and bulk ESS over the summary and the result tables."""
        return {
            "divergences": self._divergences,
            "max_r_hat": float(self._monitored["r_hat"].max()),
            "min_ess_bulk": float(self._monitored["ess_bulk"].min()),
        }

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ, with predictive draws and log-likelihoods unless they would be huge."""
        groups = {"posterior": self.posterior, "sample_stats": self._sample_stats} | arviz_groups(self)
        return compat.inference_data({name: group for name, group in groups.items() if group.data_vars})

    def save(self, path: PathLike) -> Path:
        """Write the draws, data and settings to one NetCDF file, which `load` opens."""
        from bayescr.inference.storage import to_bytes

        return write_atomically(path, to_bytes(self))

    def report(self, path: PathLike) -> Path:
        """Write a self-contained HTML report."""
        from bayescr.report.html import fit_report

        return write_atomically(path, fit_report(self))

    def __repr__(self) -> str:
        table = readable(self._summary).set_index("estimate").rename_axis(None).to_string(max_rows=60)
        return "\n".join([self._heading, self.answer, "", table, *(f"Warning: {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        table = readable(self._summary).to_html(index=False, max_rows=30)
        warnings = "".join(f"<p>&#9888; {html.escape(text)}</p>" for text in self.warnings)
        return f"<p><b>{html.escape(self._heading)}.</b> {html.escape(self.answer)}</p>{table}{warnings}"

    @property
    def _heading(self) -> str:
        return self.model._title + ("" if self._is_sampled else " (Laplace approximation)")

    @property
    def _is_sampled(self) -> bool:
        return bool(self.settings["method"] == "nuts")

    @property
    def _divergences(self) -> int:
        return int(self._sample_stats["diverging"].sum()) if self._is_sampled else 0

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self.posterior, self.model._reported(), chains=self._is_sampled)

    @cached_property
    def _monitored(self) -> pd.DataFrame:
        """R-hat and ESS of everything that is reported, in the summary or in a table."""
        table = self._summary[["r_hat", "ess_bulk"]]
        if not (self._is_sampled and (others := self.model._also_monitored())):
            return table
        names, draws = by_name(self.posterior, others)
        return pd.concat([table, pd.DataFrame(np.transpose(r_hat_and_ess(draws)), names, table.columns)])

    @cached_property
    def _cautions(self) -> list[str]:
        return [*self.model.data.warnings, *self.model._cautions(self)]

    @cached_property
    def _checks(self) -> Checks:
        cautions = [Finding("Caution", False, text) for text in self._cautions]
        return Checks((*self._sampler_findings(), *cautions, *self.model._findings(self, self._rng())))

    def _sampler_findings(self) -> list[Finding]:
        if not self._is_sampled:
            text = "These estimates are a Laplace approximation, which can be poor with weak data or near 0 and 1. "
            return [Finding("Method", False, text + "Fit with NUTS before you report them.")]
        return sampler_findings(
            self._monitored, self._divergences, self.settings["draws"], self.settings["target_accept"]
        )

    def _summary_draws(self) -> tuple[list[str], np.ndarray]:
        return by_name(self.posterior, self.model._reported())

    def _rng(self) -> np.random.Generator:
        """The same stream every time, so that checks and plots of one fit never change."""
        return np.random.default_rng([self.settings["seed"], 1])

    def _plots(self) -> dict[str, Any]:
        from bayescr.report import plots

        return self.model._plots() | {"priors": plots.priors, "trace": plots.trace}

    def _priors_and_posteriors(
        self, names: list[str]
    ) -> Iterator[tuple[str, np.ndarray, list[str], np.ndarray]]:
        """For each prior: its name, draws from it, and the names and draws (sample, row) under it."""
        rng = self._rng()
        for name, variable in self.model._prior_variables().items():
            if name in names and variable in self.posterior:
                rows, draws = by_name(self.posterior, [variable])
                rows = [name + row.removeprefix(variable) for row in rows]
                yield name, self.model.priors[name]._draw(4000, rng), rows, draws.reshape(-1, len(rows))
