"""Follows each fish down a river and past a trap, and each read of an observer. It shares no code with bayescr."""

import numpy as np
import pandas as pd

STRATA, RUN, MARKS = 12, 150_000, 1500
DELAYS, AVAILABLE, CLIPPED, RELEASED_AFTER = [0.6, 0.3, 0.1], 0.7, 0.4, 4
ERROR_SLOPE = -0.6


def simulate_river(study, seed):
    """The table that a crew would keep, and a table of the fish that passed by year, stratum and kind."""
    rng = np.random.default_rng(seed)
    years = range(2001, 2005 if "years" in study else 2002)
    counts, passed = zip(*(_season(study, year, years, rng) for year in years), strict=True)
    return pd.concat(counts), pd.concat(passed)


def _season(study, year, years, rng):
    week, flow = np.arange(1, STRATA + 1), rng.normal(size=STRATA)
    linear = -1.6 + 0.4 * flow * ("stratum_covariates" in study)
    p = 1 / (1 + np.exp(-linear - rng.normal(0, 0.1, STRATA) * (study.model != "m_ps")))
    effort = np.where(np.isin(week, [3, 6, 9]) & ("part_days" in study), 0.5, 1.0)
    effort[(week == 11) & (year == years[-1]) & ("unfished" in study)] = 0
    has_no_marks = (np.isin(week, [5, 6]) & ("unmarked" in study)) | (year == 2001 and "empty_years" in study)
    marked = np.where(has_no_marks | (effort == 0), 0, MARKS)
    table = pd.DataFrame({"year": year, "week": week, "flow": flow, "marked": marked})
    if "part_days" in study:
        table = table.assign(effort=effort, effort_on_marks=np.where(effort > 0, effort, 1))

    released = np.repeat(week - 1, marked)
    lag = rng.choice(3, len(released), p=DELAYS) * ("delays" in study)
    goes_on = rng.random(len(released)) < (AVAILABLE if "fall_back" in study else 1)
    is_back = goes_on & (rng.random(len(released)) < np.append(p * effort, [0, 0])[released + lag])
    for name, wait in (
        {f"recaptured_lag{i}": i for i in range(3)}.items() if "delays" in study else [("recaptured", 0)]
    ):
        table[name] = np.bincount(released[is_back & (lag == wait)], minlength=STRATA)

    fish = _run(study, rng)
    caught = fish[rng.random(len(fish)) < (p * effort)[fish["week"] - 1]]
    for column in fish["column"].unique():
        catch = np.bincount(caught["week"][caught["column"] == column] - 1, minlength=STRATA)
        table[column] = np.where(effort > 0, catch, np.nan)
    return table, fish.value_counts(["week", "kind"]).reset_index(name="fish").assign(year=year)


def _run(study, rng):
    """A row for each unmarked fish: its week, its kind, and the column that it is counted in if it is caught."""
    week = np.arange(1, STRATA + 1)
    kinds = (
        {"fry": 5, "smolt": 8}
        if "kinds" in study
        else {"wild": 6, "hatchery": 8}
        if "clips" in study
        else {"all": 6}
    )
    parts = []
    for kind, peak in kinds.items():
        weights = np.exp(-((week - peak) ** 2) / 24 + rng.normal(0, 0.15, STRATA))
        weights *= (week > RELEASED_AFTER) | (kind != "hatchery")
        parts.append(pd.DataFrame({"week": rng.choice(week, RUN, p=weights / weights.sum()), "kind": kind}))
    fish = pd.concat(parts, ignore_index=True)
    if "clips" in study:
        is_clipped = (fish["kind"] == "hatchery") & (rng.random(len(fish)) < CLIPPED)
        return fish.assign(column=np.where(is_clipped, "clipped", "unclipped"))
    return fish.assign(column=fish["kind"] if "kinds" in study else "unmarked")


def simulate_reads(study, seed):
    """A log of reads, in which a misread gives the code that was withheld, and the table of marks."""
    rng = np.random.default_rng(seed)
    years = [2002, 2004, 2005] if {"unsampled", "unequal_intervals"} & study.on else [2002, 2003, 2004]
    marks = pd.DataFrame({"flag": [f"F{i}" for i in range(300)], "year": 2001})
    if "groups" in study:
        marks["sex"] = rng.choice(["F", "M"], len(marks))
    totals = np.exp(rng.uniform(3, 6.5, 250)).astype(int)
    error = 1 / (1 + np.exp(-ERROR_SLOPE * np.log(totals)))
    observer = np.repeat(np.arange(len(totals)), totals)
    is_wrong = rng.random(len(observer)) < rng.beta(100 * error, 100 * (1 - error))[observer]
    flags = np.where(is_wrong, "NONE1", rng.choice(marks["flag"], len(observer)))
    log = pd.DataFrame({"flag": flags, "year": rng.choice(years, len(observer)), "observer": observer})
    if "unequal_intervals" in study:  # Months that are named, and not numbered, leave a gap with no occasion.
        log, marks = (
            table.assign(year=[f"2001-{x - 2000:02}" for x in table["year"]]) for table in (log, marks)
        )
    return log, marks, float(np.median(np.bincount(observer, is_wrong) / totals))
