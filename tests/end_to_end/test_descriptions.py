"""Two descriptions of one study give one answer: in the summary, the tables, `predict` and the headline.

Fits are Laplace approximations with one seed, so that the same model gives the very same draws.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.studies.field_records import daily_log

K = 6
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")
VISITS = {"visits": [2] * 6}
READS = {"years": K, "marked": 40, "p": 0.9, "error": 0.1, "process": "poisson"}
SIX = {"occasions": K}
MARKED = {
    "cjs": (bcr.CJS, bcr.read_histories, bcr.simulate_cjs, SIX, {}),
    "closed": (bcr.Closed, bcr.read_histories, bcr.simulate_closed, SIX, {}),
    "js": (bcr.JollySeber, bcr.read_histories, bcr.simulate_js, SIX, {}),
    "jstl": (bcr.JSTL, bcr.read_tag_histories, bcr.simulate_jstl, SIX, {}),
    "ret": (bcr.RET, bcr.read_histories, bcr.simulate_ret, SIX | {"tau": (0.5, 0.5)}, {"max_return": 2}),
    "multistate": (bcr.Multistate, bcr.read_states, bcr.simulate_states, SIX, {}),
    "robust": (
        bcr.RobustDesign,
        bcr.read_histories,
        bcr.simulate_robust,
        VISITS,
        VISITS | {"emigration": "random"},
    ),
    "tag_loss": (bcr.TagLoss, bcr.read_tag_histories, bcr.simulate_tag_loss, SIX, {"permanent": "permanent"}),
    "misread": (bcr.MisreadCJS, bcr.read_sightings, bcr.simulate_sightings, READS, {}),
}
"""Each model, its reader and simulator, and the options of the last and the first."""
OF_ANIMALS = ["cjs", "closed", "multistate", "robust", "tag_loss", "misread"]
"""The models that take covariates of animals."""


def records(name):
    """Two sexes, with a mass for each row."""
    _, _, simulate, design, _ = MARKED[name]
    parts = [simulate(seed=i, **design)[0].to_frame().assign(sex=sex) for i, sex in enumerate("fm")]
    frame = pd.concat(parts, ignore_index=True).drop(columns=["id", "mark"], errors="ignore")
    return frame.assign(mass=np.random.default_rng(1).integers(15, 26, len(frame)))


def fitted(name, frame, reading=None, **options):
    model, read, *_, own = MARKED[name]
    return model(read(frame, groups=["sex"], **reading or {}), **own | options).fit(
        method="laplace", seed=1, draws=100
    )


def views(fit, predictions=()):
    """Every table of estimates. Coefficients are named by their terms, so their labels are dropped."""
    tables = {name: fit.table(name) for name in fit.model.results.tables() if name != "histories"}
    tables = {name: table.drop(columns=table.filter(like="date").columns) for name, table in tables.items()}
    estimates = fit.summary()[
        ["median", "lower", "upper", "mean", "sd"]
    ]  # Rounding can reorder R-hat's ranks.
    tables["summary"] = estimates.rename(index=lambda row: re.sub(r"^(\w+):.*", r"\1:", row))
    if "coefficients" in tables:
        tables["coefficients"] = tables["coefficients"].reset_index(drop=True)
    return tables | {f"{rate} over {over}": fit.predict(rate, over) for rate, over in predictions}


def assert_same(one, other, predictions=()):
    first, second = views(one, predictions), views(other, predictions)
    assert list(first) == list(second)
    for name, table in first.items():
        pd.testing.assert_frame_equal(table, second[name], rtol=1e-4, atol=1e-6, obj=name)
    assert NUMBER.sub("#", one.answer) == NUMBER.sub("#", other.answer)
    numbers = ([float(x.replace(",", "")) for x in NUMBER.findall(fit.answer)] for fit in (one, other))
    np.testing.assert_allclose(*numbers, rtol=1e-4)


def rates_of(name):
    return {"closed": ["p"], "misread": ["phi", "reading_rate"]}.get(name, ["phi", "p"])


@pytest.mark.long
@pytest.mark.parametrize("name", MARKED)
def test_a_curve_in_time_defined_or_inline(name):
    """Time starts at another occasion in p than in phi, and `scale` learns from each rate's own."""
    frame, rates = records(name), rates_of(name)
    defined = fitted(
        name, frame, define={"z": "scale(Time)", "z2": "z^2"}, **dict.fromkeys(rates, "~ z + z2")
    )
    inline = fitted(name, frame, **dict.fromkeys(rates, "~ scale(Time) + I(scale(Time)^2)"))
    assert_same(defined, inline, [(rate, "Time") for rate in rates])


