"""A simulated study as a user would bring it to bayescr: a table, the reader's options and the model's."""

import numpy as np
import pandas as pd
from pairs.lives import FIXED, FIXED_VALUE, PERIODS, RAIN

import bayescr as bcr
from bayescr import catalog

_MONDAY = pd.Timestamp("2024-01-01")
_TERMS = {
    "groups": "site",
    "covariates": "mass",
    "varying_covariates": "fed",
    "occasion_covariates": "rain",
    "ages": "I(Age < 1)",
    "unknown_factor": "sex",
    "trend": "Time",
    "transience": "first_interval",
}
_COLUMNS = {
    "groups": "site",
    "covariates": "mass",
    "ages": "start",
    "unknown_factor": "sex",
    "untagged": "brand",
}


def main_rate(study):
    """The rate that the switches act on."""
    return "p" if study.model == "closed" else "survival" if study.model in _OF_DEATHS else "phi"


_OF_DEATHS = ("live_dead", "recovery", "known_fate")


def read(study, lives):
    animals = lives.animals[[column for switch, column in _COLUMNS.items() if switch in study]]
    options = {"groups": ["site"] if "groups" in study else []}
    if "ages" in study:
        options["initial_age"] = "start"
    if "occasion_covariates" in study:
        options["occasion_covariates"] = {"rain": np.repeat(RAIN, study.visits).tolist()}
    if "unknown_states" in study:
        options["unknown"] = {"state": "U"}
    if "varying_covariates" in study:
        fed = np.repeat(lives.fed, study.visits, axis=1)
        animals = animals.assign(**{f"fed{i + 1}": column for i, column in enumerate(fed.T)})
    reader = bcr.read_states if study.has_states else bcr.read_live_dead if study.has_deaths else None
    reader = reader or catalog.MODELS[study.model].reader
    if "dated_rows" in study:
        deaths = {"dead_rows": {"status": "dead"}} if study.has_deaths else {}
        return reader(_dated_rows(study, lives, animals), occasion="week", **options, **deaths)
    if study.model == "misread":
        counts = pd.DataFrame(lives.records, columns=(2001 + study.elapsed).astype(int).astype(str))
        return reader(pd.concat([animals, counts], axis=1).rename_axis("id").reset_index(), **options)
    within = np.zeros((PERIODS, study.visits))
    within[:-1, -1] = study.intervals
    options["intervals"] = within.ravel()[:-1].tolist()
    if "m_array" in study:
        unsampled = (1 + np.flatnonzero((lives.records == ".").all(axis=0))).tolist()
        return reader(_m_array(study, lives, animals), unsampled=unsampled, **options)
    histories = [("," if study.has_tags else "").join(row) for row in lives.records]
    table = animals.assign(ch=histories, sign=np.where(lives.animals["lost"], -1, 1))
    tally = table.value_counts().reset_index(name="freq")
    return reader(tally.assign(freq=tally["freq"] * tally.pop("sign")), **options)


def _dated_rows(study, lives, animals):
    """A round takes three days. The dead are found on it if they carry radios, and else in the days after the last."""
    row, j = np.nonzero(~np.isin(lives.records, ["0", "."]))
    code = lives.records[row, j]
    is_between = (code == "2") & (study.model != "known_fate")
    day = 7 * study.elapsed[j - is_between] + row % 3 + 4 * is_between
    table = animals.iloc[row].assign(id=row + 1, date=_MONDAY + pd.to_timedelta(day, unit="D"))
    table["lost"] = 1 * (lives.animals["lost"].to_numpy()[row] & (np.diff(row, append=-1) != 0))
    if study.has_deaths:
        table["status"] = np.where(code == "2", "dead", "alive")
    return table.assign(state=code) if study.has_states else table


def _m_array(study, lives, animals):
    row, j = np.nonzero(~np.isin(lives.records, ["0", "."]))
    is_last, state = np.diff(row, append=-1) != 0, lives.records[row, j].astype(str)
    following = np.roll(j + 1, -1).astype(str)
    columns, keys = [str(i) for i in range(2, PERIODS + 1)], [*animals, "release"]
    if study.has_states:
        following = np.char.add(np.char.add(following, " "), np.roll(state, -1))
        columns, keys = [f"{i} {name}" for i in columns for name in "AB"], [*keys, "state"]
    releases = animals.iloc[row].assign(
        release=j + 1, state=state, next=np.where(is_last, "never", following)
    )
    releases = releases[(j < PERIODS - 1) & ~(is_last & lives.animals["lost"].to_numpy()[row])]
    counts = releases.groupby(keys)["next"].value_counts().unstack(fill_value=0)
    return counts.reindex(columns=columns, fill_value=0).assign(released=counts.sum(axis=1)).reset_index()


def period_labels(study, data):
    """What the model calls each period."""
    return list(range(1, PERIODS + 1)) if study.model == "robust" else list(data.occasions)


def make_model(study, data):
    rate, is_multistate = main_rate(study), study.model == "multistate"
    terms = ["state"] * is_multistate + [term for switch, term in _TERMS.items() if switch in study]
    options = {}
    if "definition" in study:
        options["define"] = {"wet": "Time > 0.5 & Time < 3.5"}
        terms = ["0", "site:wet" if "groups" in study else "wet", *(term for term in terms if term != "site")]
    formulas = {rate: terms}
    if study.model not in ("recovery", "known_fate", "misread"):
        formulas["p"] = terms if rate == "p" else ["state"] * is_multistate + ["site"] * ("groups" in study)
    if "trap_response" in study:
        formulas["p"].append("seen_before" if study.model == "cjs" else "caught_before")
    if "fixed" in study:
        options["fixed"] = {f"{rate}[time={period_labels(study, data)[FIXED]}]": FIXED_VALUE}
    by_switch = {
        "classes": {"classes": 2},
        "recycling": {"recycling": True},
        "random_emigration": {"emigration": "random"},
        "uneven_reads": {"reads": "negative_binomial"},
        "flat_entry": {"entry_prior": "flat"},
        "own_prior": {"priors": {rate: bcr.Prior("Beta", alpha=2, beta=2)}},
    }
    for switch in study.on & set(by_switch):
        options |= by_switch[switch]
    if study.model == "tag_loss":
        options |= {"permanent": "brand" if "untagged" in study else None, "dependent": "dependence" in study}
    if study.model == "ret":
        options["max_return"] = 2
    formulas = {name: "~ " + (" + ".join(parts) or "1") for name, parts in formulas.items()}
    return catalog.MODELS[study.model].model(data, **formulas, **options)
