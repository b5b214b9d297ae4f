import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.multivariate.manova import MANOVA

import nbsmodels as nbs

FORMULA = "y_* ~ x_* | age"
FIRMS = np.arange(90) // 3
COVARIANCES = [
    *((kind, None) for kind in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
    ("HAC", {"maxlags": 3}),
    ("HAC", {"maxlags": 2, "use_correction": True, "kernel": "uniform"}),
    ("cluster", {"groups": FIRMS}),
    ("cluster", {"groups": FIRMS, "use_correction": False, "df_correction": False}),
]


def same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-12)


def design_of(frame, pattern):
    return sm.add_constant(frame[["age", *frame.filter(regex=pattern)]]).rename(
        columns={"const": "Intercept"}
    )


@pytest.mark.parametrize("use_t", [False, True])
@pytest.mark.parametrize(("cov_type", "cov_kwds"), COVARIANCES)
@pytest.mark.parametrize("estimator", ["ols", "nbslasso"])
def test_joint_inference_equals_statsmodels(toy, estimator, cov_type, cov_kwds, use_t):
    errors = {"cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
    res = nbs.fit(FORMULA, toy, estimator=estimator, joint=True, background=False, **errors)
    x, name = design_of(toy, "x_[ab]"), "y_u.1"
    expected = sm.OLS(toy[name], x).fit(**errors | {"cov_kwds": dict(cov_kwds or {})})
    same(res.estimates[name].dropna(), expected.params)
    for statistic in ("bse", "tvalues", "pvalues"):
        same(getattr(res, statistic)[name].dropna(), getattr(expected, statistic))
    same(res.conf_int(0.1).loc[name].dropna(), expected.conf_int(0.1))
    same(res.cov_params(name).loc[x.columns, x.columns], expected.cov_params())
    assert res.cov_params(name).loc["x_d.0"].isna().all()

    ours = res.wald_test("`x_a.0` = 2 * `x_b.1`, Intercept + age = 1", name)
    matrix = np.array([[0, 0, 1, 0, 0, 0, 0, -2, 0], [1, 1, 0, 0, 0, 0, 0, 0, 0]])
    theirs = expected.wald_test((matrix, [0, 1]), scalar=True)
    same([ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue])

    ours = res.get_prediction(toy[:7]).summary_frame(0.2).loc[name]
    theirs = expected.get_prediction(x[:7]).summary_frame(0.2)
    same(ours[["mean", "mean_se"]], theirs[["mean", "mean_se"]])
    if cov_type != "cluster" or not use_t:
        # statsmodels' prediction intervals ignore its own G - 1 degrees of freedom.
        same(ours[theirs.columns], theirs)


def test_among_few_covariates_the_intervals_are_those_of_the_whole_model(toy):
    res, whole = nbs.fit(FORMULA, toy), sm.OLS(toy["y_u.1"], design_of(toy, "x_")).fit()
    ours = res.conf_int().loc["y_u.1"].dropna()
    assert len(ours) == 9
    same(ours, whole.conf_int().loc[ours.index])


@pytest.mark.parametrize(("cov_type", "cov_kwds"), COVARIANCES)
def test_each_block_apart_equals_statsmodels(toy, cov_type, cov_kwds):
    res = nbs.fit(FORMULA, toy, estimator="ols", cov_type=cov_type, cov_kwds=cov_kwds)
    for group, y_group in (("x_a", "y_u"), ("x_b", "y_u"), ("x_c", "y_v")):
        block, name = res.block(group, y_group), f"{y_group}.0"
        model = sm.OLS(toy[name], design_of(toy, group))
        expected = model.fit(cov_type=cov_type, cov_kwds=dict(cov_kwds or {}), use_t=True)
        same(block.params[name], expected.params[2:])
        same(block.bse[name], expected.bse[2:])
        same(res.bse[name][block.bse.index], expected.bse[2:])
        same(block.conf_int().loc[name], expected.conf_int()[2:])
    same(res.bse["y_v.0"].dropna(), expected.bse)
    assert np.isnan(res.bse["y_u.0"]["Intercept"])
    assert np.isnan(res.cov_params("y_u.0").loc["x_a.0", "x_b.0"])


def test_support_is_least_squares_on_the_non_zero_entries(toy):
    res = nbs.fit(FORMULA, toy, lam=0.3, inference="support")
    kept = res.params["y_u.0"].iloc[2:].loc[lambda coef: coef != 0].index
    assert 0 < len(kept) < 7
    same(
        res.bse["y_u.0"].dropna(),
        sm.OLS(toy["y_u.0"], design_of(toy[["age", *kept]], "x_")).fit().bse,
    )


def test_covariance_across_responses_is_a_kronecker_product(toy):
    res = nbs.fit(FORMULA, toy, background=False)
    x, y = design_of(toy, "x_[ab]").to_numpy(), toy.filter(like="y_u")
    resid = y.to_numpy() - x @ np.linalg.pinv(x) @ y.to_numpy()
    sigma = resid.T @ resid / (90 - 9)
    joint = res.cov_params("y_u")
    same(res.resid_cov.loc[y.columns, y.columns], sigma)
    same(joint, np.kron(sigma, np.linalg.inv(x.T @ x)))

    first, second = ("y_u.0", "x_a.1"), ("y_u.2", "x_a.1")
    gap = res.estimates.loc["x_a.1", "y_u.0"] - res.estimates.loc["x_a.1", "y_u.2"]
    variance = joint.loc[first, first] + joint.loc[second, second] - 2 * joint.loc[first, second]
    same(res.wald_test({first: 1, second: -1}).statistic, gap**2 / variance)


@pytest.mark.parametrize("group", ["x_b", "x_d"])
def test_block_test_equals_manova_and_the_f_test(toy, group):
    res, x = nbs.fit(FORMULA, toy, background=False), design_of(toy, f"x_[ab]|{group}")
    rows = np.eye(x.shape[1])[x.columns.str.startswith(group)]
    table = MANOVA(toy.filter(like="y_u"), x).mv_test([("block", rows)]).results["block"]["stat"]
    ours, theirs = res.wald_test(block=(group, "y_u")), table.loc["Hotelling-Lawley trace"]
    same(
        [ours.statistic, ours.df_denom, ours.pvalue],
        theirs[["F Value", "Den DF", "Pr > F"]].tolist(),
    )
    single = res.block(group, "y_u").wald_test("y_u.2")
    same(single.pvalue, sm.OLS(toy["y_u.2"], x).fit().f_test(rows).pvalue)


def test_aliased_columns_get_no_interval_and_spoil_no_other(toy):
    frame = toy.assign(**{"x_a.copy": 2 * toy["x_a.0"]})
    res, clean = (nbs.fit(FORMULA, data, estimator="ols", joint=True) for data in (frame, toy))
    assert res.aliased == ["x_a.0", "x_a.copy"]
    assert res.bse.loc[res.aliased].isna().all().all()
    pd.testing.assert_frame_equal(res.bse.drop(res.aliased), clean.bse.drop("x_a.0"))
    pd.testing.assert_frame_equal(res.get_prediction().se_mean, clean.get_prediction().se_mean)
    assert "'x_a.copy'" in str(res.summary())
    same(
        res.wald_test("`x_a.0` + 2 * `x_a.copy` = 0", "y_u.0").pvalue,
        clean.pvalues.loc["x_a.0", "y_u.0"],
    )
    with pytest.raises(nbs.OptionError, match="aliased"):
        res.wald_test("`x_a.0` = 0", "y_u.0")
    with pytest.warns(nbs.NBSWarning, match="linear relation"):
        assert res.get_prediction(frame.assign(**{"x_a.copy": 1.0})).se_mean["y_u.0"].isna().all()


def test_a_row_of_full_leverage_has_no_hc3_error(toy):
    res = nbs.fit(
        "y_v ~ x_c | lone", toy.assign(lone=np.eye(90)[0]), estimator="ols", cov_type="HC3"
    )
    x = sm.add_constant(toy.filter(like="x_c"))[1:]
    with pytest.warns(nbs.NBSWarning, match="'lone'"):
        errors = res.bse["y_v.0"]
    same(errors.drop("lone"), sm.OLS(toy["y_v.0"][1:], x).fit(cov_type="HC3").bse)
    assert res.bse.loc["lone"].isna().all()


def test_split_infers_on_rows_that_did_not_select(toy):
    res = nbs.fit(FORMULA, toy, inference="split", split_fraction=0.5, background=False)
    held, selecting = toy.loc[res.inference_index], toy.drop(res.inference_index)
    pd.testing.assert_frame_equal(res.scores, nbs.select(FORMULA, selecting).scores)
    x = design_of(held, "|".join(res.selected.index[res.selected["y_u"]]))
    expected = sm.OLS(held["y_u.0"], x).fit()
    same(res.conf_int().loc["y_u.0"].dropna(), expected.conf_int())
    same(res.get_prediction(held).se_mean["y_u.0"], expected.get_prediction(x).se_mean)
    same(res.get_prediction(held).predicted_mean["y_u.0"], expected.fittedvalues)


def test_split_keeps_clusters_whole(toy):
    res = nbs.fit(FORMULA, toy, inference="split", cov_type="cluster", cov_kwds={"groups": "firm"})
    assert set(toy.loc[res.inference_index, "firm"].value_counts()) == {3}


def test_adjusted_pvalues_count_every_coefficient_that_could_have_been_selected(toy):
    res = nbs.fit(FORMULA, toy)
    table = res.summary_frame(adjust="bonferroni")
    assert len(table) == 7 * 3 + 4 * 2
    same(table.p_adjusted, np.minimum(table.p_value * 13 * 5, 1))
    given = nbs.fit(FORMULA, toy, selector=res.selected).summary_frame(adjust="bonferroni")
    same(given.p_adjusted, np.minimum(given.p_value * len(given), 1))
    assert res.adjusted_pvalues().loc["age"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC9"}, "'HC3'"),
        ({"cov_type": "HAC"}, "maxlags"),
        ({"cov_type": "cluster"}, "groups"),
        ({"cov_type": "HC1", "cov_kwds": {"maxlags": 2}}, "not 'maxlags'"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.zeros(90)}}, "two clusters"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.zeros((90, 3))}}, "one or two"),
        ({"cov_type": "HC3", "inference": "debiased"}, "HC1"),
        ({"cov_type": "HC3", "inference": "none"}, "inference='none'"),
        ({"inference": "split", "selector": np.ones((4, 2))}, "make the selection itself"),
    ],
)
def test_meaningless_combinations_are_refused_by_name(toy, options, message):
    with pytest.raises(nbs.OptionError, match=message):
        nbs.fit(FORMULA, toy, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("agee = 0", "y_u.0"), "Did you mean 'age'"),
        (("age = 0",), "Name a response"),
        ((" ", "y_u.0"), "empty"),
        (("age = = 0", "y_u.0"), "Cannot read"),
        (("`x_d.0` = 0", "y_u.0"), "not estimated"),
        (("age = 0, 2 * age = 1", "y_u.0"), "contradicts"),
        ((np.zeros(15), "y_u.0"), "singular"),
        ((np.ones(3), "y_u.0"), "15 columns"),
    ],
)
def test_bad_restrictions_are_refused_by_name(toy, arguments, message):
    with pytest.raises(nbs.OptionError, match=message):
        nbs.fit(FORMULA, toy).wald_test(*arguments)


def test_robust_errors_that_cannot_be_trusted_are_named(toy):
    rare = toy.assign(**{"x_c.rare": (np.arange(90) < 2) * 1.0})
    with pytest.warns(nbs.NBSWarning, match="Very few rows.*'x_c.rare'"):
        assert "Very few rows" in str(
            nbs.fit("y_v ~ x_c", rare, estimator="ols", cov_type="HC1").summary()
        )
    options = {"selector": "none", "cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    res = nbs.fit("y_v ~ C(site)", toy, estimator="ols", **options)
    with pytest.warns(nbs.NBSWarning, match="No standard error"):
        assert res.pvalues.isna().all().all()
    with pytest.raises(nbs.OptionError, match="singular"):
        res.block("C(site)", "y_v").wald_test("y_v.0")


def test_a_perfect_fit_does_not_test_rounding_error(toy):
    res = nbs.fit("exact ~ x_a", toy.assign(exact=2 * toy["x_a.0"]), estimator="ols")
    with pytest.warns(nbs.NBSWarning, match="perfect"):
        assert res.pvalues.isna().all().all()
