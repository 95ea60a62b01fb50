import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayescr.inference.checks import sampler_findings
from bayescr.inference.convergence import r_hat_and_ess


@pytest.mark.parametrize("length", [501, 1000])
def test_r_hat_and_ess_match_arviz(length):
    noise = np.random.default_rng(0).normal(size=(4, length))
    chain = np.arange(4)[:, None]
    series = [lfilter([1], [1, -rho], noise) for rho in (-0.5, 0, 0.6, 0.95)]
    series += [noise.round(), np.exp(3 * noise), noise + 0.2 * chain, noise * (1 + chain)]
    draws = np.stack(series, axis=-1)
    data = xr.Dataset({"x": (("chain", "draw", "k"), draws)})
    r_hat, ess = r_hat_and_ess(draws)
    np.testing.assert_allclose(r_hat, az.rhat(data)["x"], rtol=1e-4)
    np.testing.assert_allclose(ess, az.ess(data, method="bulk")["x"], rtol=0.01)


def test_a_constant_has_no_r_hat():
    assert np.isnan(r_hat_and_ess(np.ones((4, 100, 1)))).all()


def test_each_problem_comes_with_a_remedy():
    table = pd.DataFrame({"r_hat": [1.0, 1.08], "ess_bulk": [900, 55]}, index=["p", "N"])
    r_hat, ess, divergences = sampler_findings(table, divergences=3, draws=500, target_accept=0.9)
    assert not (r_hat.ok or ess.ok or divergences.ok)
    assert "about N" in r_hat.text
    assert "draws=2000" in ess.text
    assert "target_accept=0.99" in divergences.text
