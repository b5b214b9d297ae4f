import numpy as np
import pandas as pd
import pytest

from nbsmodels.design import design_from_arrays, row_labels
from nbsmodels.errors import DataError, FormulaError, NBSWarning


@pytest.fixture
def X(df):
    return df[["age", "w", "dose"]]


def test_bare_arrays(X, df, grouped):
    y, x, z = df["y"].to_numpy(), X.to_numpy(), df["Y_a.1"].tolist()
    design = design_from_arrays(y, x, x_groups=np.array([7, 2, 7]), adjusters=z)
    assert grouped(design) == [(7, ["x0", "x2"]), (2, ["x1"])]
    assert type(design.x_groups.names[0]) is int
    assert grouped(design, "y") == [("y0", ["y0"])]
    assert design.z.labels.tolist() == ["z0"]
    np.testing.assert_allclose(design.x.values, (x - x.mean(0)) / x.std(0))
    by_position = design_from_arrays(y, x, x_groups={7: [0, 2], 2: [1]})
    assert grouped(by_position) == grouped(design)


@pytest.mark.parametrize(
    "groups",
    [
        list("aba"),
        pd.Categorical(list("aba")),
        pd.Series(list("aba")),
        pd.Series({"age": "a", "dose": "a", "w": "b"}),
        {"a": ["age", "dose"], "b": "w"},
    ],
)
def test_forms_of_groups(X, df, grouped, groups):
    design = design_from_arrays(df["y"], X, x_groups=groups)
    assert grouped(design) == [("a", ["age", "dose"]), ("b", ["w"])]
    assert design.x.labels.equals(X.columns)


def test_multiindex_gives_the_groups(X, df):
    X = X.set_axis(pd.MultiIndex.from_arrays([[2, 1, 2], X.columns]), axis=1)
    design = design_from_arrays(df["y"], X)
    assert design.x_groups.names == (2, 1)
    np.testing.assert_allclose(design.recipe.transform(X.to_numpy())[0], X)


def test_bad_groups(X, df):
    with pytest.raises(FormulaError, match="2 labels, but X has 3 columns"):
        design_from_arrays(df["y"], X, x_groups=[1, 2])
    with pytest.warns(NBSWarning, match=r"1 column \('w'\)"):
        design = design_from_arrays(df["y"], X, x_groups=[1, np.nan, 1])
    np.testing.assert_allclose(design.recipe.transform(X.to_numpy())[0], X[["age", "dose"]])


def test_rows_are_paired_by_label(X, df):
    with pytest.warns(NBSWarning, match="by their labels"):
        design = design_from_arrays(df["y"][::-1], X)
    np.testing.assert_allclose(design.y.raw()[:, 0], df["y"])
    with pytest.raises(DataError, match="different labels"):
        design_from_arrays(df["y"].reset_index(drop=True), X)
    with pytest.raises(DataError, match="different orders"):
        design_from_arrays(df["y"][::-1], X, adjusters=np.arange(40))
    with pytest.raises(DataError, match="Y has 39 rows and X has 40"):
        design_from_arrays(np.arange(39), X)


def test_a_response_leaves_x_but_a_namesake_stays(X, df):
    with pytest.warns(NBSWarning, match=r"1 response \('w'\)"):
        assert design_from_arrays(df["w"], X).x_groups.names == ("age", "dose")
    assert design_from_arrays(df["y"].rename("w"), X).x_groups.names == ("age", "w", "dose")


def test_a_column_without_a_name_is_found_again(X, df):
    X = X.set_axis([np.nan, 1.0, 2.0], axis=1)
    np.testing.assert_array_equal(design_from_arrays(df["y"], X).recipe.transform(X)[0], X)


def test_adjusters_may_be_categories(X, df):
    design = design_from_arrays(df["y"], X, adjusters=df["site"])
    expected = pd.get_dummies(df["site"], drop_first=True, dtype=float)
    np.testing.assert_allclose(design.z.raw(), expected, atol=1e-12)
    np.testing.assert_array_equal(design.recipe.transform(X, df["site"].tolist())[1], expected)


def test_masked_cells_are_missing(X, df):
    with pytest.warns(NBSWarning, match="Dropped 1 of 40"):
        design_from_arrays(np.ma.masked_equal(np.arange(40), 3), X)


def test_new_data_for_an_array_model(X, df):
    recipe = design_from_arrays(df["y"], X, adjusters=df["Y_a.1"]).recipe
    z = df["Y_a.1"]
    for new in ((df.iloc[:, ::-1],), (X, z[::-1]), (X.to_numpy(), z.to_numpy())):
        x_new, z_new, _ = recipe.transform(*new)
        np.testing.assert_array_equal(np.hstack([x_new, z_new]), X.join(z))
    assert recipe.transform([1, 2, 3], [4])[0].tolist() == [[1, 2, 3]]
    with pytest.raises(DataError, match=r"adjusters 'Y_a\.1'"):
        recipe.transform(X)
    with pytest.raises(DataError, match="2 columns, and the model needs 3"):
        recipe.transform(np.ones((5, 2)), np.ones(5))


@pytest.mark.filterwarnings("ignore:Dropped")
def test_row_labels(X, df):
    design = design_from_arrays(df["y"].mask(df.index == "r0"), X)
    expected = df["site"].map({"a": 0, "b": 1, "c": 2}).tolist()[1:]
    site = df["site"].mask(df.index == "r0")
    for values in (site, site[::-1], site.tolist(), site.to_numpy()[1:], site.astype("category")):
        assert row_labels(values, design, "cv").tolist() == expected
    assert row_labels([1, "a"] * 20, design, "cv").tolist() == [0, 1] * 19 + [0]
    for values, message in [
        (site.reset_index(drop=True), "index of strata lacks"),
        ([1] * 38, "strata has 38 labels"),
        (site.mask(df.index == "r7"), "strata has no label.*'r7'"),
        ("site", "strata must be"),
    ]:
        with pytest.raises(DataError, match=message):
            row_labels(values, design, "strata")
