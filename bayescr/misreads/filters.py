"""Fit the trend in survival under each of the four misread filters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescr.errors import InputError, listing
from bayescr.marked.models.cjs import CJS
from bayescr.misreads.data import FILTERS, Sightings
from bayescr.misreads.models.observer_error import ObserverError
from bayescr.report.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FilterComparison(Results):
    """The result of `compare_filters`.

    Attributes
    ----------
    fits
        The CJS fit under each filter.
    warnings
        Filters that could not be applied, and the fits' own warnings.
    """

    def __init__(self, fits: dict[str, Any], warnings: list[str]) -> None:
        self.fits = fits
        self.warnings = warnings + [f"{name}: {text}" for name, fit in fits.items() for text in fit.warnings]

    def summary(self) -> pd.DataFrame:
        """The trend in logit survival under each filter, and the encounters that the filter kept."""
        trends = {name: fit.trend() for name, fit in self.fits.items()}
        kept = [int(fit.model.data.seen.sum()) for fit in self.fits.values()]
        return pd.DataFrame(trends).T.assign(encounters=kept).rename_axis("filter")

    @property
    def answer(self) -> str:
        """Under which filters survival declines."""
        declines = self.summary()["upper"] < 0
        if declines.all() or not declines.any():
            return f"Survival {'declines under every' if declines.all() else 'has no clear decline under any'} filter."
        names = [listing(map(repr, declines.index[declines == side])) for side in (True, False)]
        return (
            f"Survival declines under {names[0]}, but not clearly under {names[1]}. If the trend itself moves "
            "towards 0, and not just its interval, the decline may come from misreads."
        )

    def plot(self) -> Figure:
        """Survival over time under each filter, side by side."""
        from bayescr.misreads.plots import survival_by_filter

        return survival_by_filter(self.fits)

    def page(self) -> str:
        from bayescr.inference.pages import described
        from bayescr.report.html import results_page

        notes = [fit.model.data.notes[-1] for fit in self.fits.values()]
        return results_page("Misread filters", self, notes, described(self.fits))


def compare_filters(
    data: Sightings,
    *,
    phi: str = "~ Time + first_interval",
    p: str = "~ time + seen_before",
    threshold: float | None = None,
    **sampling: Any,
) -> FilterComparison:
    """Fit CJS under each of the four filters of `Sightings.filter`. Other arguments go to `fit`.

    Parameters
    ----------
    phi
        The formula for survival. It must have the term Time.
    p
        The formula for detection.
    threshold
        The total reads from which an observer counts as experienced. By default `ObserverError` finds it.
    """
    if not isinstance(data, Sightings):
        raise InputError(
            f"`compare_filters` takes what `read_sightings` returns, not a {type(data).__name__}."
        )
    if "phi:Time" not in CJS(data.filter("impossible"), phi=phi, p=p).priors:
        raise InputError(
            f"The filters are compared by their trend, so phi needs the term Time. It is {phi!r}."
        )
    doubts, kinds, reason = [], FILTERS, "The error regression gave no threshold."
    if threshold is None:
        try:
            observers = ObserverError(data).fit(**sampling)
        except InputError as error:
            reason = str(error)
        else:
            doubts += observers.warnings
            threshold = observers.summary()["median"].get("threshold")
    if threshold is None:
        kinds = ["impossible", "single"]
        doubts.append(f"The two filters that use observers' experience were left out. {reason}")
    histories = {kind: data.filter(kind, threshold=threshold) for kind in kinds}  # type: ignore[arg-type]
    return FilterComparison(
        {kind: CJS(kept, phi=phi, p=p).fit(**sampling) for kind, kept in histories.items()}, doubts
    )
