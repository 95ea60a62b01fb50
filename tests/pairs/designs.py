"""Which pairs of features and options each model claims, read from its declarations, and studies that cover them."""

import itertools
import os

from pairs.lives import Study

from bayescr import catalog

EVERY_PAIR_ALONE = bool(os.environ.get("BAYESCR_EVERY_PAIR"))
"""`make test-pairs` gives each pair a study of its own. Otherwise a study has several pairs at once."""
_MOST_AT_ONCE = 5

_ANY = ["definition", "trend", "fixed", "own_prior", "copied", "saved"]
_TRAP = ["fall_back", "periods", "copied", "saved"]
OPTIONS = {
    "closed": [*_ANY, "trap_response", "classes", "dated_rows"],
    "cjs": [*_ANY, "transience", "trap_response", "classes", "dated_rows"],
    "js": [*_ANY, "flat_entry", "dated_rows"],
    "jstl": [*_ANY, "flat_entry", "recycling"],
    "ret": [*_ANY, "flat_entry", "dated_rows"],
    "multistate": [*_ANY, "transience", "dated_rows"],
    "robust": [*_ANY, "trap_response", "classes", "random_emigration"],
    "tag_loss": [*_ANY, "transience", "dependence"],
    "live_dead": [*_ANY, "transience", "dated_rows"],
    "recovery": [*_ANY, "transience"],
    "known_fate": [*_ANY, "transience", "dated_rows"],
    "misread": [*_ANY, "transience", "uneven_reads"],
    "observers": ["copied", "saved"],
    **dict.fromkeys(["m_ps", "m_hw", "m_spline", "m_hb", "m_ar"], _TRAP),
}
_ALWAYS = {
    "multistate": {"states"},
    "robust": {"visits"},
    **dict.fromkeys(["jstl", "tag_loss"], frozenset({"tag_losses"})),
    **dict.fromkeys(["live_dead", "recovery", "known_fate"], frozenset({"deaths"})),
    **dict.fromkeys(["misread", "observers"], frozenset({"read_counts"})),
    **dict.fromkeys(["m_hb", "m_ar"], frozenset({"years"})),
}
"""Every study of the model has these, so every other feature is tested with them."""
_NEEDS = {"dependence": "untagged", "empty_years": "years"}
_NO_SUCH_TABLE = {
    "m_array": ["uneven_exposure", "varying_covariates", "visits", "deaths", "unknown_states", "dated_rows"],
    "dated_rows": ["uneven_exposure", "varying_covariates", "visits", "unsampled"],
    "deaths": ["visits", "unknown_states"],
    "unknown_states": ["visits"],
    "kinds": ["clips"],
}
"""No layout that we read holds both of these."""
REFUSED = {"m_array": ["unknown_factor", "ages", "transience", "classes"]}
"""Each is claimed alone, and the pair is refused."""
WARNED = {
    ("jstl", "recycling", "untagged"): "recognised with no tag, so N is too low",
    ("recovery", "recaptures", "unknown_factor"): "If sex was ever learnt from those records",
}
"""The pair can bias the model, which says so."""
_BY_OCCASION = {"occasion_covariates", "trend", "definition", "fixed", "unsampled"}
"""Four intervals cannot tell more than two of these apart."""


def claimed(model):
    """The model's options, and the features that it uses, or ignores without bias."""
    support = catalog.MODELS[model].model.kind.support
    features = {x.name.lower() for x, stance in support.items() if stance.action in ("uses", "ignores")}
    return sorted(features | set(OPTIONS[model]))


def always_on(model):
    has_recaptures = "recaptures" in claimed(model) and model != "recovery"
    return frozenset({*_ALWAYS.get(model, ()), *(["recaptures"] if has_recaptures else [])})


def can_meet(model, switches):
    apart = [
        {first, second} for table in (_NO_SUCH_TABLE, REFUSED) for first in table for second in table[first]
    ]
    apart += [set(pair) for name, *pair in WARNED if name == model]
    return len(_BY_OCCASION & set(switches)) <= 2 and not any(
        pair <= {*switches, *always_on(model)} for pair in apart
    )


def pairs(model):
    return [set(pair) for pair in itertools.combinations(claimed(model), 2) if can_meet(model, pair)]


def study_of(model, switches):
    needed = {_NEEDS[name] for name in switches if name in _NEEDS}
    return Study(model, frozenset({*switches, *needed, *always_on(model)}))


def studies(model):
    """Studies in which every pair meets. Each takes a pair that has not, and then the switches that add most."""
    if EVERY_PAIR_ALONE:
        return list(dict.fromkeys(study_of(model, pair) for pair in pairs(model)))
    found, left = [], pairs(model)
    while left:
        chosen = left[0] - always_on(model)
        while len(chosen) < _MOST_AT_ONCE:
            gains = {
                name: sum(pair <= {*chosen, name, *always_on(model)} for pair in left if name in pair)
                for name in claimed(model)
                if name not in {*chosen, *always_on(model)} and can_meet(model, {*chosen, name})
            }
            if not any(gains.values()):
                break
            chosen.add(max(gains, key=gains.get))
        found.append(study_of(model, chosen))
        left = [pair for pair in left if not pair <= found[-1].on]
    return found
