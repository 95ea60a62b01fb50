"""Plots of the marked fish's delays."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from bayescr.inference.presenting.plots import predictive_check
from bayescr.report import canvas
from bayescr.report.canvas import GREY, ORANGE
from bayescr.trap.results.tables import recapture_replicates

if TYPE_CHECKING:
    from bayescr.report.canvas import Sheet
    from bayescr.trap.fit import TrapFit


def delays(fit: TrapFit, sheet: Sheet) -> Figure:
    """The share of a typical release that passes at each lag, beside the share of all recaptures."""
    table, mean = fit.table("delays"), fit.summary().loc["mean_delay", "median"]
    [ax] = sheet.panels(height=3)
    shares = table["recaptured"] / max(table["recaptured"].sum(), 1)
    ax.bar(table.index, shares, color=GREY, alpha=0.3, label="Recaptures")
    canvas.whiskers(ax, table.index, table)
    ax.axvline(mean, color=ORANGE, linestyle="--", label="Mean delay")
    ax.set(xlabel="Strata from release to passage", ylabel="Share of marked fish")
    canvas.whole_axis(ax.xaxis)
    return sheet.finished()


def lags(fit: TrapFit, sheet: Sheet) -> Figure:
    """Each release's recaptures at each lag, against the model's 95% predictions."""
    return predictive_check(recapture_replicates(fit), sheet)
