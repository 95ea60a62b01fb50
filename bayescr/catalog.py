"""The models by their command names. Looking a name up imports nothing until a class is asked for."""

import importlib
from dataclasses import dataclass
from typing import Any

from bayescr.errors import unknown


@dataclass(frozen=True)
class Entry:
    """The public names of a model's class and reader, and what it is for."""

    class_name: str
    reader_name: str
    purpose: str

    @property
    def model(self) -> Any:
        return getattr(importlib.import_module("bayescr"), self.class_name)

    @property
    def reader(self) -> Any:
        return getattr(importlib.import_module("bayescr"), self.reader_name)


MODELS = {
    "m_ps": Entry("Pooled", "read_trap", "Trap abundance with one efficiency for the season."),
    "m_hw": Entry("WithinYear", "read_trap", "Trap abundance; strata share information within a year."),
    "m_spline": Entry("Spline", "read_trap", "Trap abundance along a smooth run curve."),
    "m_hb": Entry("Multiyear", "read_trap", "Trap abundance; each stratum learns from other years."),
    "cjs": Entry("CJS", "read_histories", "Survival and detection (Cormack-Jolly-Seber)."),
    "js": Entry("JollySeber", "read_histories", "Abundance in an open population (POPAN)."),
    "jstl": Entry("JSTL", "read_tag_histories", "Abundance and survival when tags are lost."),
    "ret": Entry("RET", "read_histories", "Abundance and survival when animals skip breeding years."),
    "misread": Entry("MisreadCJS", "read_sightings", "Survival from read counts, allowing for misreads."),
    "observers": Entry("ObserverError", "read_sightings", "Observers' error rates against their experience."),
}
TRAP_MODELS = [name for name, entry in MODELS.items() if entry.reader_name == "read_trap"]


def check_method(method: str) -> None:
    """Refuse an unknown way of fitting."""
    if method not in (methods := ["nuts", "laplace"]):
        raise unknown("method", method, methods)


def look_up(name: str) -> Entry:
    """The entry for a command name."""
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    return MODELS[name]
