"""The public distributions, against sums over every path that an animal could have taken."""

import itertools

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from helpers import PLAIN, assert_matches_pytensor
from scipy import stats

import bayescr as bcr
from bayescr.inference import compat
from bayescr.inference.engine.tracing import evaluate_constants

K = 4
RNG = np.random.default_rng(1)
PHI, P, R = RNG.uniform(0.4, 0.9, (3, K - 1))
TAU = np.array([0.3, 0.5, 0.2])
INITIAL, TRANSITION, EMISSION = RNG.dirichlet([1] * 3), *RNG.dirichlet([1] * 3, (2, K - 1, 3))
PARAMETERS = {
    "CJS": [PHI, P],
    "JSTL": [PHI, P, R],
    "RET": [PHI, P, TAU],
    "HiddenMarkov": [INITIAL, TRANSITION, EMISSION],
}
TOP = {"CJS": 1, "JSTL": 2, "RET": 1, "HiddenMarkov": 2}


def as_states(name, j, first_event):
    """The chances of the states at release, of their changes in interval j, and of the events at its end."""
    phi, p, r = PHI[j], P[j], R[j]
    if name == "CJS":  # Dead, alive.
        return [0, 1], [[1, 0], [1 - phi, phi]], [[1, 0], [1 - p, p]]
    if name == "JSTL":  # Dead or untagged, one tag, two.
        kept = phi * stats.binom.pmf([0, 1, 2], np.arange(3)[:, None], r) + [1 - phi, 0, 0]
        return np.eye(3)[first_event], kept, [[1, 0, 0], [1 - p, p, 0], [1 - p, 0, p]]
    if name == "RET":  # Dead, breeding, one year to wait, two.
        moves = [[1, 0, 0, 0], [1 - phi, *phi * TAU], [1 - phi, phi, 0, 0], [1 - phi, 0, phi, 0]]
        return [0, 1, 0, 0], moves, [[1, 0], [1 - p, p], [1, 0], [1, 0]]
    return INITIAL, TRANSITION[j], EMISSION[j]


def by_enumeration(name, history):
    first = int(np.argmax(np.array(history) > 0))
    initial, total = as_states(name, 0, history[first])[0], 0
    steps = [as_states(name, j, history[first])[1:] for j in range(first, K - 1)]
    for path in itertools.product(range(len(initial)), repeat=K - first):
        chance = initial[path[0]]
        for (moves, events), before, after, event in zip(
            steps, path, path[1:], history[first + 1 :], strict=False
        ):
            chance *= moves[before][after] * (1 if event < 0 else events[after][event])
        total += chance
    return total


def possible_histories(name, lowest=0):
    every = (y for y in itertools.product(range(lowest, TOP[name] + 1), repeat=K) if max(y) > 0)
    return np.array([y for y in every if by_enumeration(name, y) > 0])


def distribution(name, y, parameters=None):
    return getattr(bcr.dist, name).dist(*parameters or PARAMETERS[name], releases=y)


@pytest.mark.parametrize("name", PARAMETERS)
def test_every_history_matches_enumeration(name):
    y = possible_histories(name, lowest=-1)
    expected = np.log([by_enumeration(name, history) for history in y])
    by_animal = [np.broadcast_to(x, (len(y), *x.shape)) for x in PARAMETERS[name]]
    for parameters in (PARAMETERS[name], by_animal):
        log_likelihood = pm.logp(distribution(name, np.where(y < 0, np.nan, y), parameters), y)
        for found in (log_likelihood.eval(mode=PLAIN), *evaluate_constants([log_likelihood])):
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", PARAMETERS)
def test_draws_match_the_probabilities(name):
    releases = np.array([[TOP[name], 0, 0, 0], [0, 1, 0, 0], [1, 0, -1, 0]])
    draws = evaluate_constants(
        [distribution(name, np.tile(releases, (20_000, 1)))], np.random.default_rng(1)
    )[0]
    for i, release in enumerate(releases):
        histories, counts = np.unique(draws[i::3], axis=0, return_counts=True)
        assert np.all(histories[:, release != 0] == release[release != 0])
        chances = np.array([by_enumeration(name, history) for history in histories])
        assert chances.sum() == pytest.approx(1)
        assert stats.chisquare(counts, 20_000 * chances).pvalue > 0.001


def model_of(name, y, as_data=False):
    with pm.Model(coords={"animal": range(len(y)), "occasion": range(2001, 2001 + K)}) as model:
        model.add_coord("interval", range(K - 1))
        phi, p = pm.Beta("phi", 2, 2, dims="interval"), pm.Beta("p", 2, 2)
        parameters = {
            "CJS": lambda: [phi, p],
            "JSTL": lambda: [phi, p, pm.Beta("retention", 2, 2)],
            "RET": lambda: [phi, p, pm.Dirichlet("tau", [2, 2])],
            "HiddenMarkov": lambda: [
                [1, 0],
                [[phi[0], 1 - phi[0]], [0, 1]],
                [[1 - p, p / 2, p / 2], [1, 0, 0]],
            ],
        }[name]()
        y = pm.Data("histories", y, dims=("animal", "occasion")) if as_data else y
        getattr(bcr.dist, name)("y", *parameters, observed=y, dims=("animal", "occasion"))
    return model


@pytest.mark.parametrize("name", PARAMETERS)
@pytest.mark.parametrize("as_data", [False, True])
def test_the_engine_gives_pytensors_density_and_gradient(name, as_data):
    assert_matches_pytensor(lambda: model_of(name, possible_histories(name, lowest=-1)[::5], as_data))


