"""The background's grid of variances, beside direct formulas. Simulated data."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import multivariate_normal
from sklearn.linear_model import Ridge, RidgeCV

import nbsmodels as nbs
from nbsmodels.mixed.background import RATIOS, OnAxes, fit_background
from nbsmodels.mixed.kernels import SMALL_EFFECTS
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.mixed.whole_fit import fit_as_one_member, held_out_errors


@pytest.fixture(params=[8, 60], ids=["tall", "wide"])
def problem(request, rng):
    """Return a weighted basis, columns whose kernel has a mean variance of 1, and responses."""
    x = rng.standard_normal((30, request.param))
    y = x[:, :4] @ rng.standard_normal((4, 3)) + rng.normal(size=(30, 3))
    design, weights = nbs.NBS(y, x).design, rng.uniform(0.2, 2, request.param)
    x = design.x.values * np.sqrt(weights)
    return SharedBasis(design).weighted(weights), x * np.sqrt(29 / (x**2).sum()), design.y.values


def test_the_likelihood_is_that_of_the_error_contrasts(problem):
    basis, x, y = problem
    fit = fit_background(basis.eigenvalues, basis.df, OnAxes.of(y, basis.coordinates_of(y)))
    contrasts = null_space(np.ones((1, 30)))
    kernel = contrasts.T @ x @ x.T @ contrasts
    expected = [
        multivariate_normal(cov=fit.noise[c, 0] * (np.eye(29) + RATIOS[c] * kernel)).logpdf(
            contrasts.T @ y[:, 0]
        )
        for c in range(15)
    ]
    np.testing.assert_allclose(np.diff(fit.loglik[:15, 0]), np.diff(expected), atol=1e-8)


def test_the_fit_is_the_posterior_mean_of_ridge_regressions(problem):
    basis, x, y = problem
    turned = OnAxes.of(y, basis.coordinates_of(y))
    fit = fit_background(basis.eigenvalues, basis.df, turned)
    ridges = [Ridge(1 / ratio, solver="svd").fit(x, y) for ratio in RATIOS]
    expected = sum(p * r.predict(x) for p, r in zip(fit.posterior, ridges, strict=True))
    np.testing.assert_allclose(basis.rows(fit.fitted * turned.inside), expected, atol=1e-7)


def test_held_out_errors_are_those_of_ridge_regression_without_each_row(problem):
    basis, x, y = problem
    model = fit_as_one_member(basis, np.arange(0), basis.responses(y), (SMALL_EFFECTS,))
    noise, signal = model.theta
    ridge = RidgeCV([noise / signal], store_cv_results=True).fit(x, y)
    np.testing.assert_allclose(held_out_errors(model, None) ** 2, ridge.cv_results_[..., 0], 1e-5)
