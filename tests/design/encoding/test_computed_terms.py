import formulaic
import numpy as np
import pandas as pd
import pytest

from nbsmodels.design import design_from_formula
from nbsmodels.errors import DataError, FormulaError, NBSWarning


@pytest.mark.parametrize(
    "terms",
    [
        "site",
        "C(dose)",
        "C(site, contr.sum)",
        "C(site, Treatment('b'))",
        "C(dose, contr.poly) + C(site, Helmert)",
        "C(site, levels=['c', 'a', 'b'])",
        "bs(age, df=5)",
        "cr(age, df=4) + cc(w, df=3)",
        "poly(age, 3)",
        "scale(age) + center(w) + standardize(dose)",
        "np.log(age) + I(w**2)",
        "site * age",
        "site:age",
        "site * arm",
        "site / age",
        "site + site:arm",
        "(age + w + site)**2",
        "site * arm * age",
        "arm * bs(age, df=3)",
    ],
)
def test_terms_equal_formulaic(df, terms):
    expected = formulaic.model_matrix(terms, df).drop(columns="Intercept")
    design = design_from_formula(f"y ~ {terms}", df)
    assert sorted(design.x.labels) == sorted(expected.columns)
    np.testing.assert_allclose(design.x.raw(), expected[design.x.labels], atol=1e-12)
    assert len(design.x_groups) == len(formulaic.Formula(terms)) - 1


@pytest.mark.parametrize(
    ("formula", "full"),
    [
        ("site:arm", "site:arm"),
        ("site:arm:age", "site:arm:age"),
        ("site:age | age", "age + site:age"),
        ("site:arm | C(site, Sum)", "site + site:arm"),
        ("bs(age, df=5, include_intercept=True)", "bs(age, df=4)"),
    ],
)
def test_coding_has_full_rank_beside_the_intercept_and_adjusters(df, formula, full):
    design = design_from_formula(f"y ~ {formula}", df)
    ours = np.column_stack([np.ones(40), design.z.raw(), design.x.raw()])
    theirs = formulaic.model_matrix(full, df).to_numpy(dtype=float)
    assert np.linalg.matrix_rank(ours) == ours.shape[1] == theirs.shape[1]
    assert np.linalg.matrix_rank(np.hstack([ours, theirs])) == ours.shape[1]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("log(p_*)", lambda p, df: np.log(p)),
        ("np.log2(p_* + 1)", lambda p, df: np.log2(p + 1)),
        ("I(w / p_*)", lambda p, df: p.rdiv(df["w"], axis=0)),
        ("exp10(p_* - 1)", lambda p, df: 10 ** (p - 1)),
        ("{p_* * w}", lambda p, df: p.mul(df["w"], axis=0)),
        ("log(p*+1)", lambda p, df: np.log(p + 1)),
        ("I(p_* ** 2)", lambda p, df: p**2),
        ("scale(p_*)", lambda p, df: (p - p.mean()) / p.std()),
    ],
)
def test_whole_groups_are_transformed_on_either_side(df, term, expected):
    expected = expected(df.filter(like="p_"), df)
    right, left = design_from_formula(f"y ~ {term}", df), design_from_formula(f"{term} ~ y", df)
    assert right.x_groups.names == left.y_groups.names == ("p_1", "p_2")
    np.testing.assert_allclose(right.x.raw(), expected, atol=1e-12)
    np.testing.assert_allclose(left.y.raw(), expected, atol=1e-12)


@pytest.mark.parametrize("value", [0.0, -1.0])
@pytest.mark.parametrize("term", ["log(p_*)", "scale(log(p_*))", "log(p_*):age", "lag(log(p_*))"])
def test_log_of_a_non_positive_value_names_the_column(df, term, value):
    df.loc["r3", "p_2.g3"] = value
    with pytest.raises(DataError, match=r"log\(p_2\.g3\)"):
        design_from_formula(f"y ~ {term}", df)


def test_a_lag_of_the_response_may_be_a_covariate(df):
    df.loc["r10", "age"] = np.nan
    with pytest.warns(NBSWarning, match="Dropped 2 of 40"):
        design = design_from_formula("y ~ lag(y) + age", df)
    expected = df["y"].shift().drop(["r0", "r10"])
    assert design.index.equals(expected.index)
    np.testing.assert_allclose(design.x.raw()[:, 0], expected)


def test_a_star_before_a_minus_sign_multiplies(df):
    design = design_from_formula("y ~ I(p_1*-2) + I(age*-w)", df)
    expected = np.column_stack([-2 * df[["p_1.g1", "p_1.g2"]], -df["age"] * df["w"]])
    np.testing.assert_allclose(design.x.raw(), expected)


def test_a_lagged_spline_reads_the_dropped_row(df):
    with pytest.warns(NBSWarning, match="Dropped 1 of 40"):
        design = design_from_formula("y ~ lag(bs(age, df=3))", df)
    expected = formulaic.model_matrix("0 + bs(age, df=3)", df)[:-1]
    np.testing.assert_allclose(design.x.raw(), expected, atol=1e-12)


def test_a_comparison_does_not_hide_a_missing_value(df):
    df.loc["r1", "age"], df.loc["r2", "site"], df.loc["r3", "w"] = np.nan, None, np.nan
    with pytest.warns(NBSWarning, match="Dropped 2 of 40"):
        design = design_from_formula("y ~ I(age > 1.5) + I(site == 'a') + w.fillna(0)", df)
    assert design.index[:2].tolist() == ["r0", "r3"]


def test_logic_and_arithmetic_on_booleans(df):
    df["flag"] = df["w"] > 1.5
    design = design_from_formula("y ~ I(~flag & (age > 1.2)) + I(flag + flag)", df)
    expected = np.column_stack([~df["flag"] & (df["age"] > 1.2), 2 * df["flag"]])
    np.testing.assert_allclose(design.x.raw(), expected, atol=1e-12)


def test_context_is_used_and_little_of_it_is_kept(df):
    context = {"k": -2, "knots": np.array([1.3, 1.6]), "twice": lambda v: 2 * v, "numpy": np}
    context |= {"unused": print, "C": 1.0, "age": "a column outranks this"}
    terms = "I(age * k**2) + twice(w) + numpy.log(w) + bs(age, knots=knots) + C(arm)"
    design = design_from_formula(f"y ~ {terms}", df, context=context)
    expected = np.column_stack([4 * df["age"], 2 * df["w"], np.log(df["w"])])
    np.testing.assert_allclose(design.x.raw()[:, :3], expected)
    assert design.x_groups.sizes.tolist() == [1, 1, 1, 5, 1]
    assert design.recipe.to_state()["covariates"]["functions"] == ["twice"]


def test_a_variable_with_one_value_per_row_must_be_a_column(df):
    with pytest.raises(FormulaError, match=r"'v'.*Add it to the data"):
        design_from_formula("y ~ I(age * v)", df, context={"v": pd.Series(np.arange(40.0))})


def test_a_function_cannot_change_the_data(df):
    def spoil(column):
        column[:] = np.arange(len(column))
        return column

    before = df.copy(deep=True)
    design_from_formula("y ~ spoil(age) + np.log(w, w)", df, context={"spoil": spoil})
    pd.testing.assert_frame_equal(df, before)


@pytest.mark.parametrize("term", ["age.sort_values()", "age.mean()", "bs(age, df=1)", "log(site)"])
def test_a_term_that_fails_is_named(df, term):
    with pytest.raises(DataError, match="The term '" + term.partition("(")[0]):
        design_from_formula(f"y ~ {term}", df)
