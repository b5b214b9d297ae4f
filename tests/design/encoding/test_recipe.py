import datetime as dt
import json
import pickle
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest

from nbsmodels.design import Recipe, decode_labels, design_from_formula, encode_labels
from nbsmodels.design.formula import transforms
from nbsmodels.errors import DataError, FileError, NBSWarning

TERMS = (
    "w + np.log(dose) + bs(age, df=5) + cr(w, df=3, constraints='center') + cc(w, df=3)"
    " + poly(w, 2) + scale(age) + C(site, contr.poly) * center(age) + arm"
)


def through_json(state):
    return json.loads(json.dumps(state, allow_nan=False))


def test_new_rows_get_the_training_transforms(df):
    recipe = design_from_formula(f"y ~ {TERMS}", df).recipe
    new = df.iloc[:3, ::-1].drop(columns="y").assign(age=[1.3, 1.5, 1.7], site="c")
    expected = formulaic.model_matrix(TERMS, df).model_spec.get_model_matrix(new)
    x, z, index = recipe.transform(new)
    np.testing.assert_allclose(x, expected[recipe.x.labels], atol=1e-12)
    assert z.shape == (3, 0)
    assert index.equals(new.index)
    for one_row in (new.iloc[1], new.iloc[1].to_dict()):
        np.testing.assert_allclose(recipe.transform(one_row)[0], x[1:2], atol=1e-14)
    assert recipe.transform(new.head(0))[0].shape == (0, x.shape[1])


def test_state_and_pickle_round_trip_exactly(df):
    formula = f"y ~ {TERMS} + log(p_* + k) | C(dose)"
    recipe = design_from_formula(formula, df, context={"k": 0.1}).recipe
    state = through_json(recipe.to_state())
    for copy in (Recipe.from_state(state), pickle.loads(pickle.dumps(recipe))):
        for ours, theirs in zip(copy.transform(df[:9]), recipe.transform(df[:9]), strict=True):
            np.testing.assert_array_equal(ours, theirs)
        assert through_json(copy.to_state()) == state


def test_a_version_1_state_still_opens():
    stored = json.loads((Path(__file__).parent / "simulated_recipe_v1.json").read_text())
    x, z, _ = Recipe.from_state(stored["state"]).transform(stored["newdata"])
    np.testing.assert_allclose(np.hstack([x, z]), stored["expected"], atol=1e-12)


def test_missing_cells_come_back_as_nan(df):
    recipe = design_from_formula("y ~ w + bs(age, df=3) + site", df).recipe
    new = df.head(3).assign(age=[np.nan, 1.5, 1.5], site=["a", None, "a"])
    absent = np.isnan(recipe.transform(new)[0])
    assert absent.tolist() == [[0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1], [0] * 6]
    assert np.isnan(recipe.transform(new.head(1))[0]).sum() == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.drop(columns=["w", "site"]), "lacks the columns 'w', 'site'"),
        (lambda d: d.assign(w=np.inf), "infinite values in 'w'"),
        (lambda d: d.assign(age="old"), "'age' holds text"),
        (lambda d: d.assign(site="z"), "'site'.*unknown category 'z'"),
        (lambda d: d.assign(dose=3), "'dose'.*unknown category '3'"),
        (lambda d: d.assign(age=9.0), r"bs\(age.*extrapolation"),
        (lambda d: d.assign(w=0.0), r"log\(w\)"),
        (lambda d: d.to_numpy(), "must be a data frame"),
    ],
)
def test_bad_new_data_names_the_column(df, change, message):
    recipe = design_from_formula("y ~ log(w) + bs(age, df=3) + site + C(dose)", df).recipe
    with pytest.raises(DataError, match=message):
        recipe.transform(change(df))


