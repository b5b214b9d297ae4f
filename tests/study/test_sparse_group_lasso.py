import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso, LassoCV, MultiTaskLasso
from sklearn.model_selection import PredefinedSplit

from nbsmodels.errors import ConvergenceWarning, DataError, OptionError
from nbsmodels.study.sparse_group_lasso import sparse_group_lasso


@pytest.mark.parametrize("p", [18, 90])
def test_without_the_block_penalty_it_is_the_lasso(make_problem, p):
    problem, _ = make_problem(p=p)
    fit = sparse_group_lasso(*problem, lam=0.05, mixes=[1], tol=1e-9)
    expected = Lasso(0.05, tol=1e-12, max_iter=10**5).fit(*problem[:2]).coef_.T
    assert_allclose(fit.coef, expected, atol=1e-7)


def test_with_rows_as_blocks_it_is_the_multitask_lasso(make_problem):
    (x, y, _, _), _ = make_problem()
    rows = [[column] for column in range(18)]
    fit = sparse_group_lasso(x, y, rows, [range(7)], lam=0.04, mixes=[0], tol=1e-9)
    expected = MultiTaskLasso(0.04 * np.sqrt(7), tol=1e-12, max_iter=10**5).fit(x, y).coef_.T
    assert_allclose(fit.coef, expected, atol=1e-7)


@pytest.mark.parametrize("p", [18, 90])
@pytest.mark.parametrize("mix", [0.1, 0.5, 0.9])
def test_the_optimality_conditions_hold(make_problem, p, mix):
    (x, y, x_groups, y_groups), _ = make_problem(p=p)
    lam = 0.12
    coef = sparse_group_lasso(x, y, x_groups, y_groups, lam=lam, mixes=[mix], tol=1e-8).coef
    pull = x.T @ (y - x @ coef) / len(x)
    empty = []
    for block in (np.ix_(rows, columns) for rows in x_groups for columns in y_groups):
        b, g = coef[block], pull[block]
        weight = lam * (1 - mix) * np.sqrt(b.size)
        empty.append(not b.any())
        if empty[-1]:
            assert np.linalg.norm(np.maximum(np.abs(g) - lam * mix, 0)) <= weight + 1e-7
        else:
            expected = lam * mix * np.sign(b) + weight * b / np.linalg.norm(b)
            assert_allclose(g[b != 0], expected[b != 0], atol=1e-7)
            assert np.all(np.abs(g[b == 0]) <= lam * mix + 1e-7)
    assert any(empty) and not all(empty)


@pytest.mark.parametrize("seed", range(3))
def test_cross_validation_is_as_good_as_scikit_learns_on_the_same_folds(make_problem, seed):
    (x, y, x_groups, _), _ = make_problem(noise=2, seed=seed)
    y = y[:, [np.abs(x.T @ y).max(axis=0).argmax()]]
    fit = sparse_group_lasso(x, y, x_groups, [[0]], mixes=[1], random_state=seed)
    folds = PredefinedSplit(np.random.default_rng(seed).permutation(60) % 5)
    grid = np.abs(x.T @ y).max() / 60 * 0.6 ** np.arange(17)
    search = LassoCV(alphas=grid, cv=folds, tol=1e-8, max_iter=10**5).fit(x, y[:, 0])
    errors = search.mse_path_.mean(axis=1)
    assert errors[np.isclose(grid, fit.lam)].item() <= 1.005 * errors.min()


def test_cross_validation_follows_the_kind_of_sparsity():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(50, 60)), rng.normal(size=(50, 10))
    dense, scattered = np.zeros((2, 60, 10))
    dense[:10] = 0.5
    scattered[rng.integers(60, size=10), range(10)] = 2
    groups, x = np.split(np.arange(60), 6), x - x.mean(axis=0)
    mixes = [
        sparse_group_lasso(x, x @ truth + noise - noise.mean(axis=0), groups, [range(10)]).mix
        for truth in (dense, scattered)
    ]
    assert mixes == [0.2, 0.95]


def test_responses_without_spread_give_zeros(make_problem):
    (x, y, *groups), _ = make_problem()
    assert not sparse_group_lasso(x, 0 * y, *groups).coef.any()


def test_stopping_early_warns(make_problem):
    with pytest.warns(ConvergenceWarning) as caught:
        fit = sparse_group_lasso(*make_problem()[0], max_iter=2)
    assert "cross-validation fits" in str(caught[0].message)
    assert "after 2 iterations" in str(caught[1].message)
    assert fit.violation > 1e-4


@pytest.mark.parametrize(
    "option", [{"lam": 0}, {"mixes": [1.5]}, {"mixes": []}, {"folds": 1}, {"max_iter": 0}]
)
def test_bad_options_are_named(make_problem, option):
    with pytest.raises(OptionError, match=next(iter(option))):
        sparse_group_lasso(*make_problem()[0], **option)


def test_bad_data_is_refused(make_problem):
    (x, y, x_groups, y_groups), _ = make_problem()
    for arguments, message in [
        ((x[1:], y, x_groups, y_groups), "same rows"),
        ((x + 1, y, x_groups, y_groups), "x is not centred"),
        ((x, y * np.nan, x_groups, y_groups), "y has missing"),
        ((x, y, [*x_groups, [0]], y_groups), "x_groups must list"),
        ((x, y, x_groups, y_groups[1:]), "y_groups must list"),
    ]:
        with pytest.raises(DataError, match=message):
            sparse_group_lasso(*arguments)
