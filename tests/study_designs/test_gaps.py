"""``missing="available"``: each response on its own rows, and covariates filled by regression."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import nbsmodels as nbs

FORMULA = "y_* ~ x_* | age"
PLAIN = {"selector": "none", "estimator": "ols", "joint": True}
LIKELIHOOD = ("llf", "aic", "bic", "ssr", "df_model", "mse_resid", "rsquared_adj")


@pytest.fixture(scope="module")
def data(toy):
    """Two responses share their gaps, one has none, and the others have their own."""
    rng, frame = np.random.default_rng(4), toy.copy()
    for names in (["y_u.0", "y_u.1"], ["y_u.2"], ["y_v.0"]):
        frame.loc[rng.random(90) < 0.2, names] = np.nan
    return frame.assign(w=rng.lognormal(0.5, 0.6, 90), year=np.arange(90) % 11)


def regressors(frame):
    return sm.add_constant(frame[["age", *frame.filter(like="x_")]])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3", "HAC", "cluster"])
def test_least_squares_equals_statsmodels_on_a_responses_rows(data, cov_type, weights):
    def errors(frame):
        kwds = {"HAC": {"maxlags": 3}, "cluster": {"groups": frame["firm"].to_numpy()}}
        return {"cov_type": cov_type, "cov_kwds": kwds.get(cov_type), "use_t": True}

    ours = nbs.fit(FORMULA, data, missing="available", weights=weights, **PLAIN, **errors(data))
    prediction = ours.get_prediction(data, weights=1)
    assert_allclose(ours.model.endog, data.filter(like="y_"))
    assert_allclose(ours.model.exog, regressors(data))
    for name in data.filter(like="y_"):
        own = data.dropna(subset=name)
        theirs = sm.WLS(own[name], regressors(own), own.get(weights, 1.0)).fit(**errors(own))
        for what in ("params", "bse", "pvalues", "rsquared", *LIKELIHOOD):
            assert_allclose(getattr(ours, what)[name], getattr(theirs, what), rtol=1e-8)
        assert_allclose(ours.resid[name], theirs.resid.reindex(data.index), rtol=1e-7)
        assert_allclose(ours.cov_params(name), theirs.cov_params(), rtol=1e-7)
        assert_allclose(ours.resid_cov.loc[name, name], theirs.scale, rtol=1e-8)
        assert ours.nobs_by_response[name] == theirs.nobs
        expected = theirs.get_prediction(regressors(data))
        assert_allclose(prediction.predicted[name], expected.predicted_mean, rtol=1e-8)
        assert_allclose(prediction.se_obs[name], expected.se_obs, rtol=1e-8)
        test = ours.block("x_d", name[:3]).wald_test(name)
        assert_allclose(test.pvalue, theirs.f_test(np.eye(15)[-2:]).pvalue, rtol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"inference": "blocks"},
        {"inference": "debiased"},
        {"estimator": "relaxed", "inference": "support"},
        {"estimator": "lasso_subset", "joint": True},
    ],
    ids=str,
)
def test_a_penalised_fit_is_that_of_the_responses_own_rows(data, options):
    options |= {"selector": "none", "weights": "w", "cv": "year"}
    ours = nbs.fit(FORMULA, data, missing="available", **options)
    alone = nbs.fit("y_v.0 ~ x_* | age", data.dropna(subset="y_v.0"), **options)
    for what in ("params", "bse", "lam", "rsquared"):
        assert_allclose(getattr(ours, what)["y_v.0"], getattr(alone, what)["y_v.0"], atol=1e-7)
    errors = (fit.get_prediction(data, weights=1).se_obs["y_v.0"] for fit in (ours, alone))
    assert_allclose(*errors, rtol=0.1)


def test_a_background_is_fitted_on_each_responses_rows(rng):
    x = rng.normal(size=(700, 60)) + 2
    y = x @ rng.normal(0, 0.25, (60, 6)) + rng.normal(size=(700, 6))
    holed = np.where((rng.random((200, 6)) < 0.2) | (x[:200, :6] > 3), np.nan, y[:200])
    model = nbs.NBS(holed, x[:200], [0] * 6, np.arange(60) // 2, missing="available")
    fitted = model.fit(selector=np.arange(30)[:, None] < 2, background=True)
    assert fitted.background.iloc[0] > 0.3
    assert_allclose(fitted.resid.mean(), 0, atol=1e-10)
    assert_allclose(fitted.predict(x), fitted.params.iloc[0].values + x @ fitted.params[1:].values)
    best = np.empty((500, 6))
    for r, has in enumerate(~np.isnan(holed.T)):
        centre, level = x[:200][has].mean(axis=0), holed[has, r].mean()
        own = x[:200][has] - centre
        slopes = np.linalg.solve(own.T @ own + 16 * np.eye(60), own.T @ holed[has, r])
        best[:, r] = level + (x[200:] - centre) @ slopes
    prediction = fitted.get_prediction(x[200:])
    errors = prediction.predicted.to_numpy() - y[200:]
    assert np.mean(errors**2) < 1.1 * np.mean((best - y[200:]) ** 2)
    assert 0.92 < np.mean(np.abs(errors) < 1.96 * prediction.se_obs.to_numpy()) < 0.98


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_two_responses_covary_through_the_rows_that_they_share(rng, cov_type):
    n, x = 4000, rng.normal(size=(4000, 1))
    y = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], n)
    y[:1000, 0] = y[-1000:, 1] = np.nan
    fitted = nbs.NBS(y, x, missing="available").fit(**PLAIN, cov_type=cov_type)
    joint = fitted.cov_params(["y0", "y1"])
    assert joint.loc[("y0", "x0"), ("y1", "x0")] == pytest.approx(0.8 * 2000 / 3000**2, rel=0.12)
    assert fitted.resid_cov.iloc[0, 1] == pytest.approx(0.8, abs=0.06)


def test_a_block_is_tested_on_the_rows_with_all_its_responses(data):
    ours = nbs.fit(FORMULA, data, missing="available", **PLAIN).wald_test(block=("x_d", "y_u"))
    shared = data.dropna(subset=["y_u.0", "y_u.2"])
    expected = nbs.fit("y_u ~ x_* | age", shared, **PLAIN).wald_test(block=("x_d", "y_u"))
    assert ours.pvalue == pytest.approx(expected.pvalue, rel=1e-8)
    assert f"the {len(shared)} rows" in ours.note


def test_cross_validation_scores_the_cells_that_exist(data):
    folds, x, y = np.arange(90) % 3, regressors(data), data["y_v.0"]
    ours = nbs.NBS.from_formula(FORMULA, data, missing="available").cross_validate(folds, **PLAIN)
    predicted = pd.Series(np.nan, data.index)
    for train in (folds != fold for fold in range(3)):
        predicted[~train] = sm.OLS(y[train], x[train], missing="drop").fit().predict(x[~train])
    assert_allclose(ours.predictions["y_v.0"], predicted, rtol=1e-8)
    assert_allclose(ours.mse["y_v.0"], ((y - predicted) ** 2).mean(), rtol=1e-8)
    assert ours.test_mse == pytest.approx((ours.mse / data.filter(like="y_").var(ddof=0)).mean())


def twin_groups(seed):
    """Simulated: group 0 is true and strong, and group 1 is null and correlated with it at 0.7."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(200, 12))
    x[:, 3:6] = 0.7 * x[:, :3] + np.sqrt(0.51) * x[:, 3:6]
    return rng, x, x[:, :3] @ rng.uniform(1, 2, (3, 3)) + rng.normal(size=(200, 3))


