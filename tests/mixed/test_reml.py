"""The mixed model against dense matrices and statsmodels. All data is simulated."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import minimize

from nbsmodels.core import constants
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import FACTORS, NOISE, SMALL_EFFECTS, Kernels, Whitener
from nbsmodels.mixed.reml import MixedModel, fit_mixed_model

TERMS = NOISE, SMALL_EFFECTS, FACTORS, 0, 2
THETA = np.array([0.3, 0.25, 0.1, 0.2, 0.15])


def centred(values):
    return values - values.mean(axis=0)


def basis_of(x, width):
    n = len(x)
    groups = np.split(np.arange(x.shape[1]), range(width, x.shape[1], width))
    return Eigenbasis.of(centred(x), np.full((n, 1), n**-0.5), tuple(groups), n)


@pytest.fixture(params=[(60, 4), (30, 7), (12, 15)], ids=["tall", "wide", "wide groups"])
def case(request, rng):
    """A model without group 1, and its kernels and responses on the contrasts of the rows."""
    n, width = request.param
    x = centred(rng.standard_normal((n, 6 * width)) + rng.standard_normal((n, 1)))
    y = centred(x[:, :width] @ rng.normal(0, 0.4, (width, 3)) + rng.standard_normal((n, 3)))
    basis, contrasts = basis_of(x, width), null_space(np.ones((1, n)))
    parts = np.split(contrasts.T @ x / np.linalg.norm(x, axis=0), 6, axis=1)
    grams = [part @ part.T for part in parts]
    whole = sum(grams)
    dense = [np.eye(n - 1), whole, whole @ whole, grams[0], grams[2]]
    dense = np.array([kernel * (n - 1) / kernel.trace() for kernel in dense])
    dense[1] -= grams[1] * (n - 1) / whole.trace()
    return Kernels(basis, TERMS, [1]), basis.responses(y), dense, contrasts.T @ y


def log_likelihood(theta, dense, y):
    v = np.tensordot(theta, dense, 1)
    squares = np.einsum("ij,ij->j", y, np.linalg.solve(v, y)) / len(y)
    return -(y.shape[1] * np.linalg.slogdet(v)[1] + len(y) * np.log(squares).sum()) / 2


@pytest.mark.parametrize("zeros", [[], [3], [1, 2], [1, 2, 3, 4]])
def test_likelihood_information_and_whitening_equal_the_dense_formulas(case, zeros):
    (kernels, responses, dense, y), theta = case, THETA.copy()
    theta[zeros] = 0.0
    model, v = MixedModel(kernels, responses, theta), np.tensordot(theta, dense, 1)
    assert model.log_likelihood == pytest.approx(log_likelihood(theta, dense, y))
    solved = np.linalg.solve(v, dense)
    assert_allclose(model.information, np.einsum("aij,bji->ab", solved, solved), rtol=1e-7)
    for whitener in model.whitener, model.triangular_whitener:
        white = whitener.responses(responses).stacked
        assert_allclose(white.T @ white, y.T @ np.linalg.solve(v, y), rtol=1e-7)
    root = model.whitener(np.diag(1 / model.whitener.scale))
    assert_allclose(root, root.T, atol=1e-12)


@pytest.mark.parametrize("noise", [1e-2, 1e-5, constants.LEAST_NOISE])
def test_whitening_is_accurate_for_copied_columns_and_hardly_any_noise(rng, noise):
    x = rng.standard_normal((40, 6))
    basis = basis_of(np.hstack([x[:, :3], x[:, :3] + 1e-7 * x[:, 3:], rng.random((40, 30))]), 3)
    kernels, theta = Kernels(basis, [0, 1]), np.array([noise, 0.7, 0.3])
    low = kernels.factors.T * np.sqrt(theta @ kernels.loadings)
    root = np.hstack([np.sqrt(noise) * np.eye(basis.rank), low])
    for keeps_rows in True, False:
        white = Whitener.of(kernels, theta, keeps_rows)(root)
        assert_allclose(white @ white.T, np.eye(basis.rank), atol=1e-2 if noise < 1e-5 else 1e-4)


def test_the_fit_reaches_the_maximum_of_a_general_optimiser(case):
    kernels, responses, dense, y = case
    best = minimize(lambda t: -log_likelihood(t, dense, y), THETA, bounds=[(1e-6, None)] * 5)
    model = fit_mixed_model(kernels, responses, {})
    assert model.converged
    assert model.log_likelihood > -best.fun - 2 * constants.LIKELIHOOD_TOLERANCE


def test_a_random_intercept_equals_statsmodels(rng, monkeypatch):
    monkeypatch.setattr(constants, "LIKELIHOOD_TOLERANCE", 1e-10)
    level = np.arange(72) // 6
    y = rng.standard_normal(12)[level] + rng.standard_normal(72)
    basis = basis_of(np.eye(12)[level], 12)
    model = fit_mixed_model(Kernels(basis, [0]), basis.responses(centred(y[:, None])), {})
    theirs = sm.MixedLM(y, np.ones(72), level).fit(reml=True, gtol=1e-9)
    noise, between = model.theta * model.variances
    assert noise == pytest.approx(theirs.scale, rel=1e-4)
    # The kernel is scaled from its trace of n - 6 to n - 1.
    assert between * 71 / 66 == pytest.approx(theirs.cov_re.item(), rel=1e-3)


def test_only_a_factor_that_most_groups_follow_is_shared(rng):
    x = rng.standard_normal((200, 120))
    assert not basis_of(x, 4).shares_factors()
    assert basis_of(
        x + rng.standard_normal((200, 2)) @ rng.normal(0, 0.6, (2, 120)), 4
    ).shares_factors()
    assert not basis_of(x[:, :60] + rng.standard_normal((200, 1)), 4).shares_factors()
    runs = x + 2 * rng.standard_normal((200, 8)).repeat(15, axis=1) * np.linspace(1, 0.3, 120)
    assert not basis_of(runs, 1).shares_factors()
