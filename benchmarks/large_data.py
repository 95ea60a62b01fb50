"""Simulated studies of 15 occasions in which every animal has a survival of its own."""

import numpy as np
import pandas as pd
from scipy.special import expit

OCCASIONS = 15
FORMULAS = {"covariates": "~ mass + wing", "random effect": "~ (1|id)", "varying covariate": "~ condition"}
"""Of survival. Detection is `~ time` in each."""


def simulate(case: str, animals: int) -> pd.DataFrame:
    """A row for each animal. Mass and wing have a correlation of 0.8."""
    rng = np.random.default_rng(1)
    mass, wing = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], animals).T
    condition = rng.normal(size=(animals, OCCASIONS))
    effect, columns = {
        "covariates": ((0.4 * mass - 0.2 * wing)[:, None], {"mass": mass, "wing": wing}),
        "random effect": (0.8 * mass[:, None], {}),
        "varying covariate": (0.4 * condition, {f"condition{j + 1}": x for j, x in enumerate(condition.T)}),
    }[case]
    phi, p = expit(1.2 + effect + np.zeros(OCCASIONS)), rng.uniform(0.35, 0.65, OCCASIONS)
    first = rng.integers(OCCASIONS - 1, size=animals)
    seen, alive = first[:, None] == np.arange(OCCASIONS), np.zeros(animals, bool)
    for j in range(OCCASIONS - 1):
        alive = (alive | (first == j)) & (rng.random(animals) < phi[:, j])
        seen[:, j + 1] |= alive & (rng.random(animals) < p[j + 1])
    return pd.DataFrame({"ch": ["".join(row) for row in np.where(seen, "1", "0")]} | columns)