@pytest.mark.parametrize("name", PARAMETERS)
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_the_usual_workflow_of_pymc(name, compiler):
    y = possible_histories(name)
    y = y[y[:, :-1].any(axis=1)]  # ArviZ 1 refuses a log-likelihood that is always 0.
    with model_of(name, y):
        prior = pm.sample_prior_predictive(20, random_seed=1)
        idata = pm.sample(
            200, tune=200, chains=2, cores=1, random_seed=1, progressbar=False, nuts_sampler="pymc"
        )
        ours = bcr.sample(seed=1, draws=500)
        pm.compute_log_likelihood(idata, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    assert prior.prior_predictive["y"].dims == ("chain", "draw", "animal", "occasion")
    assert np.all((predicted.posterior_predictive["y"] > 0).argmax("occasion") == (y > 0).argmax(axis=1))
    assert idata.log_likelihood["y"].dims == ("chain", "draw", "animal")
    loo = az.loo(idata, pointwise=True)
    assert np.isfinite(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i).sum() == len(y)
    assert float(ours.posterior["p"].mean()) == pytest.approx(float(idata.posterior["p"].mean()), abs=0.03)
    for group in ("posterior", "observed_data"):
        found, usual = (compat.group(x, group) for x in (ours, idata))
        assert {k: x.dims for k, x in found.items()} == {k: x.dims for k, x in usual.items()}


def test_new_data_can_have_other_animals():
    y = possible_histories("CJS")
    with model_of("CJS", y, as_data=True) as model, pytensor.config.change_flags(mode=PLAIN):
        pm.set_data({"histories": y[:3]}, coords={"animal": range(3)})
        assert pm.draw(model["y"], mode=PLAIN).shape == (3, K)
        assert model.compile_logp(model["y"], sum=False)(model.initial_point())[0].shape == (3,)


def test_a_long_history_does_not_underflow():
    y = np.tile([1, 0], (1, 1000))
    hidden = bcr.dist.HiddenMarkov.dist([1, 0], [[0.9, 0.1], [0, 1]], [[0.5, 0.5], [1, 0]], releases=y)
    found = evaluate_constants([pm.logp(x, y) for x in (hidden, bcr.dist.CJS.dist(0.9, 0.5, releases=y))])
    np.testing.assert_allclose(found, 1998 * np.log(0.45) + np.log(0.55))


def test_the_recursions_are_scans_that_match_enumeration():
    never = np.eye(K, dtype=int)
    found = {
        "CJS": bcr.dist.chi(PHI, P),
        "JSTL": bcr.dist.chi_with_tags(PHI, P, R)[:, 2],
        "RET": bcr.dist.chi_with_returns(PHI, P, TAU),
    }
    for name, chi in found.items():
        assert "Scan" in pytensor.dprint(chi, file="str")
        np.testing.assert_allclose(chi.eval(mode=PLAIN), [by_enumeration(name, TOP[name] * y) for y in never])


@pytest.mark.parametrize(("name", "tau"), [("CJS", [1]), ("RET", TAU)])
def test_first_captures_match_enumeration(name, tau):
    """An animal that enters on one occasion is like one released then, if it is missed then."""
    b, p = np.array([0.4, 0.1, 0.3, 0.2]), np.array([0.35, *P])
    expected = b * p
    for entry, caught in itertools.combinations(range(K), 2):
        history = [int(j in (entry, caught)) if j <= caught else -1 for j in range(K)]
        expected[caught] += b[entry] * (1 - p[entry]) * by_enumeration(name, history)
    np.testing.assert_allclose(bcr.dist.first_capture(b, PHI, p, tau).eval(mode=PLAIN), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: distribution("CJS", [[1, 0, 0, 1], [0, 0, 0, 0]]), r"row 1 .* no capture"),
        (lambda: distribution("CJS", [[1, 0, 0, 2]]), r"row 0 .* above 1"),
        (lambda: distribution("RET", [[1, 0, 0.5, 1]]), r"row 0 .* whole number"),
        (lambda: distribution("JSTL", [[2, 2, 0, 1], [2, 1, 0, 2]]), r"row 1 .* cannot return"),
        (lambda: distribution("HiddenMarkov", [[1, 3, 0, 0]]), r"row 0 .* only 3 columns"),
        (lambda: distribution("CJS", [1, 0, 0, 1]), r"not the shape \(4,\)"),
        (lambda: distribution("CJS", bcr.example("dipper")), r"matrix\(\)"),
        (lambda: distribution("CJS", None), "give `releases`"),
        (lambda: distribution("CJS", np.eye(5)), r"phi has shape \(3,\).*\(animal, interval\) = \(5, 4\)"),
        (lambda: distribution("CJS", np.ones((3, 5))), r"write phi\[:, None\]"),
        (lambda: distribution("RET", np.eye(4), [PHI, P, 0.5]), "tau must be a vector"),
        (
            lambda: distribution("HiddenMarkov", np.eye(4), [[1, 0], TRANSITION, EMISSION]),
            r"initial has shape \(2,\)",
        ),
        (lambda: bcr.dist.chi(0.8, 0.5), "a value for each interval"),
        (lambda: bcr.dist.chi(PHI, [0.5] * K), r"phi has shape \(3,\) and p has shape \(4,\)"),
        (lambda: bcr.dist.first_capture([0.25] * K, PHI, P), r"b has shape \(4,\) and p has shape \(3,\)"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(bcr.InputError, match=message):
        make()


def test_the_matrix_keeps_losses_gaps_and_covariates():
    frame = pd.DataFrame({"ch": ["1.10", "0110", "1001"], "freq": [1, -2, 1], "mass": [3, 4, 5]})
    data = bcr.read_histories(frame)
    order = np.argsort(data.animals()["mass"].to_numpy())
    expected = [[1, np.nan, 1, 0], [0, 1, 1, np.nan], [0, 1, 1, np.nan], [1, 0, 0, 1]]
    np.testing.assert_array_equal(data.matrix()[order], expected)
