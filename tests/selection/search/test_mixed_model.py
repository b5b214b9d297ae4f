import itertools
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from nbsmodels.selection.search.mixed_model import (
    FACTORS,
    NOISE,
    SMALL_EFFECTS,
    Whitener,
    fit_mixed_model,
)
from nbsmodels.selection.search.space import Space
from scipy.linalg import null_space
from scipy.optimize import minimize

import nbsmodels as nbs
from nbsmodels.selection.search import conditional, mixed_model


def centred(values):
    return values - values.mean(axis=0)


def fitted(x, y, members, terms):
    space = Space.of(x, np.full((len(x), 1), len(x) ** -0.5), members, len(x))
    return fit_mixed_model(space, space.responses(y), terms, {NOISE: 1.0})[0]


@pytest.mark.parametrize("size", [3, 12, 45])
@pytest.mark.parametrize(
    "terms", [[SMALL_EFFECTS, FACTORS, 0, 1], [SMALL_EFFECTS, FACTORS], [FACTORS, 0], [0, 1, 2]]
)
def test_the_fit_is_the_maximum_of_the_dense_restricted_likelihood(rng, size, terms):
    x = centred(rng.standard_normal((40, 4 * size)) + rng.standard_normal((40, 1)))
    x /= np.linalg.norm(x, axis=0)
    coef = rng.standard_normal((4 * size, 6)) * np.repeat([8, 5, 2, 2], size)[:, None] / size**0.5
    y = centred(x @ coef + rng.standard_normal((40, 6)))
    members = tuple(np.arange(4 * size).reshape(4, size))
    model = fitted(x, y, members, terms)

    contrasts = null_space(np.ones((1, 40))).T
    x, y = contrasts @ x, contrasts @ y
    gram = x @ x.T
    every = [*(x[:, c] @ x[:, c].T for c in members), np.eye(39), gram, gram @ gram]
    kernels = [every[term] for term in (NOISE, *terms)]
    kernels = np.array([39 * kernel / np.trace(kernel) for kernel in kernels])

    def likelihood(theta):
        v = np.tensordot(theta, kernels, 1)
        variances = np.einsum("ij,ij->j", y, np.linalg.solve(v, y)) / 39
        return -(6 * np.linalg.slogdet(v)[1] + 39 * np.log(variances).sum()) / 2

    assert model.log_likelihood == pytest.approx(likelihood(model.theta))
    start = np.full(len(kernels), 0.2)
    best = minimize(lambda theta: -likelihood(theta), start, bounds=[(1e-8, 1)] * len(start))
    assert model.log_likelihood >= -best.fun - 0.1

    solved = np.linalg.solve(np.tensordot(model.theta, kernels, 1), kernels)
    np.testing.assert_allclose(model.information, np.einsum("aij,bji->ab", solved, solved), 1e-6)
    space = model.kernels.space
    axes = contrasts @ space.rows(np.eye(len(space.variances)))
    white = Whitener.of(model)(np.eye(len(space.variances)))
    np.testing.assert_allclose(white.T @ white, axes.T @ solved[0] @ axes, atol=1e-6)

    for k, strength in model.strengths.items():
        without = np.tensordot(model.theta * (np.array(model.kernels.terms) != k), kernels, 1)
        squares = np.einsum("ij,ij->j", y, np.linalg.solve(without, y)) / model.variances
        log_det = np.linalg.slogdet(without @ solved[0])[1]
        assert strength == pytest.approx((6 * log_det + (squares - 39).sum()) / 2, abs=1e-4)


def test_a_random_intercept_agrees_with_statsmodels(rng):
    subject = np.arange(120) // 6
    y = centred(rng.standard_normal(20)[subject] + rng.standard_normal(120))
    model = fitted(centred(np.eye(20)[subject]), y[:, None], (np.arange(20),), [0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = sm.MixedLM(y, np.ones(120), subject).fit(reml=True)
    assert model.theta[0] * model.variances[0] == pytest.approx(expected.scale, rel=0.02)
    between = model.theta[1] * model.variances[0] * 119 / (6 * 19)
    assert between == pytest.approx(np.asarray(expected.cov_re).item(), rel=0.05)


def test_variances_that_do_not_converge_are_reported(monkeypatch):
    monkeypatch.setattr(mixed_model, "_MOST_STEPS", 1)
    with pytest.warns(nbs.ConvergenceWarning, match="'Y_meva'.* did not converge"):
        selection = nbs.select("Y_* ~ pathway_*", nbs.datasets.make_pathways())
    assert "did not converge" in " ".join(str(selection.summary()).split())


@pytest.mark.filterwarnings("ignore::nbsmodels.errors.NBSWarning")
@pytest.mark.filterwarnings("error::nbsmodels.errors.ConvergenceWarning")
def test_steps_that_leap_to_and_fro_are_shortened(monkeypatch):
    # Under a shared trend, plain scoring took over 200 steps on these rows.
    rng = np.random.default_rng(144)
    values = rng.standard_normal((300, 48))[100:]
    values += 2 * np.linspace(-1, 1, 200)[:, None] * rng.standard_normal(48)
    monkeypatch.setattr(mixed_model, "_MOST_STEPS", 30)
    model = nbs.NBS(values[:, :8], values[:, 8:], np.arange(8) // 4, np.arange(40) // 4)
    assert not any("converge" in note for note in model.select().notes)


@pytest.mark.parametrize("failing", [0, 2])
def test_the_fits_before_the_search_report_their_convergence_too(monkeypatch, failing):
    # Two response groups: fit 0 is for the rows' precisions, and fit 2 for the first correlations.
    calls = itertools.count()

    def fit(*arguments):
        return fit_mixed_model(*arguments)[0], next(calls) != failing

    monkeypatch.setattr(conditional, "fit_mixed_model", fit)
    with pytest.warns(nbs.ConvergenceWarning, match="'Y_meva'.* did not converge"):
        nbs.select("Y_* ~ pathway_*", nbs.datasets.make_pathways(), n_jobs=1)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_collinear_columns_with_next_to_no_noise_keep_their_strengths(rng):
    for _ in range(20):
        x = centred(rng.standard_normal((300, 15)) + 5 * rng.standard_normal((300, 1)))
        x[:, 1], x[:, 6], x[:, 11] = x[:, 0], x[:, 2] + x[:, 7], x[:, 3]
        y = centred(x[:, :10] @ rng.standard_normal((10, 2)) + 1e-5 * rng.standard_normal((300, 2)))
        model = fitted(x, y, tuple(np.arange(15).reshape(3, 5)), [0, 1, 2])
        assert min(model.strengths[0], model.strengths[1]) > 1000 > model.strengths[2]
        white = Whitener.of(model)(model.kernels.factors.T)
        np.testing.assert_allclose(model.lengths(), np.linalg.norm(white, axis=0), rtol=1e-3)
