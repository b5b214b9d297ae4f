import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import enet_path

from nbsmodels.solvers import paths, problem
from nbsmodels.solvers.problem import Problem


def draw(seed, n, p, kind):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p))
    if kind == "correlated":
        x = 0.05 * x + rng.standard_normal((n, 1))
    elif kind == "discrete":
        x = rng.binomial(2, 0.2, (n, p)).astype(float)
    elif kind == "aliased" and p >= 4:
        x[:, 1], x[:, 2] = x[:, 0], x[:, 0] - x[:, 3]
    y = x[:, :3].sum(axis=1, keepdims=True) + rng.integers(0, 3, (n, 2))
    return [(a - a.mean(axis=0)) / np.maximum(a.std(axis=0), 1e-9) for a in (x, y)]


def solve(x, y, l1_ratio, floor=1e-3):
    whole = Problem.of(x, y)
    grids = paths.largest_penalty(whole, l1_ratio)[:, None] * np.geomspace(1, floor, 15)
    found = list(paths.iter_paths(whole, np.arange(y.shape[1]), grids, l1_ratio))
    return grids, np.concatenate([f.coef for f in found]), all(f.converged.all() for f in found)


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(5, 60),
    p=st.integers(1, 80),
    kind=st.sampled_from(["plain", "correlated", "discrete", "aliased"]),
    l1_ratio=st.sampled_from([1.0, 1.0, 0.9, 0.3, 0.0]),
)
def test_every_point_of_the_path_meets_the_kkt_conditions(seed, n, p, kind, l1_ratio):
    x, y = draw(seed, n, p, kind)
    grids, coef, converged = solve(x, y, l1_ratio)
    lam = grids[..., None]
    pull = (y.T[:, None] - coef @ x.T) @ x / n - lam * (1 - l1_ratio) * coef
    bound = lam * l1_ratio
    breach = np.where(coef != 0, np.abs(pull - bound * np.sign(coef)), np.abs(pull) - bound)
    assert converged
    assert breach.max() < 1e-7


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5, 0.02])
@pytest.mark.parametrize("shape", [(80, 20), (30, 60)])
@pytest.mark.parametrize("route", ["usual", "large"])
def test_paths_equal_scikit_learn(l1_ratio, shape, route, monkeypatch):
    if route == "large":
        monkeypatch.setattr(problem, "_MAX_GRAM_COLUMNS", 0)
        monkeypatch.setattr(paths, "_MAX_NEWTON_SIZE", 0)
    x, y = draw(3, *shape, "plain")
    grids, coef, _ = solve(x, y, l1_ratio, floor=0.02)
    expected = enet_path(x, y[:, 0], l1_ratio=l1_ratio, alphas=grids[0], tol=1e-13, max_iter=10**5)
    np.testing.assert_allclose(coef[0], expected[1].T, atol=1e-6)


@pytest.mark.parametrize("shape", [(80, 70), (30, 90)])
@pytest.mark.parametrize("kind", ["plain", "correlated", "aliased"])
@pytest.mark.parametrize("most_columns", [0, 1000])
def test_the_homotopy_needs_no_help_where_columns_leave(monkeypatch, shape, kind, most_columns):
    monkeypatch.setattr(problem, "_MAX_GRAM_COLUMNS", most_columns)
    monkeypatch.setattr(paths, "_finish_by_descent", lambda *arguments: False)
    _, coef, converged = solve(*draw(6, *shape, kind), 1.0, floor=1e-5)
    assert ((coef[:, :-1] != 0) & (coef[:, 1:] == 0)).any()
    assert converged


def test_descent_finishes_a_path_that_the_homotopy_left(monkeypatch):
    x, y = draw(4, 50, 12, "plain")
    expected = solve(x, y, 1.0)[1]
    monkeypatch.setattr(paths, "_lasso", lambda whole, chunk, *rest: np.full(len(chunk), np.inf))
    _, coef, converged = solve(x, y, 1.0)
    assert converged
    np.testing.assert_allclose(coef, expected, atol=1e-6)


def test_an_excluded_column_is_as_good_as_absent():
    x, _ = draw(5, 40, 10, "plain")
    one = np.array([0])
    barred = Problem.of(x, x[:, :0]).with_responses(x, x[:, :1], excluded=one)
    coef, _ = paths.solve_at(barred, one, np.array([0.05]))
    without, _ = paths.solve_at(Problem.of(x[:, 1:], x[:, :1]), one, np.array([0.05]))
    np.testing.assert_allclose(coef[0], np.r_[0, without[0]], atol=1e-12)
