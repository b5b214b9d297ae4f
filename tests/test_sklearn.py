import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import nbsmodels as nbs
from nbsmodels.sklearn import NBSClassifier, NBSRegressor


@pytest.fixture
def X(pathways):
    return pathways.filter(like="pathway_")


@pytest.fixture
def Y(pathways):
    return pathways.filter(like="Y_")


def groups_of(frame):
    return [name.split(".")[0] for name in frame.columns]


def expected_failures(estimator):
    repeats = {"check_sample_weight_equivalence_on_dense_data": "weights are no counts of repeats"}
    return repeats if isinstance(estimator, NBSClassifier) else {}


@parametrize_with_checks(
    [NBSRegressor(), NBSClassifier()], expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_feature_name_checks():
    check_dataframe_column_names_consistency("NBSRegressor", NBSRegressor())


def test_the_classifier_equals_logistic_regression(X, Y):
    X, y = X.iloc[:, :5], np.where(Y.iloc[:, 0] > Y.iloc[:, 0].median(), "high", "low")
    ours = NBSClassifier(selector="none", estimator="ols").fit(X, y)
    theirs = LogisticRegression(C=1e12, tol=1e-10, max_iter=1000).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
    assert ours.predict(X).tolist() == theirs.predict(X).tolist()


def test_equals_the_formula_fit(pathways, X, Y):
    fitted = NBSRegressor(groups_of(X), groups_of(Y)).fit(X, Y)
    results = nbs.fit("Y_meva + Y_nonmeva ~ pathway_*", pathways)
    pd.testing.assert_frame_equal(fitted.selected_, results.selected)
    pd.testing.assert_frame_equal(fitted.results_.bse, results.bse)
    np.testing.assert_allclose(fitted.predict(X), results.fittedvalues)
    np.testing.assert_allclose(X @ fitted.coef_.T + fitted.intercept_, results.fittedvalues)
    assert fitted.feature_names_in_.tolist() == X.columns.tolist()


@pytest.mark.parametrize("targets", [0, [0], [0, 5]])
def test_shapes_and_values_follow_linear_regression(X, Y, targets):
    x, y = X.to_numpy(), Y.to_numpy()[:, targets]
    ours = NBSRegressor(selector="none", estimator="ols", joint=True).fit(x, y)
    theirs = LinearRegression().fit(x, y)
    for name in ("coef_", "intercept_"):
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name))
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-8)
    assert ours.predict(x).shape == y.shape


def test_lam_is_the_lasso_penalty(X, Y):
    x, y = StandardScaler().fit_transform(X), StandardScaler().fit_transform(Y)
    ours = NBSRegressor(selector="none", lam=0.05).fit(x, y)
    np.testing.assert_allclose(ours.coef_, Lasso(0.05, tol=1e-12).fit(x, y).coef_, atol=1e-6)


def test_columns_outside_all_groups_keep_their_place(X, Y):
    x, y = X.to_numpy(), Y.iloc[:, 0]
    with pytest.warns(nbs.NBSWarning, match="in no group"):
        fitted = NBSRegressor({"g": [7, 2]}, selector="none", estimator="ols").fit(x, y)
    assert np.flatnonzero(fitted.coef_).tolist() == [2, 7]
    np.testing.assert_allclose(fitted.coef_[[2, 7]], LinearRegression().fit(x[:, [2, 7]], y).coef_)
    np.testing.assert_allclose(fitted.predict(x), x @ fitted.coef_ + fitted.intercept_)


def test_a_target_outside_all_groups_is_refused(X, Y):
    with pytest.warns(nbs.NBSWarning), pytest.raises(nbs.OptionError, match="every target"):
        NBSRegressor(y_groups={"g": ["Y_meva.m1"]}).fit(X, Y)


def test_multiindex_columns_give_the_groups(X, Y):
    X = X.set_axis(X.columns.str.split(".", expand=True), axis=1)
    fitted = NBSRegressor().fit(X, Y["Y_meva.m1"])
    assert fitted.selected_.loc["pathway_sterol", "Y_meva.m1"]
    np.testing.assert_allclose(fitted.predict(X), X.to_numpy() @ fitted.coef_ + fitted.intercept_)


def test_different_indexes_are_not_paired_in_silence(X, Y):
    with pytest.warns(nbs.NBSWarning, match="paired by position"):
        NBSRegressor().fit(X, Y.iloc[::-1, 0])


def test_grid_search_over_a_pipeline(X, Y):
    steps = [("scale", StandardScaler()), ("nbs", NBSRegressor(groups_of(X), groups_of(Y)))]
    grid = {"nbs__estimator": ["nbslasso", "relaxed"], "nbs__lam": [0.05, 10.0]}
    search = GridSearchCV(Pipeline(steps), grid, cv=3, error_score="raise").fit(X, Y)
    assert search.best_params_["nbs__lam"] == 0.05
    assert search.best_score_ > 0.3


def test_sample_weights_are_those_of_least_squares(X, Y, rng):
    weights = pd.Series(rng.lognormal(size=len(X)), X.index[::-1])
    ours = NBSRegressor(selector="none", estimator="ols", joint=True).fit(X, Y, weights)
    theirs = LinearRegression().fit(X, Y, weights)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-9)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-8)


@pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")
def test_clusters_and_gaps_equal_the_formula_fit(X, Y, rng):
    X, Y = (frame.mask(rng.random(frame.shape) < 0.03) for frame in (X, Y))
    ways = pd.DataFrame({"a": np.arange(len(X)) // 3, "b": np.arange(len(X)) % 3})
    fitted = NBSRegressor(groups_of(X), groups_of(Y), missing="available").fit(X, Y, cluster=ways)
    results = nbs.fit("Y_* ~ pathway_*", X.join(Y), missing="available", cluster=ways)
    pd.testing.assert_frame_equal(fitted.results_.bse, results.bse)
    np.testing.assert_allclose(fitted.predict(X), results.fittedvalues)
