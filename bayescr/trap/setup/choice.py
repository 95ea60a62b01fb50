"""Several trap models for one data set, made from their names and one set of options."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bayescr import catalog
from bayescr.errors import InputError, listing, unknown
from bayescr.trap.data import TrapData

if TYPE_CHECKING:
    from bayescr.trap.model import TrapModel


def trap_models(
    data: TrapData, names: Sequence[str], options: Mapping[str, Any], *, only_suitable: bool
) -> tuple[dict[str, TrapModel], list[str]]:
    """The models by command name, and why any was left out. Each takes the options and priors that it can use."""
    types: dict[str, Callable[..., Any]] = {
        name: catalog.look_up(name).model for name in _command_names(names)
    }
    taken = {name: set(inspect.signature(kind).parameters) for name, kind in types.items()}
    for option in set(options).difference(*taken.values()):
        raise InputError(f"`{option}` is not an option of {listing(map(catalog.title_of, types))}.")
    own = {name: {key: x for key, x in options.items() if key in taken[name] - {"priors"}} for name in types}
    plain, refusals = {}, {}
    for name, kind in types.items():
        try:
            plain[name] = kind(data, **own[name])
        except InputError as error:
            refusals[name] = error
    if refusals and not (only_suitable and _is_about_the_data(data, types, refusals) and plain):
        raise next(iter(refusals.values()))

    priors = options.get("priors") or {}
    known = {name: {*model.priors, *model.priors.alternatives} for name, model in plain.items()}
    for prior in set(priors).difference(*known.values()):
        raise unknown("prior", prior, sorted(set().union(*known.values())))
    models = {
        name: types[name](data, **own[name], priors={key: priors[key] for key in known[name] & set(priors)})
        for name in plain
    }
    return models, [f"{catalog.title_of(name)} was left out. {error}" for name, error in refusals.items()]


def _command_names(names: Sequence[str]) -> list[str]:
    chosen = [str(name).lower() for name in ([names] if isinstance(names, str) else names)]
    for name in chosen or [""]:
        if name not in catalog.TRAP_MODELS:
            raise unknown("trap model", name, catalog.TRAP_MODELS)
    return list(dict.fromkeys(chosen))


def _is_about_the_data(data: TrapData, types: Mapping[str, Any], refusals: Mapping[str, InputError]) -> bool:
    """Whether these models refuse the data even with no options. A mistaken option is for the user to mend."""
    for name in refusals:
        try:
            types[name](data)
        except InputError:
            continue
        return False
    return True