def selections(damage, missing):
    masks = []
    for seed in range(15):
        rng, x, y = twin_groups(seed)
        damage(rng, x, y)
        masks.append(nbs.NBS(y, x, [0] * 3, np.arange(12) // 3, missing=missing).select().mask)
    return np.sum(masks, axis=0)[:, 0]


def test_a_null_group_that_predicts_the_gaps_is_not_selected():
    def by_the_null_group(rng, x, y):
        y[x[:, 3:6].sum(axis=1) > 0.5, 1:] = np.nan

    counts = selections(by_the_null_group, "available")
    assert counts[0] == 15 and counts[1:].sum() <= 3


@pytest.mark.filterwarnings("ignore:Filled")
def test_regression_filling_spares_a_correlated_null_group_and_means_do_not():
    def damage(rng, x, y):
        x[rng.random(x.shape) < 0.2] = np.nan

    assert selections(damage, "available")[1] <= 3
    assert selections(damage, "mean")[1] >= 9


def test_filling_follows_the_regression_and_is_replayed_on_new_rows(rng):
    _, x, y = twin_groups(0)
    x[:, 1] = 3 + 2 * x[:, 7] - x[:, 8]
    x[:, 2] = 1 - x[:, 9]
    holed = x.copy()
    holed[:30, 1] = np.nan
    with pytest.warns(nbs.NBSWarning, match="Filled 30 missing cells .* by regression"):
        model = nbs.NBS(y, holed, missing="available")
    assert_allclose(model.design.x.raw(), x, atol=1e-9)
    fitted = model.fit(selector="none", lam=0.01, l1_ratio=0.5)
    holed[50:60, 2] = np.nan
    assert_allclose(fitted.predict(holed), fitted.predict(x), atol=1e-9)


def test_columns_that_lack_the_same_rows_do_not_fill_each_other(rng):
    x = rng.normal(size=(300, 1)) + rng.normal(size=(300, 3)) * [0.01, 0.01, 0.3]
    holed = x.copy()
    holed[:60, :2] = np.nan
    with pytest.warns(nbs.NBSWarning, match="Filled"):
        filled = nbs.NBS(rng.normal(size=300), holed, missing="available").design.x.raw()
    expected = sm.OLS(x[60:, 0], sm.add_constant(x[60:, 2])).fit()
    assert_allclose(filled[:60, 0], expected.predict(sm.add_constant(x[:60, 2])), atol=1e-9)


def test_the_other_choices_point_to_available(data):
    with pytest.warns(nbs.NBSWarning, match='missing="available".* keep'):
        nbs.NBS.from_formula(FORMULA, data)
    with pytest.warns(nbs.NBSWarning, match='null group.*missing="available"'):
        nbs.NBS.from_formula("age ~ y_*", data, missing="mean")


def test_rows_without_any_response_or_an_adjuster_are_dropped(data):
    holed = data.copy()
    holed.loc["row0", holed.filter(like="y_").columns] = holed.loc["row1", "age"] = np.nan
    with pytest.warns(nbs.NBSWarning, match="Dropped 2 of 90 rows.*'age'.*'every response'"):
        assert nbs.NBS.from_formula(FORMULA, holed, missing="available").design.nobs == 88


def test_blocks_fitted_apart_are_compared_with_the_responses_own_regression(data):
    options = {"selector": "none", "estimator": "ols", "weights": "w", "missing": "available"}
    with pytest.warns(nbs.NBSWarning, match="fitted apart"):
        ours = nbs.fit("y_u.0 + y_v.1 ~ x_a + x_b", data, **options).state.coefficients.notes
        alone = nbs.fit("y_u.0 ~ x_a + x_b", data, **options).state.coefficients.notes
    assert ours[0] == alone[0]


def test_a_category_that_a_response_lacks_is_named(data):
    holed = data.assign(**{"y_v.1": data["y_v.1"].mask(data["site"] == "C")})
    with pytest.warns(nbs.NBSWarning, match=r"do not vary.*'site\[T.C\]' for 'y_v.1'"):
        fitted = nbs.fit("y_u + y_v ~ x_c | site", holed, missing="available", **PLAIN)
    assert fitted.bse.loc["site[T.C]"].isna().tolist() == [False] * 4 + [True]


def test_a_response_with_too_few_rows_is_named(data):
    holed = data.assign(**{"y_v.1": data["y_v.1"].where(np.arange(90) < 3)})
    with pytest.raises(nbs.DataError, match=r"Too few rows have a value of 'y_v\.1'"):
        nbs.NBS.from_formula(FORMULA, holed.dropna(subset="y_u.0"), missing="available")


@pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")
def test_a_saved_fit_keeps_weights_gaps_and_clusters(data, tmp_path):
    holed = data.assign(**{"x_a.0": data["x_a.0"].mask(np.arange(90) % 7 == 0)})
    options = {"missing": "available", "weights": "w", "cluster": ["firm", "year"]}
    fitted = nbs.fit(FORMULA, holed, background=True, **options)
    fitted.save(tmp_path / "fit.nbs")
    loaded = nbs.load(tmp_path / "fit.nbs")
    assert loaded.summary().as_text() == fitted.summary().as_text()
    for view in (
        lambda fit: fit.resid,
        lambda fit: fit.cov_params("y_u"),
        lambda fit: fit.get_prediction(holed, weights="w").summary_frame(),
    ):
        pd.testing.assert_frame_equal(view(loaded), view(fitted))
