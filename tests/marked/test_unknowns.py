"""States, sexes and classes that are not known, against enumeration and published maxima."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import assert_converged, history_log_probabilities, maximum_likelihood, somewhere
from scipy.special import expit, logit

import bayescr as bcr
from bayescr.inference.presenting.prior_checks import priors_and_posteriors


def strings(codes, k):
    return ["".join(x) for x in itertools.product(codes, repeat=k) if set(x) != {"0"}]


def chances(model, seed=1):
    draw = somewhere(model, seed)
    values = {name: x.to_numpy()[0, 0] for name, x in draw.items()}
    return model.data.to_frame().assign(chance=np.exp(history_log_probabilities(model, draw))), values


def cjs(history, phi, p):
    """By listing each year of death. `p` takes whether the animal was seen just before."""
    seen, total = [x == "1" for x in history.lstrip("0")], 0
    for years in range(len(seen)):
        if not any(seen[years + 1 :]):
            chance = phi**years * (1 if years == len(seen) - 1 else 1 - phi)
            for before, now in itertools.pairwise(seen[: years + 1]):
                chance *= p(before) if now else 1 - p(before)
            total += chance
    return total


def test_unknown_sex_with_hidden_classes_and_trap_response_matches_enumeration():
    rows = pd.DataFrame(itertools.product(strings("01", 4), ["F", "M", "U"]), columns=["ch", "sex"])
    data = bcr.read_histories(rows, unknown={"sex": "U"})
    table, x = chances(bcr.CJS(data, phi="~ sex", p="~ seen_before", classes=2))
    for row in table.itertuples():
        expected = sum(
            x["level_share"][level]
            * weight
            * cjs(row.ch, x["phi"][level], lambda before, gap=gap: expit(logit(x["p"][int(before)]) + gap))
            for level, sex in enumerate("FM")
            for weight, gap in [(1 - x["share"], 0), (x["share"], x["gap"])]
            if row.sex in ("", sex)
        )
        assert row.chance == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("codes", ["0ABU", "0AB"])
def test_unknown_states_and_sexes_match_enumeration(codes):
    rows = pd.DataFrame(itertools.product(strings(codes, 3), ["F", "M", ""]), columns=["ch", "sex"])
    data = bcr.read_states(rows, unknown={"state": "U"} if "U" in codes else None)
    table, x = chances(bcr.Multistate(data, phi="~ sex + state"))
    phi, psi, assigned = x["phi"].reshape(2, 2), x["psi"].reshape(2, 2), x.get("assigned", [1, 1])

    def recorded(code, state):
        return {"AB"[state]: assigned[state], "U": 1 - assigned[state]}.get(code, 0)

    def shares(name, trait):
        odds = x[f"{name}_at_mean"] * np.exp([0, x[f"{name}_slope"].item() * trait])
        return odds / odds.sum()

    def at_first(state, level):
        """The sexes may start in different states. Half of the animals here have each sex, and each first state."""
        if "U" in codes:
            return x["level_share"][level] * shares("first_state", level - 0.5)[state]
        return shares("level_share", state - 0.5)[level]

    def along(history, states, level):
        chance = at_first(states[0], level) * recorded(history[0], states[0])
        for code, (a, b) in zip(history[1:], itertools.pairwise(states), strict=True):
            if 2 in (a, b):
                chance *= (code == "0") * (b == 2) * (1 if a == 2 else 1 - phi[level, a])
            else:
                seen = 1 - x["p"][b] if code == "0" else x["p"][b] * recorded(code, b)
                chance *= phi[level, a] * psi[a, b] * seen
        return chance

    for row in table.itertuples():
        history = row.ch.lstrip("0")
        expected = sum(
            along(history, states, level)
            for level, sex in enumerate("FM")
            for states in itertools.product(range(2), *[range(3)] * (len(history) - 1))
            if row.sex in ("", sex)
        )
        assert row.chance == pytest.approx(expected, rel=1e-10)


def test_the_robust_design_with_classes_and_trap_response_matches_enumeration():
    data = bcr.read_histories(strings("01", 6))
    table, x = chances(bcr.RobustDesign(data, visits=[2, 2, 2], p="~ caught_before", classes=2))
    phi, leave, stay = x["phi"], x["leave"], x["stay_away"]
    move = [[phi * (1 - leave), phi * leave, 1 - phi], [phi * (1 - stay), phi * stay, 1 - phi], [0, 0, 1]]

    def if_present(visits):
        total = 0
        for weight, gap in [(1 - x["share"], 0), (x["share"], x["gap"])]:
            p = expit(logit(x["p"][[0, int(visits[0])]]) + gap)
            total += weight * np.prod(
                [rate if v == "1" else 1 - rate for rate, v in zip(p, visits, strict=True)]
            )
        return total

    for row in table.itertuples():
        first, *later = itertools.dropwhile(
            lambda visits: visits == "00", (row.ch[i : i + 2] for i in (0, 2, 4))
        )
        total = 0
        for states in itertools.product(range(3), repeat=len(later)):
            chance = np.prod([move[a][b] for a, b in itertools.pairwise((0, *states))])
            total += chance * np.prod(
                [v == "00" if s else if_present(v) for s, v in zip(states, later, strict=True)]
            )
        assert row.chance == pytest.approx(total * if_present(first) / (1 - if_present("00")), rel=1e-10)


def test_a_trap_response_in_the_robust_design_mends_abundance():
    closed = [
        bcr.simulate_closed(N=600, occasions=5, p=0.3, trap_response=1.5, seed=i)[0].matrix() for i in (1, 2)
    ]
    both = min(map(len, closed)) // 2
    y = np.block([[closed[0][::2][:both], closed[1][::2][:both]]])
    alone = [
        np.hstack([closed[0][1::2], 0 * closed[0][1::2]]),
        np.hstack([0 * closed[1][1::2], closed[1][1::2]]),
    ]
    data = bcr.read_histories(np.vstack([y, *alone]))
    sizes = [
        bcr.RobustDesign(data, visits=[5, 5], emigration="none", p=p).fit(seed=1).summary().loc["N[1]"]
        for p in ["~ 1", "~ caught_before"]
    ]
    assert sizes[0]["upper"] < 550
    assert sizes[1]["lower"] < 600 < sizes[1]["upper"]


@pytest.mark.long
def test_shearwaters(shared):
    model = bcr.Multistate(bcr.read_states(shared / "data/states/titis.csv", unknown={"state": 3}))
    deviance, best = maximum_likelihood(model)
    assert deviance == pytest.approx(7064.669, abs=0.01)
    found = [*best["phi"], *best["psi"][1:3], *best["p"], *best["assigned"], best["first_state"][0]]
    np.testing.assert_allclose(
        found, [0.814, 0.837, 0.219, 0.226, 0.565, 0.598, 0.188, 0.738, 0.704], atol=1e-3
    )
    assert_converged(model.fit(seed=1))


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_finches_have_two_modes(seed, shared):
    data = bcr.read_states(shared / "data/states/finches.txt", unknown={"state": 3})
    assert sum("modes" in text for text in bcr.Multistate(data).fit(seed=seed, draws=300).warnings) == 1


@pytest.mark.long
@pytest.mark.parametrize(("name", "options"), [("sex_blank", {}), ("sex_unknown", {"unknown": {"sex": "U"}})])
def test_unsexed_birds_are_summed_over(name, options, shared):
    data = bcr.read_histories(shared / f"cases/encounters/{name}.csv", **options)
    deviance, best = maximum_likelihood(model := bcr.CJS(data, phi="~ sex"))
    assert deviance == pytest.approx(2856.437, abs=0.01)
    np.testing.assert_allclose(
        [*best["phi"], best["p"], best["level_share"][0]], [0.734, 0.706, 0.609, 0.475], atol=1e-3
    )
    fit = model.fit(seed=1)
    assert_converged(fit)
    assert "sex is not known, so they were summed over its levels. That assumes" in fit.answer


def test_models_with_and_without_an_unknown_factor_are_scored_alike(shared):
    data = bcr.read_histories(shared / "cases/encounters/sex_blank.csv")
    fits = {formula: bcr.CJS(data, phi=formula).fit(seed=1, draws=300) for formula in ["~ 1", "~ sex"]}
    assert bcr.compare(fits).summary()["elpd_diff"].max() < 2


def test_a_code_for_unknown_is_not_quietly_a_level_or_a_state(shared):
    assert "--unknown sex=U" in bcr.read_histories(shared / "cases/encounters/sex_unknown.csv").warnings[0]
    assert "--unknown state=U" in bcr.read_states(strings("0ABU", 3)).warnings[0]


def test_a_model_that_cannot_sum_says_what_dropping_does(shared):
    with pytest.raises(bcr.InputError, match="biases survival"):
        bcr.JollySeber(bcr.read_histories(shared / "cases/encounters/sex_blank.csv"), phi="~ sex")


def test_blank_states_in_a_table_of_encounters():
    rows = pd.DataFrame({"id": list("aabbcc"), "year": [1, 2] * 3, "state": ["A", "", "B", "A", "", "B"]})
    assert bcr.read_states(rows, unknown={"state": ""}).matrix().tolist() == [[1, 3], [2, 1], [3, 2]]


@pytest.mark.parametrize("states", [None, ["A", "B"]])
def test_a_state_that_is_never_known(states):
    with pytest.raises(bcr.InputError, match=r"(never|ever) known.*row 2"):
        bcr.read_states(["AA0", "AU0"], unknown={"state": "U"}, states=states)


def test_a_weak_term_of_an_interaction_is_named_as_in_the_summary():
    fit = bcr.Multistate(bcr.simulate_states(marked=6, occasions=3, seed=1)[0]).fit(seed=1, draws=200)
    rows = [row for *_, rows, _ in priors_and_posteriors(fit, ["psi:state:to"]) for row in rows]
    assert rows == ["psi:state[A]:to[B]", "psi:state[B]:to[A]"]
    assert set(rows) <= set(fit.summary().index)
