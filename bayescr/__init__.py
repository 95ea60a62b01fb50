"""Bayesian mark-recapture. What is listed in ``__all__`` is public; the modules behind it are not."""

import importlib
from typing import TYPE_CHECKING, Any

from bayescr._version import __version__
from bayescr.errors import BayescrWarning, InputError

if TYPE_CHECKING:
    from bayescr.data.histories import Histories as Histories
    from bayescr.data.history_reader import read_histories as read_histories
    from bayescr.data.sightings import Sightings as Sightings
    from bayescr.data.sightings_reader import read_sightings as read_sightings
    from bayescr.data.tags import TagHistories as TagHistories
    from bayescr.data.tags import read_tag_histories as read_tag_histories
    from bayescr.data.trap import TrapData as TrapData
    from bayescr.data.trap_reader import read_trap as read_trap
    from bayescr.inference.comparison import Comparison as Comparison
    from bayescr.inference.comparison import compare as compare
    from bayescr.inference.fit import Fit as Fit
    from bayescr.inference.storage import load as load
    from bayescr.models.cjs import CJS as CJS
    from bayescr.models.jolly_seber import JollySeber as JollySeber
    from bayescr.models.jstl import JSTL as JSTL
    from bayescr.models.misread import MisreadCJS as MisreadCJS
    from bayescr.models.multiyear import Multiyear as Multiyear
    from bayescr.models.observer_error import ObserverError as ObserverError
    from bayescr.models.pooled import Pooled as Pooled
    from bayescr.models.priors import Prior as Prior
    from bayescr.models.ret import RET as RET
    from bayescr.models.spline import Spline as Spline
    from bayescr.models.within_year import WithinYear as WithinYear
    from bayescr.simulate.examples import example as example
    from bayescr.simulate.histories import simulate_cjs as simulate_cjs
    from bayescr.simulate.open_population import simulate_js as simulate_js
    from bayescr.simulate.open_population import simulate_jstl as simulate_jstl
    from bayescr.simulate.open_population import simulate_ret as simulate_ret
    from bayescr.simulate.sightings import simulate_sightings as simulate_sightings
    from bayescr.simulate.trap import simulate_trap as simulate_trap
    from bayescr.studies.filters import compare_filters as compare_filters
    from bayescr.studies.ready import study as study
    from bayescr.studies.replicate import Analysis as Analysis
    from bayescr.studies.runner import Study as Study

# Imported on first use, so that reading a file does not wait for PyMC.
_HOMES = {
    "Analysis": "studies.replicate",
    "CJS": "models.cjs",
    "Comparison": "inference.comparison",
    "Fit": "inference.fit",
    "Histories": "data.histories",
    "JSTL": "models.jstl",
    "JollySeber": "models.jolly_seber",
    "MisreadCJS": "models.misread",
    "Multiyear": "models.multiyear",
    "ObserverError": "models.observer_error",
    "Pooled": "models.pooled",
    "Prior": "models.priors",
    "RET": "models.ret",
    "Sightings": "data.sightings",
    "Spline": "models.spline",
    "Study": "studies.runner",
    "TagHistories": "data.tags",
    "TrapData": "data.trap",
    "WithinYear": "models.within_year",
    "compare": "inference.comparison",
    "compare_filters": "studies.filters",
    "example": "simulate.examples",
    "load": "inference.storage",
    "read_histories": "data.history_reader",
    "read_sightings": "data.sightings_reader",
    "read_tag_histories": "data.tags",
    "read_trap": "data.trap_reader",
    "simulate_cjs": "simulate.histories",
    "simulate_js": "simulate.open_population",
    "simulate_jstl": "simulate.open_population",
    "simulate_ret": "simulate.open_population",
    "simulate_sightings": "simulate.sightings",
    "simulate_trap": "simulate.trap",
    "study": "studies.ready",
}
__all__ = ["BayescrWarning", "InputError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayescr' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bayescr.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
