"""Extrapolations and coefficients without an error are shown, never passed over."""

import warnings

import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs


@pytest.fixture(scope="module")
def res(toy):
    given = pd.DataFrame({"y_u": [True, True, False]}, ["x_a", "x_b", "x_d"])
    return nbs.fit("y_u ~ x_a + x_b + x_d | age", toy, selector=given)


def moved(toy, column, sds):
    new = toy[:4].copy()
    new.loc["row2", column] = toy[column].min() - sds * toy[column].std(ddof=0)
    return new


@pytest.mark.parametrize("method", ["predict", "get_prediction"])
@pytest.mark.parametrize("column", ["x_b.1", "age"])
def test_a_far_row_is_named(res, toy, method, column):
    with pytest.warns(nbs.NBSWarning, match=f"1 of 4 rows .'row2'.*'{column}', by up to 424 "):
        getattr(res, method)(moved(toy, column, 424))


def test_a_near_row_or_an_unused_column_gives_no_warning(res, toy):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        near, unused = res.predict(moved(toy, "x_b.1", 4)), res.predict(moved(toy, "x_d.0", 424))
    assert near.notna().all(axis=None) and np.allclose(unused, res.fittedvalues[:4])


@pytest.mark.parametrize("options", [{}, {"estimator": "ols", "joint": True}])
def test_a_full_set_of_dummies_is_listed_with_blank_errors(toy, options):
    frame = toy.join(pd.get_dummies(toy.site, prefix="site", prefix_sep=".", dtype=float))
    frame["y_u.0"] += 30 * frame["site.B"]
    res = nbs.fit("y_u ~ x_a + x_b + site", frame.drop(columns="site"), selector="none", **options)
    table = res.summary_frame(adjust="bh").set_index(["covariate", "response"])
    row = table.loc[("site.B", "y_u.0")]
    assert len(table) == 30 and row.coef == res.params.loc["site.B", "y_u.0"] > 15
    assert row[["estimate", "std_err", "p_value", "ci_low", "p_adjusted"]].isna().all()
    assert len(res.block("site", "y_u").summary_frame()) == 9
    for summary in (res.summary(), res.block("site", "y_u").summary()):
        lines = [line.split() for line in str(summary).splitlines()]
        assert ["site.B", f"{row.coef:.4g}", "-", "-", "-"] in lines
        assert "C(column)" in str(summary)