def test_a_term_that_depends_on_other_rows_warns_on_new_data(df):
    recipe = design_from_formula("y ~ I(age - age.mean()) + w.round(1)", df).recipe
    with pytest.warns(NBSWarning, match=r"age.mean.*other rows") as caught:
        recipe.transform(df.head(3))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "code",
    [
        "open('{path}', 'w')",
        "_0.to_csv('{path}')",
        "np.save('{path}', _0)",
        "I(np).save('{path}', _0)",
        "np.log.__class__",
        "(lambda: _0)()",
        "[v for v in _0]",
        "f'{{_0}}'",
        "_0[0]",
        "(log := _0)",
        "scale(_0, _state=1)",
        "scale(**_0)",
        "I(np)",
        "_0 + 9**9**9",
    ],
)
@pytest.mark.parametrize("part", ["batches", "factors"])
def test_stored_code_is_held_to_the_list(df, tmp_path, code, part):
    state = design_from_formula("y ~ log(age) + scale(w)", df).recipe.to_state()
    state["covariates"][part][0]["code"] = code.format(path=(tmp_path / "ran").as_posix())
    with pytest.raises(FileError, match="allow_code=True"):
        Recipe.from_state(state)
    assert not list(tmp_path.iterdir())


def test_the_callers_functions_need_consent_and_context(df):
    context = {"log": np.fabs, "pd": pd}
    recipe = design_from_formula("y ~ log(age) + pd.to_numeric(w)", df, context=context).recipe
    state = through_json(recipe.to_state())
    with pytest.raises(FileError, match="allow_code=True"):
        Recipe.from_state(state, context=context)
    with pytest.raises(FileError, match=r"'log'.*context="):
        Recipe.from_state(state, allow_code=True)
    trusted = Recipe.from_state(state, allow_code=True, context=context)
    for copy in (trusted, pickle.loads(pickle.dumps(recipe))):
        np.testing.assert_array_equal(copy.transform(df)[0], df[["age", "w"]])


def test_damaged_and_newer_states(df):
    state = design_from_formula("y ~ age + w + site", df).recipe.to_state()
    with pytest.raises(FileError, match="Upgrade"):
        Recipe.from_state(state | {"version": 2})
    with pytest.raises(FileError, match="damaged"):
        Recipe.from_state({"version": 1})
    state["covariates"]["batches"][0]["slots"] = [0, 0]
    with pytest.raises(FileError, match="damaged"):
        Recipe.from_state(state)


def test_the_manual_lists_every_storable_transform():
    manual = (Path(__file__).parents[3] / "docs" / "formulas.md").read_text(encoding="utf-8")
    section = manual.partition("## Saved formulas")[2]
    assert [name for name in transforms.STORABLE if f"`{name}`" not in section] == []


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["a", None, "é"], name="id"),
        pd.Index([1, "1", 1.5, True, None, ("a", 1), np.inf], dtype=object, name=("a", 1)),
        pd.Index([("a", 1), ("b", 2)], tupleize_cols=False),
        pd.Index([0.1, np.nan], dtype="float32"),
        pd.Index([1, None], dtype="Int64"),
        pd.Index([2**63], dtype="uint64"),
        pd.Index([True, False]),
        pd.Index([]),
        pd.RangeIndex(9, 1, -2, name="row"),
        pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/Paris"),
        pd.date_range("2021", periods=3, tz="UTC"),
        pd.DatetimeIndex(["2020-01-01 00:00:00.000000001+05:30", None]),
        pd.bdate_range("2020", periods=9),
        pd.period_range("2020", periods=3, freq="Q"),
        pd.timedelta_range(0, periods=3)[[0, 2, 1]],
        pd.interval_range(0, 3),
        pd.Index([dt.date(2020, 1, 1), pd.Timestamp("2020", tz="Asia/Tokyo")], dtype=object),
        pd.CategoricalIndex(["b", None], categories=["b", "a"], ordered=True),
        pd.MultiIndex.from_product([["a"], pd.date_range("2020", periods=2)], names=["f", None]),
    ],
)
def test_labels_round_trip(index):
    restored = decode_labels(through_json(encode_labels(index)))
    pd.testing.assert_index_equal(restored, index, exact=True)
    assert list(map(type, restored)) == list(map(type, index))