@pytest.mark.long
@pytest.mark.parametrize("name", OF_ANIMALS)
def test_functions_of_a_covariate_defined_or_inline(name):
    frame, rate = records(name), rates_of(name)[0]
    define = {"logged": "log(mass)", "big": "mass > 22"}
    defined = fitted(name, frame, define=define, **{rate: "~ sex + logged + big"})
    assert_same(defined, fitted(name, frame, **{rate: "~ sex + log(mass) + I(mass > 22)"}), [(rate, "mass")])


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "rate", "expression"),
    [
        ("cjs", "p", "Time >= 3"),
        ("cjs", "p", "seen_before == 1 & first_interval == 0"),
        ("cjs", "phi", "mass > 20"),
        ("multistate", "phi", "state == 'A' & Age > 0"),
        ("multistate", "psi", "to == 'B' & Time > 1"),
        ("closed", "p", "caught_before == 1 & sex == 'f'"),
        ("tag_loss", "loss", "tag == 'first' & Age == 0"),
        ("jstl", "retention", "Age == 0"),
        ("robust", "p", "visit == 2"),
    ],
)
def test_a_class_defined_or_inline(name, rate, expression):
    """A defined class has a row of its own, where the inline one has a row for each value of its variables."""
    frame, reading = records(name), {"which_tag": True} if name == "tag_loss" else {}
    defined = fitted(name, frame, reading, define={"x": expression}, **{rate: "~ x"})
    inline = fitted(name, frame, reading, **{rate: f"~ I({expression})"})
    np.testing.assert_allclose(defined.table("coefficients"), inline.table("coefficients"), atol=1e-3)
    assert [check.ok for check in defined.check()] == [check.ok for check in inline.check()]


def test_a_definition_cannot_bring_in_what_a_formula_may_not_use():
    for name, rate in [("closed", "p"), ("robust", "p"), ("js", "phi")]:
        with pytest.raises(bcr.InputError, match="'new' is defined from Age"):
            fitted(name, records(name), define={"new": "Age == 0"}, **{rate: "~ new"})


def test_a_definition_may_name_an_occasion_that_only_one_rate_has():
    fit = fitted("cjs", records("cjs"), define={"wet": "time %in% c(1, 3, 6)"}, phi="~ wet", p="~ wet")
    assert {"phi[wet=1]", "p[wet=1]"} <= set(fit.summary().index)
    with pytest.raises(bcr.InputError, match="no level '7'"):
        fitted("cjs", records("cjs"), define={"wet": "time %in% c(1, 7)"}, phi="~ wet")


@pytest.mark.long
@pytest.mark.parametrize("name", MARKED)
def test_groups_in_another_order(name):
    frame, rate = records(name), rates_of(name)[0]
    fits = [fitted(name, rows, **{rate: "~ sex * Time"}) for rows in (frame, frame.iloc[::-1])]
    assert_same(*fits, [(rate, "Time")])
    assert re.search("sex [fm]", fits[0].answer)


