import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from nbsmodels.design import design_from_formula
from nbsmodels.errors import DataError, NBSWarning, OptionError, TooLargeError
from nbsmodels.runtime import memory


@pytest.mark.parametrize(
    "dtype",
    ["float32", "int8", "uint64", "bool", "Int64", "Float32", "boolean", "double[pyarrow]", "O"],
)
def test_numeric_dtypes(df, dtype):
    expected = (df["w"] > 1.5).astype(int)
    df["v"] = expected.astype(dtype)
    design = design_from_formula("y ~ v + age + exp(v) + v:age", df)
    np.testing.assert_allclose(design.x.raw()[:, 0], expected, atol=1e-12)
    np.testing.assert_allclose(design.x.raw()[:, 3], expected * df["age"], atol=1e-12)


@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]", "O", "category", "string"])
def test_each_dtype_has_its_missing_value(df, dtype):
    values = df["site"] if dtype in ("string", "category") else df["dose"]
    df["v"] = values.astype(dtype).mask(df.index == "r5")
    with pytest.warns(NBSWarning, match=r"Dropped 1 of 40 rows.*'v' \(1\)"):
        design = design_from_formula("y ~ v", df)
    assert design.index.equals(df.index.drop("r5"))
    assert np.flatnonzero(~design.kept).tolist() == [5]


def test_decimals_and_ordered_categories(df):
    df["v"] = df["dose"].map(Decimal)
    df["site"] = pd.Categorical(df["site"], ["c", "unused", "b", "a"])
    design = design_from_formula("y ~ v + site", df)
    assert design.x.labels.tolist() == ["v", "site[T.b]", "site[T.a]"]
    np.testing.assert_allclose(design.x.raw()[:, 0], df["dose"])


def test_polars_and_dicts_equal_pandas(df):
    polars = pytest.importorskip("polars")
    columns = {name: df[name].tolist() for name in df}
    expected = design_from_formula("y ~ .", df)
    for data in (columns, polars.DataFrame(columns), polars.LazyFrame(columns), dict(df)):
        design = design_from_formula("y ~ .", data)
        assert design.x.labels.equals(expected.x.labels)
        np.testing.assert_array_equal(design.x.values, expected.x.values)


def test_large_levels_and_distant_scales_lose_nothing(df):
    steps = np.arange(40.0)
    df = df.assign(a=1e9 + steps / 1024, b=steps * 1e-6, c=steps * 1e6)
    expected = (steps - steps.mean()) / steps.std()
    values = design_from_formula("y ~ a + b + c", df).x.values
    np.testing.assert_allclose(values, np.tile(expected[:, None], 3), atol=1e-14)


def test_constants_are_set_aside_and_named(df, grouped):
    df[["Y_a.2", "p_2.g3", "p_2.g4"]] = 0.1
    df["arm"] = "u"
    with pytest.warns(NBSWarning) as caught:
        design = design_from_formula("Y* ~ scale(p_*) + arm", df)
    assert grouped(design, "y") == [("Y_a", ["Y_a.1"])]
    assert design.x_groups.sizes.tolist() == [2, 0, 0]
    assert len(design.x.labels) == 5
    assert design.notes == tuple(str(warning.message) for warning in caught)
    assert "'Y_a.2'" in design.notes[0]
    assert "2 covariate groups ('p_2', 'arm') empty" in design.notes[1]


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        ({"y": 1.0}, "y ~ age", "No response varies"),
        ({"age": 1.0}, "y ~ age", "No covariate varies"),
        ({"p_1.g2": [np.inf] + [1.0] * 39}, "y ~ p_*", r"infinite values in 'p_1\.g2'.*'r0'"),
        ({"p_1.g2": ["a", "b"] * 20}, "y ~ p_*", r"group 'p_1'.*'p_1\.g2' holds text"),
        ({"age": ["1.5", "2,5"] * 20}, "y ~ age", "'age' holds numbers stored as text"),
        ({"age": [1.5] * 39 + ["n/a"]}, "y ~ .", "'age' holds numbers stored as text.*n/a"),
        ({"id": [f"s{i}" for i in range(40)]}, "y ~ .", "'id'.*identifier"),
        ({"day": pd.date_range("2020", periods=40)}, "y ~ .", "'day' holds Timestamp"),
        ({"age": 1j}, "y ~ age", "'age'"),
        ({}, "site ~ age", "Responses must be numeric.*'site'"),
        ({}, "C(dose) ~ age", "Responses must be numeric"),
        ({"site[T.b]": np.arange(40)}, "y ~ site + `site[T.b]`", "share the label"),
    ],
)
def test_unusable_columns_are_named(df, change, formula, message):
    with pytest.raises(DataError, match=message):
        design_from_formula(formula, df.assign(**change))


