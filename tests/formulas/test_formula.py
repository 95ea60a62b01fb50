import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.formulas.formula import Formula

CELLS = pd.DataFrame(
    {"x": [1.0, 2, 4, 8], "body mass": [3.0, 1, 4, 1], "sex": list("fmfm"), "p": [1.0, 3, 2, 2]}
)


def design(text):
    return Formula("phi", text, CELLS).design(CELLS)


def test_columns():
    made = design("~ sex * x + I(x^2) + log(`body mass`) + p")
    assert made.labels == ["Intercept", "sex[m]", "x", "sex[m]:x", "I(x ** 2)", "log(body mass)", "p"]
    np.testing.assert_allclose(made.matrix[3], [1, 1, 8, 8, 64, 0, 2])
    np.testing.assert_allclose(made.rows(CELLS.iloc[[3]]), made.matrix[[3]])


def test_random_effects_are_split_off():
    formula = Formula("p", "~ (1|sex) + x + (1 | sex:p)", CELLS)
    assert (list(formula.random_effects), formula.fixed_variables) == (["sex", "sex:p"], ["x"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("~ sx", "'sx'. Did you mean 'sex'"),
        ("~ (1|site)", "'site'"),
        ("~ (x|sex)", r"written \(1\|group\)"),
        ("~ x +", "Cannot use"),
        ("~ log(x - 1)", "not finite"),
        ("y ~ x", "Cannot read"),
        ("~ " + "x + " * 200 + "x", "longer than"),
        ("~ I(9^9^9^9)", "power"),
        ("~ poly(x, 100000)", "power"),
        ("~ print(x)", "Unknown function"),
        ("~ log.__call__(x)", "Unknown function"),
        ("~ I(__import__('os'))", "Unknown function"),
        ("~ {x + 1}", "Cannot read"),
        ("~ CELLS", "Unknown variable"),
    ],
)
def test_bad_formulas(text, message):
    with pytest.raises(bcr.InputError, match=message):
        design(text)
