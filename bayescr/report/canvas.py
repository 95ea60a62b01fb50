"""The look that all plots share."""

import io
import math
import sys
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"
COLOURS = [BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""


class _ShownOnce(Figure):
    """A notebook shows a returned figure, and then every open one. Closing it avoids the repeat."""

    def _ipython_display_(self) -> None:
        display = sys.modules["IPython.display"]
        display.display(display.Image(png(self)))


def png(figure: Figure) -> bytes:
    """Render a figure and release it."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    plt.close(figure)
    return buffer.getvalue()


def panels(
    count: int = 1, columns: int = 1, *, height: float = 3.6, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` empty panels."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(8.5, height * rows + 0.4), layout="constrained", FigureClass=_ShownOnce)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def literal(text: Any) -> str:
    """Text that matplotlib will neither typeset as mathematics nor hide from a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def band(
    ax: Axes, x: Any, table: pd.DataFrame, colour: str = BLUE, label: str | None = None, **line: Any
) -> None:
    """Medians as a line, in their 95% band."""
    ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, table["median"], color=colour, label=label, **line)


def whiskers(ax: Axes, x: Any, table: pd.DataFrame, colour: str = BLUE, label: str | None = None) -> None:
    """Medians as points, with their 95% intervals."""
    ax.vlines(x, table["lower"], table["upper"], color=colour)
    ax.plot(x, table["median"], "o", color=colour, markersize=5, label=label)


def forest(ax: Axes, names: Sequence[Any], table: pd.DataFrame) -> None:
    """Named intervals, one above another."""
    y = -np.arange(len(names))
    ax.hlines(y, table["lower"], table["upper"], color=BLUE, linewidth=2)
    ax.plot(table["median"], y, "o", color=BLUE)
    ax.set_yticks(y, [literal(name) for name in names])
    ax.set_ylim(y[-1] - 0.6, 0.6)


def predictions(ax: Axes, observed: np.ndarray, replicated: np.ndarray, what: str) -> None:
    """Counts against the 95% range of their replicates (sample, count). Those outside it are orange."""
    lower, median, upper = np.quantile(replicated, [0.025, 0.5, 0.975], axis=0)
    top = 1.3 * max(upper.max(initial=1), observed.max(initial=1))
    predicted_ranges(
        ax, observed, pd.DataFrame({"median": median, "lower": lower, "upper": upper}), what, top
    )


def predicted_ranges(ax: Axes, observed: np.ndarray, table: pd.DataFrame, what: str, top: float) -> None:
    """Counts against their predicted medians and intervals, on log axes that end at `top`."""
    colours = list(np.where((observed < table["lower"]) | (observed > table["upper"]), ORANGE, BLUE))
    ax.vlines(observed, table["lower"], table["upper"], colors=colours, linewidth=0.8)
    ax.scatter(observed, table["median"], 8, colours)
    ax.plot([0, top], [0, top], color=GREY, linewidth=0.8)
    ax.set(xscale="symlog", yscale="symlog", xlim=(-0.3, top), ylim=(-0.3, top))
    ax.set(xlabel=f"Observed {what}", ylabel="Predicted")
    counts_axis(ax.xaxis)
    counts_axis(ax.yaxis)
    if observed.max(initial=0) > 1e4:  # Long labels would run together.
        ax.set_xticks([0, *100.0 ** np.arange(1, np.log10(top) / 2)])


def counts_axis(axis: Any) -> None:
    """Ticks with thousands separators."""
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:,.10g}" if abs(value) < 1e9 else f"{value:.0e}")
    )
    axis.set_minor_formatter(NullFormatter())


def whole_axis(axis: Any) -> None:
    """Ticks at whole numbers, for years and strata."""
    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter("{x:.0f}")


def labelled_axis(axis: Any, labels: Sequence[Any], places: Any = None) -> None:
    """Ticks for labels that are not their own places, such as dates, or weeks across New Year."""
    places = np.arange(len(labels)) if places is None else np.asarray(places)
    width = max(len(str(label)) for label in labels) + 2
    room = np.ptp(places) * width / (70 * axis.axes.get_position().width / 0.78)
    shown = [0]
    for i in range(1, len(labels)):
        if places[i] - places[shown[-1]] >= room:
            shown.append(i)
    axis.set_ticks(places[shown], [literal(labels[i]) for i in shown])


def legend(figure: Figure) -> None:
    """One legend above all panels, with each label once."""
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=min(len(entries), 4), frameon=False
        )
