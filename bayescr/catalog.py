"""The models by their command names. Looking a name up imports nothing until a class is asked for."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayescr.errors import unknown

if TYPE_CHECKING:
    from bayescr.inference.model import Model
    from bayescr.tables.study_data import StudyData


@dataclass(frozen=True)
class Entry:
    """A model's title, the public names of its class and reader, and what it is for."""

    title: str
    class_name: str
    reader_name: str
    purpose: str

    @property
    def model(self) -> type[Model]:
        return public(self.class_name)

    @property
    def reader(self) -> Callable[..., StudyData]:
        return public(self.reader_name)


MODELS = {
    "m_ps": Entry("M_PS", "Pooled", "read_trap", "Trap abundance with one efficiency for the season."),
    "m_hw": Entry(
        "M_HW", "WithinYear", "read_trap", "Trap abundance; strata share information within a year."
    ),
    "m_spline": Entry("M_SPLINE", "Spline", "read_trap", "Trap abundance along a smooth run curve."),
    "m_hb": Entry("M_HB", "Multiyear", "read_trap", "Trap abundance; each stratum learns from other years."),
    "m_ar": Entry(
        "M_AR",
        "Autoregressive",
        "read_trap",
        "Trap abundance; a gap learns from its neighbours and other years.",
    ),
    "closed": Entry("Closed population", "Closed", "read_histories", "Abundance in a closed population."),
    "cjs": Entry("CJS", "CJS", "read_histories", "Survival and detection (Cormack-Jolly-Seber)."),
    "js": Entry("Jolly-Seber", "JollySeber", "read_histories", "Abundance in an open population (POPAN)."),
    "jstl": Entry("JSTL", "JSTL", "read_tag_histories", "Abundance and survival when tags are lost."),
    "ret": Entry("RET", "RET", "read_histories", "Abundance and survival when animals skip breeding years."),
    "multistate": Entry("Multistate", "Multistate", "read_states", "Survival and movement between states."),
    "robust": Entry(
        "Robust design", "RobustDesign", "read_histories", "Abundance, survival and temporary emigration."
    ),
    "tag_loss": Entry(
        "Tag loss", "TagLoss", "read_tag_histories", "Survival when tags are lost, perhaps together."
    ),
    "live_dead": Entry(
        "Live and dead", "LiveDead", "read_live_dead", "True survival, from sightings and deaths."
    ),
    "recovery": Entry(
        "Dead recovery", "Recovery", "read_live_dead", "True survival, from animals found dead."
    ),
    "known_fate": Entry(
        "Known fate", "KnownFate", "read_live_dead", "Survival of animals that are always found."
    ),
    "misread": Entry(
        "Misread CJS", "MisreadCJS", "read_sightings", "Survival from read counts, allowing for misreads."
    ),
    "observers": Entry(
        "Observer error",
        "ObserverError",
        "read_sightings",
        "Observers' error rates against their experience.",
    ),
}
TRAP_MODELS = [name for name, entry in MODELS.items() if entry.reader_name == "read_trap"]
PUBLISHED_TRAP_MODELS = ["m_ps", "m_hw", "m_spline", "m_hb"]
OWN_TRAP_MODEL = "own_trap_model"
"""What a saved fit calls any user's subclass of `TrapModel`."""


def check_method(method: str) -> None:
    """Refuse an unknown way of fitting."""
    if method not in (methods := ["nuts", "laplace"]):
        raise unknown("method", method, methods)


def look_up(name: str) -> Entry:
    """The entry for a command name."""
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    return MODELS[name]


def saved_model(name: str) -> type[Model]:
    """The class that opens a saved fit of this name."""
    if name == OWN_TRAP_MODEL:
        return importlib.import_module("bayescr.trap.own.saved").SavedTrapModel
    return look_up(name).model


def title_of(name: str) -> str:
    """M_HB for m_hb. A name that is not a trap model's is the user's own, and stays."""
    return MODELS[name].title if name in TRAP_MODELS else name


def public(name: str) -> Any:
    """One of bayescr's public classes or functions, imported when it is first needed."""
    return getattr(importlib.import_module("bayescr"), name)
