import numpy as np
import pytest
from scipy.linalg import null_space, sqrtm
from scipy.stats import multivariate_normal
from sklearn.linear_model import Ridge

from nbsmodels.solvers.projection import nuisance_basis, project_out
from nbsmodels.solvers.ridge import RATIOS, fit_block, fit_ridge
from nbsmodels.solvers.spectrum import Spectrum


@pytest.fixture(params=[8, 60], ids=["tall", "wide"])
def problem(request, rng):
    x, z = rng.standard_normal((30, request.param)), rng.standard_normal((30, 2))
    x, z = x - x.mean(axis=0) + z[:, :1] - z[:, 0].mean(), z - z.mean(axis=0)
    nuisance, weights = nuisance_basis(z), rng.uniform(0.2, 2, request.param)
    y = project_out(nuisance, x[:, :4] @ rng.standard_normal((4, 3)) + rng.normal(size=(30, 3)))
    return Spectrum.of(x, weights, nuisance), project_out(nuisance, x), y


def test_the_likelihood_is_that_of_the_error_contrasts(problem):
    spectrum, x, y = problem
    fit = fit_ridge(spectrum.values, spectrum.df, spectrum.responses(y))
    contrasts = null_space(spectrum.nuisance.T)
    kernel = contrasts.T @ (x * spectrum.weights) @ x.T @ contrasts
    kernel /= np.diag(kernel).mean()
    expected = [
        multivariate_normal(cov=fit.noise[c, 0] * (np.eye(27) + RATIOS[c] * kernel)).logpdf(
            contrasts.T @ y[:, 0]
        )
        for c in range(15)
    ]
    np.testing.assert_allclose(np.diff(fit.loglik[:15, 0]), np.diff(expected), atol=1e-8)


def test_the_fit_is_the_posterior_mean_of_ridge_regressions(problem):
    spectrum, x, y = problem
    turned = spectrum.responses(y)
    fit, scaled = fit_ridge(spectrum.values, spectrum.df, turned), x * np.sqrt(spectrum.weights)
    ridges = [Ridge(1 / (r * spectrum.unit), solver="svd").fit(scaled, y) for r in RATIOS]
    expected = sum(p * r.predict(scaled) for p, r in zip(fit.posterior, ridges, strict=True))
    np.testing.assert_allclose(spectrum.to_rows(fit.fitted * turned.inside), expected, atol=1e-7)


def test_whitening_is_the_symmetric_root_also_after_reweighting(problem, rng):
    spectrum, x, y = problem
    weights = rng.uniform(0.01, 5, x.shape[1])
    other, turn = spectrum.reweighted(weights)
    covariance = np.eye(30) + 2.5 * other.unit * (x * weights) @ x.T
    np.testing.assert_allclose(sqrtm(covariance) @ other.whiten(y, 2.5), y, atol=1e-9)
    np.testing.assert_allclose(turn @ spectrum.from_rows(y), other.from_rows(y), atol=1e-9)


def test_a_block_as_a_random_effect_has_the_direct_quadratic_form(problem):
    spectrum, x, y = problem
    block = fit_block(spectrum.columns[:, :5], spectrum.responses(y), spectrum.df)
    for ratio, squares, response in zip(block.ratio, block.squares, y.T, strict=True):
        solved = np.linalg.solve(np.eye(30) + ratio * x[:, :5] @ x[:, :5].T, response)
        assert ratio > 0
        assert squares == pytest.approx(response @ solved)
