import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs

OLS = {"estimator": "ols", "joint": True, "selector": "none"}


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("cbind(y_u.0, I(y_u.1 - age)) ~ x_a", "y_u.0 + I(y_u.1 - age) ~ x_a"),
        ("y_u ~ x_a + factor(firm)", "y_u ~ x_a + C(firm)"),
        ("y_u ~ x_a | as.factor(firm)", "y_u ~ x_a | C(firm)"),
        ("y_u ~ factor(site, c('B', 'A', 'C'))", "y_u ~ C(site, levels=['B', 'A', 'C'])"),
        ("y_u ~ age + I(age^2)", "y_u ~ age + I(age**2)"),
        (
            "y_u ~ I(3 * age^2 - age + 2^x_a.0) + I(age^-1)",
            "y_u ~ I(3*age**2 - age + 2**x_a.0) + {1/age}",
        ),
        ("y_u ~ I(x_*^2)", "y_u ~ I(x_* ** 2)"),
        ("y_u ~ I((age^2 > 900) ^ (firm > 9))", "y_u ~ I((age > 30) != (firm > 9))"),
        ("y_u ~ poly(age, 2, raw=TRUE)", "y_u ~ age + I(age**2)"),
    ],
)
def test_r_spells_the_same_model(toy, tmp_path, theirs, ours):
    res, expected = nbs.fit(theirs, toy, **OLS), nbs.fit(ours, toy, **OLS)
    np.testing.assert_allclose(res.params, expected.params, rtol=1e-6)
    res.save(tmp_path / "fit.nbs")
    np.testing.assert_allclose(nbs.load(tmp_path / "fit.nbs").predict(toy), expected.predict())


def test_cbind_is_one_group(toy):
    model = nbs.NBS.from_formula("cbind(y_u.0, y_v.1) ~ x_a", toy)
    assert model.y_groups == {"cbind(y_u.0, y_v.1)": ["y_u.0", "y_v.1"]}


@pytest.mark.parametrize(
    ("term", "basis"),
    [
        # What R 4.2.2's predict() gives for these splines at -2, 5 and 25.
        (
            "ns(x, 3)",
            [
                [0.38501843, -0.88850407, 0.50348564],
                [-0.06184911, 0.64570563, -0.36197829],
                [-0.68188513, 0.41973490, 1.26215022],
            ],
        ),
        (
            "ns(x, knots=c(4, 8), Boundary.knots=c(2, 15))",
            [
                [0.45831213, -1.17851692, 0.72020478],
                [-0.06882584, 0.58956816, -0.35902902],
                [-1.91700405, 0.64372470, 2.27327935],
            ],
        ),
    ],
)
def test_natural_splines_equal_those_of_r(term, basis, tmp_path):
    data = pd.DataFrame({"x": [1, 1, 2, 3, 3, 3, 4, 6, 9, 9, 12, 20], "y": np.sin(np.arange(12))})
    nbs.fit(f"y ~ {term}", data, **OLS).save(tmp_path / "fit.nbs")
    res = nbs.load(tmp_path / "fit.nbs")
    assert res.params.index[1].endswith(")[1]")
    expected = res.params["y"].iloc[0] + np.array(basis) @ res.params["y"].iloc[1:]
    np.testing.assert_allclose(res.predict({"x": [-2, 5, 25]})["y"], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cbind(y_u.0, age - y_u.0) ~ x_a", r"I\(n - a\)"),
        ("y_u ~ I(age^firm)", r"write \*\*"),
        ("y_u ~ ns(np.maximum(age, 60), 4)", "lower df"),
    ],
)
def test_what_cannot_be_read_names_the_remedy(toy, formula, message):
    with pytest.raises(nbs.NBSError, match=message):
        nbs.NBS.from_formula(formula, toy)


def test_the_callers_own_functions_win(toy):
    res = nbs.fit("y_u ~ factor(age)", toy, context={"factor": np.log}, **OLS)
    np.testing.assert_allclose(res.params, nbs.fit("y_u ~ log(age)", toy, **OLS).params)
