"""What comparisons and studies have in common: an answer, a table, a plot and a report."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayescr.files import PathLike, write_atomically
from bayescr.text import readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(ABC):
    """The outcome of several fits."""

    warnings: list[str]

    @property
    @abstractmethod
    def answer(self) -> str:
        """The outcome in words."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The outcome as a table."""

    @abstractmethod
    def plot(self) -> Figure:
        """The outcome as a picture."""

    def report(self, path: PathLike) -> Path:
        """Write a self-contained HTML report."""
        return write_atomically(path, self._page())

    @abstractmethod
    def _page(self) -> str:
        """The report's HTML."""

    def _shown(self) -> pd.DataFrame:
        """The part of the table that fits on a screen."""
        return self.summary()

    def __repr__(self) -> str:
        table = readable(self._shown()).to_string(index=False)
        return "\n".join([self.answer, "", table, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>&#9888; {html.escape(text)}</p>" for text in self.warnings)
        return f"<p>{html.escape(self.answer)}</p>{readable(self._shown()).to_html(index=False, max_rows=60)}{notes}"
