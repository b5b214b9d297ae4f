import numpy as np
import pytest
from scipy.special import comb
from sklearn.linear_model import Lasso, LassoCV, MultiTaskLasso
from sklearn.model_selection import KFold, TimeSeriesSplit

from nbsmodels.solvers import problem
from nbsmodels.solvers.descent import descend_rows
from nbsmodels.solvers.problem import Problem
from nbsmodels.solvers.projection import adjust, nuisance_basis
from nbsmodels.solvers.subsets import _refit_errors, leading_rows
from nbsmodels.solvers.tuning import fit_penalized

TIGHT = {"tol": 1e-12, "max_iter": 10**5}


def centred(rng, n, p):
    x = rng.standard_normal((n, p))
    y = x[:, :3] @ rng.uniform(1, 2, (3, 2)) + 2 * rng.standard_normal((n, 2))
    return [(a - a.mean(axis=0)) / a.std(axis=0) for a in (x, y)]


@pytest.mark.parametrize("splitter", [KFold(5), TimeSeriesSplit(3)])
@pytest.mark.parametrize("shape", [(200, 8), (60, 20), (40, 70)])
def test_cross_validation_equals_lassocv(rng, shape, splitter):
    x, y = centred(rng, *shape)
    fit = fit_penalized(x, y, nuisance_basis(x[:, :0]), "cv", 1.0, list(splitter.split(x)))
    expected = LassoCV(alphas=fit.curve.penalties[0], cv=splitter, **TIGHT).fit(x, y[:, 0])
    np.testing.assert_allclose(fit.curve.value[0], expected.mse_path_.mean(axis=1), atol=1e-5)
    np.testing.assert_allclose(fit.coef[:, 0], expected.coef_, atol=1e-6)


def test_one_standard_error_rule(rng):
    x, y = centred(rng, 60, 20)
    fit = fit_penalized(x, y, nuisance_basis(x[:, :0]), "cv1se", 1.0, list(KFold(5).split(x)))
    grid = fit.curve.penalties[0]
    errors = LassoCV(alphas=grid, cv=KFold(5), **TIGHT).fit(x, y[:, 0]).mse_path_
    best = errors.mean(axis=1).argmin()
    ceiling = errors[best].mean() + errors[best].std(ddof=1) / np.sqrt(5)
    assert fit.penalty[0] == grid[errors.mean(axis=1) <= ceiling].max() > grid[best]


@pytest.mark.parametrize("width", [6, 20, 45])
def test_folds_refit_the_adjusters(rng, monkeypatch, width):
    monkeypatch.setattr(problem, "_GATHERED_ENTRIES", 0)
    monkeypatch.setattr(problem, "_FEWEST_GATHERED", 4)
    x, y = centred(rng, 50, width)
    z = centred(rng, 50, 3)[0]
    nuisance, (train, test) = nuisance_basis(z), next(KFold(5).split(x))
    fit = fit_penalized(
        adjust(nuisance, x), adjust(nuisance, y), nuisance, "cv", 1.0, [(train, test)]
    )
    fixed = np.c_[np.ones(50), z]
    x, y = (a - fixed @ np.linalg.lstsq(fixed[train], a[train], rcond=None)[0] for a in (x, y))
    lasso = Lasso(fit.curve.penalties[0, 20], **TIGHT).fit(x[train], y[train, 0])
    assert fit.curve.value[0, 20] == pytest.approx(
        np.mean((y[test, 0] - lasso.predict(x[test])) ** 2)
    )


def test_ebic_follows_its_formula(rng):
    x, y = centred(rng, 80, 30)
    fit = fit_penalized(x, y, nuisance_basis(x[:, :0]), "ebic", 1.0, [])
    coef = Lasso(fit.penalty[0], **TIGHT).fit(x, y[:, 0]).coef_
    size, mse = np.count_nonzero(coef), np.mean((y[:, 0] - x @ coef) ** 2)
    expected = 80 * np.log(mse) + size * np.log(80) + 2 * np.log(comb(30, size))
    assert size > 0
    assert fit.curve.value[0].min() == pytest.approx(expected)


def test_a_wide_path_goes_deeper_when_the_minimum_is_at_its_end(rng):
    x, _ = centred(rng, 60, 100)
    y = x[:, :3].sum(axis=1, keepdims=True) + 1e-3 * centred(rng, 60, 3)[0][:, :1]
    fit = fit_penalized(x, y, nuisance_basis(x[:, :0]), "cv", 1.0, list(KFold(5).split(x)))
    assert fit.penalty[0] < 2e-3 * fit.curve.penalties[0, 0]


def test_nested_refits_equal_separate_ones(rng):
    (x, y), (x_new, y_new), order = centred(rng, 40, 8), centred(rng, 9, 8), rng.permutation(8)
    errors = _refit_errors(Problem.of(x, y), Problem.of(x_new, y_new), order, np.arange(9))
    for size in range(9):
        coef = np.linalg.pinv(x[:, order[:size]]) @ y
        expected = np.mean((y_new - x_new[:, order[:size]] @ coef) ** 2, axis=0)
        np.testing.assert_allclose(errors[:, size], expected)


def test_row_wise_lasso_equals_scikit_learn(rng):
    x, y = centred(rng, 49, 70)
    beta = np.zeros((70, 2))
    descend_rows(np.ascontiguousarray(x.T) / 7, y.T.copy(), 0.2 * 7, 1000, beta, np.zeros(70))
    np.testing.assert_allclose(beta / 7, MultiTaskLasso(0.2, **TIGHT).fit(x, y).coef_.T, atol=1e-3)


@pytest.mark.parametrize("method", ["lasso", "sis"])
def test_leading_rows_hold_the_true_ones(rng, method):
    rows = leading_rows(*centred(rng, 150, 300), 6, method)
    assert len(rows) == 6
    assert {0, 1, 2} <= set(rows)
