"""What the HTML report of a comparison holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from bayescr.catalog import title_of
from bayescr.inference.comparing.averaging import averaged_answer
from bayescr.inference.fit import Fit
from bayescr.inference.parts import Plots
from bayescr.inference.presenting.pages import section
from bayescr.report import html
from bayescr.report.canvas import Sheet

if TYPE_CHECKING:
    from bayescr.inference.comparing.comparison import Comparison


def comparison_page(
    comparison: Comparison,
    best: Fit,
    plots: Plots,
    warnings: list[str],
    doubts: Mapping[str, list[str]],
    made: Mapping[str, dict[str, Any]],
) -> Callable[[], str]:
    """One answer and one picture, with the `warnings` that bear on them. Each fit's `doubts` go in its own section."""
    ranking = comparison.shown()
    sections = {
        title_of(name): (made.get(name) or section(fit)) | {"warnings": doubts[name]}
        for name, fit in comparison.fits.items()
    }
    return partial(
        html.render,
        "comparison.html",
        title="Model comparison",
        answer=f"{best.model.results.answer(best)[0]} This is from {ranking.index[0]}, which predicts best.",
        warnings=warnings,
        verdict=comparison.answer,
        estimates=html.table(comparison.estimates().rename(index=title_of)),
        averaged=averaged_answer(comparison),
        figures={name: html.picture(draw(Sheet()), draw) for name, draw in plots.items()},
        ranking=html.table(ranking.drop(columns=["estimate", "median", "lower", "upper"])),
        fits=sections,
    )
