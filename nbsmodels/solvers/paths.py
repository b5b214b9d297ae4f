"""Lasso and elastic-net paths: pick the solver, check its answer, finish what it left."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.runtime.tasks import stop_if_cancelled
from nbsmodels.solvers.problem import Problem

# The optimality conditions must hold to this, on standardised data.
TOLERANCE = 1e-8
MAX_SWEEPS = 100_000

_MAX_NEWTON_SIZE = 300
_CHUNK_ENTRIES = 250_000
_NOTHING: Floats = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Paths:
    """Solutions for some of a problem's responses."""

    part: slice  # Which of the requested responses these are
    coef: Floats  # (q, L, p)
    converged: Bools


def iter_paths(
    problem: Problem, responses: Ints, grids: Floats, l1_ratio: float, tolerance: float = TOLERANCE
) -> Iterator[Paths]:
    """Minimise ``RSS/(2n) + λ (a |b|_1 + (1 - a) |b|²/2)`` for each response and penalty.

    The `grids` (q, L) of penalties decrease along each row. Responses come a few at a time, which
    bounds memory and lets Ctrl-C through.
    """
    p = problem.xty.shape[1]
    size = max(1, _CHUNK_ENTRIES // (p * max(grids.shape[1], min(p, problem.nobs))))
    for start in range(0, len(responses), size):
        stop_if_cancelled()
        part = slice(start, start + size)
        chunk, own = responses[part], np.array(grids[part], order="C")
        coef = np.zeros((*own.shape, p))
        if l1_ratio == 1:
            breach = _lasso(problem, chunk, own, coef)
        else:
            breach = _elastic_net(problem, chunk, own, l1_ratio, tolerance, coef)
        done = breach <= tolerance
        for r in np.flatnonzero(~done):
            done[r] = _finish_by_descent(problem, chunk[r], own[r], l1_ratio, tolerance, coef[r])
        yield Paths(part, coef, done)


def solve_at(
    problem: Problem, responses: Ints, penalty: Floats, l1_ratio: float = 1.0
) -> tuple[Floats, Bools]:
    """Return coefficients (q, p) at one penalty for each response, and which converged."""
    grids = penalty[:, None]
    if l1_ratio < 1:
        # The iterative solvers need a path of warm starts.
        start = np.maximum(largest_penalty(problem, l1_ratio)[responses], penalty)
        grids = np.geomspace(start, penalty, 20, axis=1)
    coef = np.empty((len(responses), problem.xty.shape[1]))
    converged = np.empty(len(responses), dtype=bool)
    for paths in iter_paths(problem, responses, grids, l1_ratio):
        coef[paths.part], converged[paths.part] = paths.coef[:, -1], paths.converged
    return coef, converged


def largest_penalty(problem: Problem, l1_ratio: float) -> Floats:
    """Return each response's smallest penalty with all coefficients zero (tiny, for ridge)."""
    return np.maximum(np.abs(problem.xty).max(axis=1), TOLERANCE) / max(l1_ratio, 1e-3)


def _lasso(problem: Problem, chunk: Ints, grids: Floats, coef: Floats) -> Floats:
    from nbsmodels.solvers.homotopy import follow_paths

    gram, factor = problem.gram, _NOTHING
    if gram is None:
        gram, factor = _NOTHING, problem.factored[0]
    barred = np.full(len(chunk), -1) if problem.excluded is None else problem.excluded[chunk]
    max_active = min(coef.shape[2], problem.nobs - 1)
    follow_paths(gram, factor, problem.xty[chunk], grids, barred.astype(np.int64), max_active, coef)
    # The optimality conditions at the last penalty, recomputed from the coefficients.
    last, lam = coef[:, -1], grids[:, -1:]
    score = problem.xty[chunk] - problem.times_gram(last)
    breach = np.abs(score - lam * np.sign(last)) - lam * (last == 0)
    breach[barred >= 0, barred[barred >= 0]] = 0.0
    return breach.max(axis=1)


def _elastic_net(
    problem: Problem, chunk: Ints, grids: Floats, l1_ratio: float, tolerance: float, coef: Floats
) -> Floats:
    factor, targets = problem.factored
    if factor.shape[1] > _MAX_NEWTON_SIZE:
        return np.full(len(chunk), np.inf)
    from nbsmodels.solvers.newton import newton_path

    each, ratio = zip(targets[chunk], grids, coef, strict=True), float(l1_ratio)
    return np.array([newton_path(factor, y, lams, ratio, tolerance, b) for y, lams, b in each])


def _finish_by_descent(
    problem: Problem, response: int, grid: Floats, l1_ratio: float, tolerance: float, path: Floats
) -> bool:
    from nbsmodels.solvers.descent import descend

    factor, targets = problem.factored
    worst, excluded = 0.0, -1 if problem.excluded is None else int(problem.excluded[response])
    for position, lam in enumerate(grid):
        stop_if_cancelled()
        beta = path[position]
        if not (beta.any() and np.isfinite(beta).all()):
            beta[:] = path[position - 1] if position else 0.0
        l1, l2 = lam * l1_ratio, lam * (1 - l1_ratio)
        limits = excluded, tolerance, MAX_SWEEPS
        worst = max(worst, descend(factor, targets[response], l1, l2, *limits, beta))
    return worst <= tolerance
