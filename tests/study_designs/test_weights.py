"""``weights=`` against statsmodels' WLS and scikit-learn, and its level on simulated noise."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import binom
from sklearn.linear_model import ElasticNet, LassoCV
from sklearn.model_selection import KFold

import nbsmodels as nbs

FORMULA = "y_* ~ x_* | age"
PLAIN = {"selector": "none", "estimator": "ols", "joint": True}


@pytest.fixture(scope="module")
def data(toy):
    return toy.assign(w=np.random.default_rng(3).lognormal(0.5, 0.8, len(toy)))


def regressors(frame):
    return sm.add_constant(frame[["age", *frame.filter(like="x_")]])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"])
def test_least_squares_equals_wls(data, cov_type):
    kwds = {"HAC": {"maxlags": 3}, "cluster": {"groups": data["firm"].to_numpy()}}.get(cov_type)
    errors = {"cov_type": cov_type, "cov_kwds": kwds, "use_t": True}
    ours = nbs.fit(FORMULA, data, weights="w", **PLAIN, **errors)
    new = data.iloc[:7]
    tables = ours.get_prediction(new, weights="w").summary_frame()
    for name in ("y_u.1", "y_v.0"):
        theirs = sm.WLS(data[name], regressors(data), data["w"]).fit(**errors)
        for what in ("params", "bse", "pvalues", "resid", "fittedvalues", "rsquared"):
            assert_allclose(getattr(ours, what)[name], getattr(theirs, what), rtol=1e-8)
        assert_allclose(ours.cov_params(name), theirs.cov_params(), rtol=1e-7)
        assert_allclose(ours.resid_cov.loc[name, name], theirs.scale, rtol=1e-8)
        expected = theirs.get_prediction(regressors(new), weights=new["w"])
        assert_allclose(tables.loc[name, "mean_se"], expected.se_mean, rtol=1e-8)
        assert_allclose(tables.loc[name, "mean"], expected.predicted_mean, rtol=1e-8)
        if cov_type != "cluster":
            limits = tables.loc[name, ["obs_ci_lower", "obs_ci_upper"]]
            assert_allclose(limits, expected.conf_int(obs=True), rtol=1e-8)
    test = ours.block("x_d", "y_v").wald_test("y_v.0")
    assert_allclose(test.pvalue, theirs.f_test(np.eye(15)[-2:]).pvalue, rtol=1e-7)


def standardized(values, w):
    centred = values - np.average(values, axis=0, weights=w)
    scale = np.sqrt(np.average(centred**2, axis=0, weights=w))
    return centred / scale, scale


@pytest.mark.parametrize("l1_ratio", [1.0, 0.4])
def test_the_lasso_equals_scikit_learns(data, l1_ratio):
    w = data["w"].to_numpy()
    ours = nbs.fit("y_* ~ x_*", data, weights=w, selector="none", lam=0.06, l1_ratio=l1_ratio)
    x, x_scale = standardized(data.filter(like="x_").to_numpy(), w)
    y, y_scale = standardized(data["y_v.0"].to_numpy(), w)
    theirs = ElasticNet(0.06, l1_ratio=l1_ratio, tol=1e-13).fit(x, y, sample_weight=w)
    assert 0 < np.count_nonzero(theirs.coef_) < 13
    assert_allclose(ours.params["y_v.0"][1:] * x_scale / y_scale, theirs.coef_, atol=1e-8)
    assert abs(np.average(ours.resid["y_v.0"], weights=w)) < 1e-10


def test_the_folds_errors_equal_scikit_learns(data):
    w = data["w"].to_numpy()
    ours = nbs.fit("y_v.0 ~ x_*", data, weights=w, selector="none", cv=KFold(5))
    curve = ours.state.coefficients.pieces[0].solution.lasso.curve
    x, y = (standardized(v.to_numpy(), w)[0] for v in (data.filter(like="x_"), data["y_v.0"]))
    theirs = LassoCV(alphas=curve.penalties[0], cv=KFold(5), tol=1e-10, max_iter=10_000)
    errors = theirs.fit(x, y, sample_weight=w).mse_path_
    assert_allclose(curve.value[0], np.average(errors, 1, w.reshape(5, -1).sum(axis=1)), rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "relaxed", "inference": "support"},
        {"estimator": "lasso_subset", "selector": "stepwise"},
        {"inference": "debiased", "selector": "marginal"},
        {"inference": "split", "cluster": "firm"},
        {"background": True, "strata": "site"},
        {"background": True, "inference": "debiased", "block_length": 3},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")
def test_only_the_ratios_of_weights_matter_and_not_the_level_of_the_data(data, options):
    moved = data.assign(w=1e3 * data["w"], **{c: data[c] + 50 for c in ("x_a.0", "y_u.0")})
    one, other = (nbs.fit(FORMULA, frame, weights="w", **options) for frame in (data, moved))
    assert one.selected.loc["x_a", "y_u"]
    assert_allclose(one.selection.pvalues, other.selection.pvalues, rtol=1e-4)
    assert_allclose(one.params[1:], other.params[1:], atol=1e-6)
    assert_allclose(one.bse[1:], other.bse[1:], rtol=1e-5)
    assert_allclose(np.average(one.resid, 0, data["w"]), 0, atol=1e-9)
    if not one.state.blockwise:
        assert_allclose(one.get_prediction().se_obs, other.get_prediction().se_obs, rtol=1e-5)
    unweighted = nbs.fit(FORMULA, data, **options)
    equal = nbs.fit(FORMULA, data.assign(w=2.5), weights="w", **options)
    assert_allclose(equal.params, unweighted.params, atol=1e-7)
    assert not np.allclose(one.params, unweighted.params, atol=1e-3)


@pytest.mark.parametrize("where", ["build", "fit"])
def test_a_zero_weight_drops_the_row(data, where):
    zeroed = data.assign(w=data["w"].where(np.arange(90) % 9 > 0, 0.0))
    given = {where: {"weights": "w"}}
    with pytest.warns(nbs.NBSWarning, match="Dropped 10 rows of weight zero"):
        model = nbs.NBS.from_formula(FORMULA, zeroed, **given.get("build", {}))
        ours = model.fit(cluster="firm", **given.get("fit", {}))
    expected = nbs.fit(FORMULA, zeroed.query("w > 0"), weights="w", cluster="firm")
    assert ours.nobs == 80
    assert_allclose(ours.params, expected.params, atol=1e-8)
    assert_allclose(ours.bse, expected.bse, rtol=1e-8)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.r_[1.0, -1.0, np.ones(88)], "negative or infinite in the rows 'row1'"),
        (np.r_[np.inf, np.ones(89)], "negative or infinite in the rows 'row0'"),
        (np.ones(89), "89 values, but the data has 90 rows"),
        (np.zeros(90), "Too few rows.*weight zero"),
        ("site", "must be numbers"),
        ("ww", "no column 'ww'"),
        (2.0, "one value per row"),
        (pd.Series(np.ones(90)), "index of weights lacks the rows"),
    ],
)
def test_bad_weights_are_refused(data, weights, message):
    with pytest.raises(nbs.NBSError, match=message):
        nbs.select(FORMULA, data, weights=weights)
    with pytest.raises(nbs.NBSError, match=message):
        nbs.NBS.from_formula(FORMULA, data).select(weights=weights)


def test_a_missing_weight_is_a_missing_value(data):
    holed = data["w"].mask(data.index == "row4")
    with pytest.warns(nbs.NBSWarning, match=r"Dropped 1 of 90 rows.*'weights' \(1\)"):
        model = nbs.NBS.from_formula(FORMULA, data, weights=holed[::-1])
    assert_allclose(model.design.weights, holed.dropna())
    with pytest.raises(nbs.OptionError, match="give them once"):
        model.fit(weights="w")


def test_an_interval_for_a_weight_unlike_the_fits_is_warned_of(data):
    fitted = nbs.fit(FORMULA, data, weights=1000 * data["w"], **PLAIN)
    assert "Sampling weights need robust errors" in " ".join(fitted.summary().notes)
    with pytest.warns(nbs.NBSWarning, match="take a weight of 1"):
        fitted.get_prediction(data)


def test_cross_validation_weighs_training_and_held_out_rows(data):
    folds, w, x = np.arange(90) % 3, data["w"], regressors(data)
    ours = nbs.NBS.from_formula(FORMULA, data).cross_validate(folds, weights="w", **PLAIN)
    y, predicted = data["y_u.1"], pd.Series(np.nan, data.index)
    for train in (folds != fold for fold in range(3)):
        predicted[~train] = sm.WLS(y[train], x[train], w[train]).fit().predict(x[~train])
    assert_allclose(ours.predictions["y_u.1"], predicted, rtol=1e-8)
    assert_allclose(ours.mse["y_u.1"], np.average((y - predicted) ** 2, weights=w), rtol=1e-8)


@pytest.mark.parametrize(("selector", "runs"), [("calibrated", 12), ("marginal", 40)])
@pytest.mark.parametrize("are_precisions", [True, False])
def test_selection_keeps_its_level(selector, runs, are_precisions):
    pvalues = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        w, x, y = rng.lognormal(0, 1.2, 80), rng.normal(size=(80, 40)), rng.normal(size=(80, 4))
        y /= np.sqrt(w[:, None]) ** are_precisions
        model = nbs.NBS(y, x, [0] * 4, np.arange(40) // 4, weights=w)
        pvalues += model.select(selector).pvalues[0].tolist()
    # A lone block among ten needs 0.005.
    assert np.sum(np.less(pvalues, 0.005)) <= binom.ppf(0.995, len(pvalues), 0.005)


def test_selection_and_stability_go_by_the_rows_that_weigh(rng):
    x, w = rng.normal(size=(200, 12)), np.repeat([1.0, 1e-4], 100)
    y = np.where(w == 1, x[:, :3].sum(axis=1), x[:, 3:6].sum(axis=1)) + rng.normal(size=200)
    model = nbs.NBS(y, x, None, np.arange(12) // 3)
    assert model.select().mask[:2, 0].all()
    frequency = model.stability(6, weights=w).to_numpy()[:, 0]
    assert frequency[0] == 1 and frequency[1] < 0.5


def test_one_row_with_half_of_the_weight_gives_no_false_blocks():
    alarms = 0
    for rng in map(np.random.default_rng, range(20)):
        y, x = rng.normal(size=(100, 4)), rng.normal(size=(100, 20))
        model = nbs.NBS(y, x, [0] * 4, np.arange(20) // 4, weights=np.r_[100, np.ones(99)])
        alarms += model.select("marginal").mask.any()
    assert alarms <= 3
