"""One self-contained HTML page for a fit or a comparison."""

import base64
import json
from collections.abc import Callable
from typing import Any

import jinja2
import pandas as pd

from bayescr.report import canvas
from bayescr.report.glossary import meanings
from bayescr.text import readable

_MOST_ROWS = 500


def fit_report(fit: Any) -> str:
    """The page for one fit."""
    return _render("fit.html", title=fit._heading, fit=_describe(fit))


def comparison_report(comparison: Any) -> str:
    """The page for a comparison, with each fit's own report folded below it."""
    name, best = next(iter(comparison.fits.items()))
    notes = [
        "elpd scores how well a model predicts data that were left out; higher is better. A difference of less than "
        "4, or less than twice its standard error, is no real difference. The weight is the model's share in the "
        "best-predicting mixture. Bad Pareto k counts left-out units whose score is unreliable."
    ]
    return results_report(
        "Model comparison", comparison, notes, comparison.fits, f"Under {name}: {best.answer}"
    )


def results_report(title: str, results: Any, notes: list[str], fits: dict[str, Any], *more: str) -> str:
    """The page for anything with an answer, warnings, a plot and a summary."""
    return _render(
        "results.html",
        title=title,
        answers=[results.answer, *more],
        warnings=results.warnings,
        figure=_figure(results.plot(), results.plot),
        summary=_table(results._shown()),
        notes=notes,
        fits={name: _describe(fit) for name, fit in fits.items()},
    )


def _render(template: str, **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayescr.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(template).render(context)


def _describe(fit: Any) -> dict[str, Any]:
    model, summary = fit.model, fit.summary()
    figures = {name: _figure(plot(fit), plot) for name, plot in fit._plots().items()}
    checks = [finding for finding in fit.check() if finding.name != "Caution"]
    options = {name: value for name, value in model._settings.items() if name != "priors"}
    return {
        "heading": fit._heading,
        "about": _caption(type(model)),
        "answer": fit.answer,
        "warnings": fit.warnings,
        "summary": _table(summary),
        "meanings": meanings(summary.index),
        "checks": checks,
        "prior_figure": figures.pop("priors"),
        "trace_figure": figures.pop("trace"),
        "figures": list(figures.values()),
        "tables": {_caption(make): _table(make(fit)) for make in model._tables().values()},
        "data_sentence": model.data.describe().sentence,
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
