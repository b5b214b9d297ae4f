import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs

FORMULA = "y_* ~ x_* | age + C(site)"


@pytest.fixture(scope="module")
def res(toy):
    return nbs.fit(FORMULA, toy)


def test_predict_uses_params_and_matches_by_name(res, toy):
    new = toy.filter(regex="x_|age|site").iloc[::-3, ::-1]
    dummies = {f"C(site)[T.{level}]": new.site == level for level in "BC"}
    x = new.assign(Intercept=1, **dummies)[res.params.index].astype(float)
    pd.testing.assert_frame_equal(res.predict(new), x @ res.params, check_column_type=False)


def test_fitted_values_residuals_and_r_squared_agree(res, toy):
    y = toy.filter(like="y_")
    pd.testing.assert_frame_equal(res.fittedvalues + res.resid, y, check_column_type=False)
    np.testing.assert_allclose(res.rsquared, 1 - (res.resid**2).mean() / y.var(ddof=0))


def test_a_missing_value_spoils_only_the_predictions_that_need_it(res, toy):
    new = toy[:3].copy()
    new.loc["row1", ["x_c.0", "x_d.0"]] = np.nan
    with pytest.warns(nbs.NBSWarning, match="1 of 3 rows lack values in 'x_c.0',"):
        predicted = res.predict(new)
    assert predicted.isna().sum().tolist() == [0, 0, 0, 1, 1]


def test_the_tables_agree_with_each_other(res):
    table = res.summary_frame(0.1)
    for row in table.itertuples():
        entry = row.covariate, row.response
        assert (row.coef, row.estimate) == (res.params.loc[entry], res.estimates.loc[entry])
        assert (row.std_err, row.p_value) == (res.bse.loc[entry], res.pvalues.loc[entry])
        assert (row.covariate_group, row.response_group) == (row.covariate[:3], row.response[:3])
    assert len(res.summary_frame(fixed=True)) == res.bse.notna().sum().sum() == len(table) + 20
    for row in res.blocks.itertuples():
        block = res.block(row.covariate_group, row.response_group)
        assert row.n_nonzero == np.count_nonzero(block.params)
        assert (row.selected, row.score) == (block.selected, block.score)
        assert block.params.equals(res.params.loc[block.params.index, block.params.columns])


def test_least_squares_parts_add_up_to_the_r_squared(toy):
    res = nbs.fit("y_* ~ x_*", toy, estimator="ols", joint=True)
    parts = res.blocks.groupby("response_group").r_squared_part.sum()
    np.testing.assert_allclose(parts, res.rsquared.groupby(lambda name: name[:3]).mean())


def test_nothing_selected_is_an_intercept_only_fit_that_says_so(toy):
    res = nbs.fit("y_v ~ x_d + age", toy, alpha=1e-9, background=False)
    y = toy.filter(like="y_v")
    np.testing.assert_allclose(res.predict(toy[:1]).iloc[0], y.mean())
    np.testing.assert_allclose(res.bse.loc["Intercept"], y.sem())
    assert res.summary_frame().empty
    assert "No block was selected. The fit is intercept only." in str(res.summary())


def test_a_constant_response_is_predicted_by_its_value(toy):
    with pytest.warns(nbs.NBSWarning, match="y_v.flat"):
        res = nbs.fit("y_* ~ x_*", toy.assign(**{"y_v.flat": 2.5}))
    assert (res.predict(toy)["y_v.flat"] == 2.5).all()
    assert res.bse["y_v.flat"].isna().all()
    assert "y_v.flat" in str(res.summary())


def test_without_inference_errors_are_nan_and_the_summary_still_prints(toy):
    res = nbs.fit(FORMULA, toy, inference="none")
    assert res.bse.isna().all().all()
    assert "Largest coefficients" in str(res.summary())
    with pytest.raises(nbs.OptionError, match="inference='none'"):
        res.get_prediction()


def test_names_stay_text_in_html_and_latex(toy):
    name = r"<script>&\input{x}%$_#^~"
    x = toy.filter(like="x_c").add_prefix(name)
    summary = nbs.NBS(toy.filter(like="y_v"), x, [name] * 2, [name] * 4).fit().summary()
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed(summary.as_html())
    assert "script" not in tags
    assert f"  {name}" in texts
    assert r"\input" not in summary.as_latex()
    assert not re.search(r"(?<!\\)[%$_#^~<>]", summary.as_latex())


def test_a_misspelt_block_gets_the_nearest_name(res):
    with pytest.raises(nbs.OptionError, match="Did you mean 'x_a'"):
        res.block("x_aa", "y_u")


def test_compare_sets_fits_side_by_side(res, toy):
    everything = nbs.fit(FORMULA, toy, selector="none", estimator="ols", joint=True)
    table = nbs.compare([res, everything])
    assert list(table) == ["nbslasso", "ols"]
    assert list(nbs.compare({1: res, 2: everything}, table.columns)) == ["nbslasso", "ols"]
    assert table.loc["blocks selected"].tolist() == [3, 8]
    assert table.loc["non-zero coefficients", "ols"] == 13 * 5
    with pytest.warns(nbs.NBSWarning, match="other rows"):
        assert list(nbs.compare({"all": res, "some": nbs.fit(FORMULA, toy[9:])})) == ["all", "some"]


def test_a_column_of_two_groups_is_counted_once_or_named(toy):
    names = list(toy.filter(regex="x_[ab]"))
    model = nbs.NBS.from_formula("y_u ~ p + q", toy, {"p": names[:5], "q": names[3:]})
    res = model.fit("ols", joint=True)
    assert res.blocks.r_squared_part.sum() == pytest.approx(res.rsquared.mean())
    with pytest.warns(nbs.NBSWarning, match="hold 'x_a.3', 'x_b.0'"):
        assert model.fit("ols").bse.loc[names[3:5]].isna().all().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, res: res.wald_test(block=("x_a", "y_u"), value=3), "against 0"),
        (lambda model, res: res.wald_test({"age": "one"}, "y_u.0"), "must be numbers"),
        (lambda model, res: nbs.compare(res, res), "one list"),
        (lambda model, res: model.fit(selector=res.selection, alpha=0.5), "select again"),
        (lambda model, res: model.fit(cov_kwds=3), "must be a dict"),
        (lambda model, res: model.cross_validate(fold=3), "'folds'"),
        (lambda model, res: model.stability(fraction=0.04), "too few"),
    ],
)
def test_mistaken_arguments_are_refused(res, toy, call, message):
    with pytest.raises(nbs.NBSError, match=message):
        call(nbs.NBS.from_formula(FORMULA, toy), res)
