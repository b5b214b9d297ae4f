from math import comb, log

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import orth
from statsmodels.multivariate.cancorr import CanCorr

from nbsmodels.errors import OptionError
from nbsmodels.study.sccs import block_scores, sccs


def least_squares(x, y, support):
    coef = np.zeros(support.shape)
    for response, rows in enumerate(support.T):
        if rows.any():
            coef[rows, response] = np.linalg.lstsq(x[:, rows], y[:, response], rcond=None)[0]
    return coef


def search_by_refitting(x, y, x_groups, y_groups, gamma):
    """The documented search, with EBIC computed from scratch for every candidate."""
    n = len(x)

    def residuals(support):
        return y - x @ least_squares(x, y, support)

    def ebic(support):
        blocks = [support[np.ix_(rows, columns)] for rows in x_groups for columns in y_groups]
        choices = [(block.size, int(block.sum())) for block in blocks]
        choices.append((len(blocks), sum(bool(block.any()) for block in blocks)))
        models = sum(log(comb(total, min(chosen, total // 2))) for total, chosen in choices)
        fit = n * np.log((residuals(support) ** 2).sum(axis=0)).sum()
        return fit + support.sum() * log(n) + 2 * gamma * models

    def grown(support, row, columns):
        larger = support.copy()
        larger[row, columns] = True
        return larger

    def candidates(support, k, j):
        for row in x_groups[k]:
            free = [column for column in y_groups[j] if not support[row, column]]
            free.sort(key=lambda column: ebic(grown(support, row, column)))
            yield from (grown(support, row, free[: size + 1]) for size in range(len(free)))

    support, searching = np.zeros((x.shape[1], y.shape[1]), bool), set(range(len(y_groups)))
    bases = [orth(x[:, rows]) for rows in x_groups]
    used_up = set()
    while ranked := [
        (score, k, j)
        for j in searching
        for k, score in enumerate(block_scores(bases, residuals(support)[:, y_groups[j]]))
        if (k, j) not in used_up
    ]:
        _, k, j = max(ranked)
        before = support
        while (best := min([support, *candidates(support, k, j)], key=ebic)) is not support:
            support = best
        if support is not before:
            used_up = {block for block in used_up if block[1] != j}
        elif support[np.ix_(x_groups[k], y_groups[j])].any():
            used_up.add((k, j))
        else:
            searching.remove(j)
    return least_squares(x, y, support)


@pytest.mark.parametrize(("seed", "noise", "gamma"), [(0, 0.5, 0.0), (1, 3, 0.5), (2, 5, 1.0)])
def test_it_agrees_with_a_search_that_refits_every_candidate(make_problem, seed, noise, gamma):
    problem, _ = make_problem(noise=noise, seed=seed)
    coef = sccs(*problem, gamma=gamma)
    assert coef.any()
    assert_allclose(coef, search_by_refitting(*problem, gamma), atol=1e-10)


def test_scores_of_equal_groups_are_linear_in_the_squared_canonical_correlations(make_problem):
    (x, y, _, _), _ = make_problem()
    groups = np.split(x, 6, axis=1)
    traces = [np.sum(CanCorr(y, group).cancorr ** 2) for group in groups]
    scores = block_scores([orth(group) for group in groups], y)
    assert np.corrcoef(traces, scores)[0, 1] == pytest.approx(1, abs=1e-12)


def test_null_scores_are_standard_whatever_the_group_size():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(2001, 20, 14))
    draws -= draws.mean(axis=1, keepdims=True)
    bases = [orth(draws[0, :, :2]), orth(draws[0, :, 2:])]
    scores = np.array([block_scores(bases, noise[:, :4]) for noise in draws[1:]])
    assert_allclose(scores.mean(axis=0), 0, atol=0.08)
    assert_allclose(scores.std(axis=0), 1, atol=0.06)


def test_it_finds_a_clear_support(make_problem):
    problem, support = make_problem(n=300, p=60)
    found = sccs(*problem, gamma=1) != 0
    assert found[support].all()
    assert found[~support].mean() < 0.02


def test_exact_fits_and_repeated_columns_end_the_search(make_problem):
    (x, *_), _ = make_problem()
    x, y = np.hstack([x, x[:, :1]]), x[:, :2] @ [[1.0, 0], [2, 3]]
    coef = sccs(x, y, [range(18), [18]], [[0, 1]])
    assert_allclose(x @ coef, y, atol=1e-10)
    assert not (coef[0] * coef[18]).any()


def test_a_group_wider_than_the_rows_is_not_interpolated(make_problem):
    problem, _ = make_problem(n=15, p=90)
    x, y = problem[:2]
    assert np.count_nonzero(sccs(x, y, [range(90)], [range(7)], gamma=0), axis=0).max() == 10


def test_a_negative_gamma_is_refused(make_problem):
    with pytest.raises(OptionError, match="gamma"):
        sccs(*make_problem()[0], gamma=-1)