@pytest.mark.parametrize("terms", ["a", "a*", ".", "log(a)", "C(a)"])
def test_a_repeated_name_is_an_error_only_when_used(frame_of, terms):
    data = frame_of("y a a b")
    assert design_from_formula("y ~ b", data).nobs == 40
    with pytest.raises(DataError, match="More than one column is named 'a'"):
        design_from_formula(f"y ~ {terms}", data)


def test_adjuster_columns_raise_the_fewest_rows(df):
    data = df.head(6).assign(site=list("abcabc"))
    assert design_from_formula("y ~ age | site", data).nobs == 6
    with pytest.raises(DataError, match="5 can be used, and at least 6"):
        design_from_formula("y ~ age | site", data.head(5))


def test_dropping_rows_equals_fitting_the_complete_ones(df):
    df.loc[df["age"].idxmax(), "y"] = np.nan
    df.loc[df["site"] == "a", "w"] = np.nan
    formula = "y ~ bs(age, df=4) + center(w) + site"
    with pytest.warns(NBSWarning, match="Dropped"):
        design = design_from_formula(formula, df)
    complete = design_from_formula(formula, df.dropna())
    assert design.x.labels.equals(complete.x.labels)
    np.testing.assert_allclose(design.x.raw(), complete.x.raw(), atol=1e-12)


def test_losing_most_rows_blames_the_columns(df):
    df.iloc[:30, df.columns.get_loc("w")] = np.nan
    with pytest.warns(NBSWarning, match=r"'w' \(30\).*missing=\"available\""):
        design_from_formula("y ~ age + w", df)
    with pytest.raises(DataError, match=r"Too few rows.*'w' \(40\).*missing=\"available\""):
        design_from_formula("y ~ age + w", df.assign(w=np.nan))
    with pytest.raises(DataError, match=r"missing in 30 of 40 rows: in 'w'"):
        design_from_formula("y ~ age + w", df, missing="raise")
    with pytest.raises(OptionError, match="missing="):
        design_from_formula("y ~ age", df, missing="zero")


def test_mean_fills_covariates_only(df):
    df.loc["r0", "y"] = df.loc["r1", "w"] = df.loc["r2", "age"] = np.nan
    with pytest.warns(NBSWarning) as caught:
        design = design_from_formula("y ~ log(age) | w", df, missing="mean")
    assert [str(w.message)[:9] for w in caught] == ["Dropped 2", "Filled 1 "]
    logs = np.log(df["age"].iloc[2:])
    np.testing.assert_allclose(design.x.raw()[:, 0], logs.fillna(logs.mean()))
    x, z, _ = design.recipe.transform(df)
    assert x[2, 0] == pytest.approx(logs.mean())
    assert np.isnan(z[1, 0])


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("formula", ["y ~ x*", "y ~ log(x*)"])
def test_the_data_is_copied_once(frame_of, formula):
    data = frame_of(["y", *(f"x{i}" for i in range(399))], n=20_000)
    data.iloc[0, 5] = np.nan
    tracemalloc.start()
    design = design_from_formula(formula, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * data.size * 8
    assert design.x.values.flags.f_contiguous


def test_a_design_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e9)
    data = pd.DataFrame(np.broadcast_to(1.0, (100_000, 1000)), copy=False)
    with pytest.raises(TooLargeError, match=r"100,000 rows and 1,000 columns.*2\.4 GB"):
        design_from_formula("`0` ~ .", data)
