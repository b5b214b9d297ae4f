"""Choosing rows of a block: the covariates that matter to any of its responses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.solvers import tuning
from nbsmodels.solvers.paths import iter_paths, largest_penalty
from nbsmodels.solvers.problem import Problem, Split, make_fold
from nbsmodels.solvers.projection import VARIANCE_FLOOR
from nbsmodels.solvers.tuning import Curve, PenalizedFit, Penalty, fit_penalized

_PATH_STEP, _PATH_STEPS, _SWEEPS = 0.85, 45, 200


def leading_rows(x: Floats, y: Floats, size: int, method: str) -> Ints:
    """Return up to `size` columns of centred `x` that best explain centred `y`.

    "sis" ranks them by their summed squared correlations. "lasso" takes the first to enter a
    lasso that penalises each covariate's coefficients together. This is a screen that is
    judged on other rows, so a loose solution can cost power but never validity.
    """
    lengths = np.linalg.norm(x, axis=0)
    varies = lengths**2 > VARIANCE_FLOOR * len(x)
    factor = np.ascontiguousarray((x * (varies / np.where(varies, lengths, 1.0))).T)
    strength = np.linalg.norm(factor @ y, axis=1)
    if method == "lasso" and strength.any():
        from nbsmodels.solvers.descent import descend_rows

        resid, beta = np.array(y.T, order="C"), np.zeros((x.shape[1], y.shape[1]))
        top, strength = strength.max(), np.zeros_like(strength)
        for step in range(1, _PATH_STEPS):
            descend_rows(factor, resid, top * _PATH_STEP**step, _SWEEPS, beta, strength)
            if np.count_nonzero(strength) >= size:
                break
    strongest = np.argsort(-strength, kind="stable")[:size]
    return np.sort(strongest[strength[strongest] > 0])


def choose_subset(
    x: Floats, y: Floats, nuisance: Floats, lam: Penalty, l1_ratio: float, splits: Sequence[Split]
) -> tuple[Ints, PenalizedFit]:
    """Return the columns that any response's lasso uses at one common penalty, and that lasso.

    A rule judges each penalty by the least-squares refit on the columns that have entered so
    far, since that is the estimator which is then reported.
    """
    if not isinstance(lam, str):
        lasso = fit_penalized(x, y, nuisance, lam, l1_ratio, ())
        return np.flatnonzero(lasso.coef.any(axis=1)), lasso

    whole, (n, p), q = Problem.of(x, y), x.shape, y.shape[1]
    df = n - nuisance.shape[1]
    most = p if p <= 0.7 * df else df // 2
    grid = largest_penalty(whole, l1_ratio).max() * np.geomspace(1, 1e-3, tuning.N_PENALTIES)
    order, sizes, converged = _entry_order(whole, grid, l1_ratio)
    constant = np.zeros(p, dtype=bool), np.zeros(q, dtype=bool)
    if lam == "ebic":
        errors = np.maximum(_refit_errors(whole, whole, order[:most], sizes), 1e-14)
        value = n * np.log(errors).sum(axis=0) + tuning.ebic_price(n, p, sizes, q)
        std_err = np.zeros_like(value)
    else:
        fold_errors = []
        for split in splits:
            train, test = make_fold(x, y, nuisance, whole, split)
            fold_order, fold_sizes, fold_converged = _entry_order(train, grid, l1_ratio)
            errors = _refit_errors(train, test, fold_order[:most], fold_sizes)
            fold_errors.append(errors.mean(axis=0))
            converged &= fold_converged
            constant = constant[0] | train.constant[0], constant[1] | train.constant[1]
        value, std_err = tuning.fold_summary(fold_errors, splits)
    curve = Curve(grid[None], np.where(sizes > most, np.inf, value)[None], std_err[None])
    best = curve.best(one_se=lam == "cv1se")[0]
    lasso = fit_penalized(x, y, nuisance, float(grid[best]), l1_ratio, ())
    lasso = replace(lasso, converged=converged & lasso.converged, fold_constant=constant)
    if lam == "cv_shared":
        each = (np.repeat(row, q, axis=0) for row in (curve.penalties, curve.value, curve.std_err))
        lasso = replace(lasso, curve=Curve(*each))
    return np.sort(order[: sizes[best]]), lasso


def _entry_order(problem: Problem, grid: Floats, l1_ratio: float) -> tuple[Ints, Ints, Bools]:
    """Order the columns as they enter any path; count those that have entered at each penalty."""
    q, p = problem.xty.shape
    largest, converged = np.zeros((len(grid), p)), np.empty(q, dtype=bool)
    for paths in iter_paths(problem, np.arange(q), np.tile(grid, (q, 1)), l1_ratio):
        largest = np.maximum(largest, np.abs(paths.coef).max(axis=0))
        converged[paths.part] = paths.converged
    entered = np.logical_or.accumulate(largest > 0, axis=0)
    at_entry = largest[entered.argmax(axis=0), np.arange(p)]
    order = np.lexsort((-at_entry, -entered.sum(axis=0)))
    return order, entered.sum(axis=1), converged


def _refit_errors(train: Problem, test: Problem, order: Ints, sizes: Ints) -> Floats:
    """Return the errors (q, L) on `test` of least squares on each leading part of `order`."""
    gram = train.gram_of(order)
    whiten = np.zeros_like(gram)
    for i in range(len(order)):
        overlap = whiten[:i, :i] @ gram[:i, i]
        pivot = gram[i, i] - overlap @ overlap
        if pivot > 1e3 * VARIANCE_FLOOR:
            whiten[i, : i + 1] = np.append(-overlap @ whiten[:i, :i], 1.0) / np.sqrt(pivot)
    effects = whiten @ train.xty[:, order].T
    # Column i adds a linear term, its own square, and its products with the earlier columns.
    test_gram = whiten @ test.gram_of(order) @ whiten.T
    pairs = (2 * np.tril(test_gram, -1) + np.diag(np.diagonal(test_gram))) @ effects
    changes = effects * (pairs - 2 * whiten @ test.xty[:, order].T)
    errors = np.cumsum(np.vstack([test.yty, changes]), axis=0)
    return errors[np.minimum(sizes, len(order))].T