@pytest.mark.long
@pytest.mark.parametrize("name", MARKED)
def test_occasions_under_other_labels(name):
    frame, rate = records(name), rates_of(name)[0]
    if name == "misread":
        fits = [frame, frame.rename(columns=lambda x: str(int(x) - 30) if str(x).isdigit() else x)]
        fits = [fitted(name, rows, **{rate: "~ Time"}) for rows in fits]
    else:
        fits = [fitted(name, frame, {"first_occasion": year}, **{rate: "~ Time"}) for year in (2001, 1971)]
    first, second = (views(fit, [(rate, "Time")]) for fit in fits)
    for table in first:
        np.testing.assert_allclose(
            first[table].to_numpy(float), second[table].to_numpy(float), rtol=1e-4, err_msg=table
        )
    assert re.sub(r"\(200\d", lambda year: f"({int(year[0][1:]) - 30}", fits[0].answer) == fits[1].answer


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in MARKED if name != "closed"])
def test_per_year_or_per_month(name):
    """The priors are uniform on each unit's own rate, so the answers are close and not the same."""
    frame, intervals = records(name), 11 if name == "robust" else K - 1
    if name == "misread":  # Its intervals are the gaps between its columns' labels.
        labels = {n: lambda x, n=n: str(n * (int(x) - 2000)) if str(x).isdigit() else x for n in (1, 12)}
        yearly, monthly = (fitted(name, frame.rename(columns=labels[n]), phi="~ Time") for n in (1, 12))
    else:
        yearly, monthly = (fitted(name, frame, {"intervals": [n] * intervals}, phi="~ Time") for n in (1, 12))
    sd = yearly.summary()["sd"]
    for found in (
        lambda fit, n: fit.table("survival"),
        lambda fit, n: fit.predict("phi", "Time", [0, 2 * n]),
    ):
        np.testing.assert_allclose(
            found(monthly, 12)["median"] ** 12, found(yearly, 1)["median"], atol=sd["phi:Time"] / 2
        )
    for row in {"p", "N", "N[2]", "accuracy", "psi[A,B]"} & set(sd.index):
        assert monthly.summary().loc[row, "median"] == pytest.approx(
            yearly.summary().loc[row, "median"], abs=sd[row] / 2
        )
    assert "survival per unit of time" in monthly.answer
    assert "survival per" not in yearly.answer


TRAP = [bcr.Pooled, bcr.WithinYear, bcr.Spline, bcr.Multiyear, bcr.Autoregressive]


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(1)
    return daily_log(*bcr.simulate_trap(years=2, strata=8, unfished=["2002:4"], seed=rng), rng)


def by_week(log):
    """What a crew would add up. Marks that were due back on a lost day are left out."""
    days = log.set_index(pd.to_datetime(log["date"])).asfreq("D").fillna({"hours_fished": 0})
    share = days["hours_fished"] / 24
    due = days["marked"].shift(1).fillna(0) * (share > 0)
    sums = days[["recaptured", "unmarked", "hours_fished"]].assign(marked=due, met=due * share)
    sums = sums[sums.index.day_of_year <= 56]
    weeks = sums.groupby([sums.index.year, (sums.index.day_of_year - 1) // 7 + 1]).sum(min_count=1)
    weeks["effort_on_marks"] = (weeks.pop("met") / weeks["marked"].where(weeks["marked"] > 0)).astype(float)
    return weeks.rename_axis(["year", "week"]).reset_index()


@pytest.mark.long
@pytest.mark.parametrize("model", TRAP)
def test_by_day_or_by_week_and_in_hours_or_in_shares(model, log):
    def fit(frame, **reading):
        """Sums in another order differ in their last bit, and a sampler's path can magnify that without limit."""
        data = bcr.read_trap(frame, **reading)
        data = replace(data, effort=data.effort.round(12), exposure=data.exposure.round(12))
        return model(data, partial_effort=True).fit(seed=1, draws=20, tune=20, chains=2)

    in_hours, weeks = fit(log, lag=1), by_week(log)
    shares = log.assign(effort=log["hours_fished"] / 24).drop(columns="hours_fished")
    assert_same(in_hours, fit(shares, lag=1))
    weekly = fit(weeks)
    assert_same(in_hours, weekly)
    assert_same(weekly, fit(in_hours.model.data.to_frame()))


@pytest.mark.long
@pytest.mark.parametrize("model", TRAP)
def test_strata_and_years_under_other_numbers(model, log):
    weeks = by_week(log)
    fits = [
        model(bcr.read_trap(frame), partial_effort=True).fit(seed=1, draws=20, tune=20, chains=2)
        for frame in (weeks, weeks.assign(week=weeks["week"] + 20, year=weeks["year"] - 10).iloc[::-1])
    ]
    for view in (lambda fit: fit.summary(), lambda fit: fit.table("totals"), lambda fit: fit.table("strata")):
        np.testing.assert_allclose(*(view(fit).to_numpy(float, na_value=np.nan) for fit in fits))
    np.testing.assert_array_equal(fits[0].table("timing") + 20, fits[1].table("timing"))
    assert fits[0].answer.replace("2001", "1991").replace("2002", "1992") == fits[1].answer
