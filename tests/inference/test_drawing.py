"""Draws from a prior have the moments that its definition gives, however they are made."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from bayescr.inference.engine.drawing import draw_repeatedly

COUNT = 2000


def hierarchy(mix):
    with pm.Model() as model:
        top = pm.Normal("top", 3, 2)
        middle = pm.Normal("middle", top, 1, shape=3)
        pm.Normal("bottom", mix(middle)[:, None], [0.1, 5], shape=(3, 2))
        pm.Gamma("rate", alpha=8, beta=4)
        pm.Dirichlet("shares", np.array([1.0, 3.0]), shape=(3, 2))
    return model.free_RVs


@pytest.mark.parametrize("mix", [lambda x: 2 * x, lambda x: 2 * pt.concatenate([x[:1], x[1:]])])
def test_each_draw_follows_its_own_parents(mix):
    top, middle, bottom, rate, shares = draw_repeatedly(hierarchy(mix), COUNT, np.random.default_rng(1))
    standard = np.column_stack(
        [
            (top - 3) / 2,
            middle - top[:, None],
            ((bottom - 2 * middle[..., None]) / [0.1, 5]).reshape(COUNT, -1),
            (rate - 2) / np.sqrt(0.5),
            (shares[..., 0] - 0.25) / np.sqrt(3 / 80),
        ]
    )
    error = 1 / np.sqrt(COUNT)
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=4 * error)
    np.testing.assert_allclose(np.cov(standard.T), np.eye(14), atol=4 * np.sqrt(2) * error)


def test_a_count_that_equals_a_length_does_not_mix_up_the_axes():
    _, middle, bottom, *_ = draw_repeatedly(hierarchy(lambda x: 100 * x), 3, np.random.default_rng(1))
    np.testing.assert_allclose(bottom[..., 0], 100 * middle, atol=0.5)
