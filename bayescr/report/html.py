"""One self-contained HTML page for a fit or a comparison."""

import base64
import json
from collections.abc import Callable
from typing import Any

import jinja2
import pandas as pd

from bayescr._text import readable
from bayescr.report import canvas, plots

_MOST_ROWS = 500


def fit_report(fit: Any) -> str:
    """The page for one fit."""
    return _render("fit.html", title=fit._heading, fit=_describe(fit))


def comparison_report(comparison: Any) -> str:
    """The page for a comparison, with each fit's own report folded below it."""
    table = comparison.summary()
    return _render(
        "comparison.html",
        title="Model comparison",
        answer=comparison.answer,
        warnings=comparison.warnings,
        ranking=_table(table),
        figure=_figure(comparison.plot(), plots.ranking),
        fits={name: _describe(fit) for name, fit in comparison.fits.items()},
    )


def _render(template: str, **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayescr.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(template).render(context)


def _describe(fit: Any) -> dict[str, Any]:
    model = fit.model
    figures = {name: _figure(plot(fit), plot) for name, plot in fit._plots().items()}
    options = {name: value for name, value in model._settings.items() if name != "priors"}
    return {
        "heading": fit._heading,
        "about": _caption(type(model)),
        "answer": fit.answer,
        "warnings": fit.warnings,
        "summary": _table(fit.summary()),
        "checks": [finding for finding in fit.check() if finding.name != "Caution"],
        "prior_figure": figures.pop("priors"),
        "trace_figure": figures.pop("trace"),
        "figures": list(figures.values()),
        "tables": {_caption(make): _table(make(fit)) for make in model._tables().values()},
        "data_sentence": model.data._sentence(),
        "data_notes": model.data.notes,
        "data": _table(model.data.to_frame()),
        "priors": model.priors,
        "settings": {"model": model._name}
        | {k: json.dumps(v, ensure_ascii=False) for k, v in (options | fit.settings).items()},
        "versions": fit._versions,
    }


def _caption(described: Callable[..., Any]) -> str:
    return (described.__doc__ or "").strip().split("\n")[0]


def _figure(figure: Any, plot: Callable[..., Any]) -> dict[str, str]:
    return {"png": base64.b64encode(canvas.png(figure)).decode(), "caption": _caption(plot)}


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    text = readable(frame.head(_MOST_ROWS))
    columns = [str(name).replace("_", " ") for name in text]
    return {"columns": columns, "rows": text.to_numpy().tolist(), "omitted": len(frame) - len(text)}
