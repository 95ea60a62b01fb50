"""What a model family supplies, so that fits, comparisons and reports need no branch on its type."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescr.inference.checks import Finding
from bayescr.tables.study_data import StudyData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayescr.inference.fit import Fit


@dataclass(frozen=True)
class Pointwise:
    """The log-likelihood of each unit that cross-validation leaves out."""

    log_lik: np.ndarray
    """Shape (chain, draw, unit)."""
    labels: list[str]
    frequency: np.ndarray
    """How many animals, or strata, each unit stands for."""


class Family(ABC):
    """The hooks behind `Fit`, `compare`, studies and reports."""

    _name: ClassVar[str]
    """The name on the command line and in saved fits."""
    _title: ClassVar[str]
    _unit: ClassVar[str]
    """What cross-validation leaves out, in the plural."""
    _data_type: ClassVar[type[StudyData]]

    data: Any
    priors: Mapping[str, Any]
    _settings: dict[str, Any]
    """The constructor's keyword arguments, as JSON values."""

    @abstractmethod
    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""

    @abstractmethod
    def _derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        """Quantities that are drawn or computed after sampling."""

    @abstractmethod
    def _reported(self) -> list[str]:
        """The variables in the summary, the most important first."""

    def _also_monitored(self) -> list[str]:
        """Variables that appear in tables only, whose convergence counts too."""
        return []

    @abstractmethod
    def _prior_variables(self) -> dict[str, str]:
        """For each prior, the variable that it is placed on."""

    @abstractmethod
    def _answer(self, fit: Fit) -> str:
        """The result in a sentence or two."""

    @abstractmethod
    def _cautions(self, fit: Fit) -> list[str]:
        """Reasons, beyond convergence, not to take the result at face value."""

    @abstractmethod
    def _findings(self, fit: Fit, rng: np.random.Generator) -> list[Finding]:
        """Predictive checks and tests of fit."""

    @abstractmethod
    def _tables(self) -> dict[str, Callable[[Fit], pd.DataFrame]]:
        """Result tables by name. The first line of each docstring is its caption."""

    @abstractmethod
    def _plots(self) -> dict[str, Callable[..., Figure]]:
        """Plots by name, the main one first. The first line of each docstring is its caption."""

    @abstractmethod
    def _fingerprints(self) -> dict[Hashable, str]:
        """A digest of the data in each block that can be scored by itself: a year, or None for all."""

    @abstractmethod
    def _unit_count(self) -> int:
        """How many strata or animals there are to score."""

    @abstractmethod
    def _pointwise(self, fit: Fit, blocks: list[Hashable]) -> Pointwise:
        """The log-likelihood of each unit in those blocks."""

    def _refitted_elpd(self, fit: Fit, label: str) -> float | None:
        """One unit's exact elpd from a fit without it, for families that can do that."""
        return None

    def _lead(self, fit: Fit, blocks: list[Hashable]) -> str:
        """The summary row to show beside this model in a comparison."""
        return str(fit.summary().index[0])
