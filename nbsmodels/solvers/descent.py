"""Coordinate descent, for large elastic nets and for whatever the exact solvers leave."""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.solvers.compile import kernel


@kernel
def descend(
    factor: Floats,
    target: Floats,
    l1: float,
    l2: float,
    excluded: int,
    tolerance: float,
    max_sweeps: int,
    beta: Floats,
) -> float:
    """Minimise ``|target - factor.T @ beta|²/2 + l1 |beta|_1 + l2 |beta|²/2`` from `beta`.

    Returns the largest breach of the optimality conditions met in the last full sweep.
    """
    p, m = factor.shape
    squares, resid = np.zeros(p), np.empty(m)
    for i in range(m):
        resid[i] = target[i]
    for j in range(p):
        for i in range(m):
            squares[j] += factor[j, i] ** 2
            resid[i] -= beta[j] * factor[j, i]

    full, worst = True, np.inf
    for sweep in range(max_sweeps):
        full = full or sweep == max_sweeps - 1
        worst = 0.0
        for j in range(p):
            if j == excluded or squares[j] < 1e-12 or (beta[j] == 0.0 and not full):
                continue
            row, score = factor[j], beta[j] * squares[j]
            for i in range(m):
                score += row[i] * resid[i]
            updated = (score - min(max(score, -l1), l1)) / (squares[j] + l2)
            change = updated - beta[j]
            if change != 0.0:
                beta[j] = updated
                worst = max(worst, abs(change) * (squares[j] + l2))
                for i in range(m):
                    resid[i] -= change * row[i]
        if full and worst <= tolerance:
            break
        full = worst <= tolerance
    return worst


@kernel
def descend_rows(
    factor: Floats, resid: Floats, lam: float, max_sweeps: int, beta: Floats, norms: Floats
) -> None:
    """Update `beta` (p, q), its row `norms` and `resid` (q, m) for the row-wise lasso.

    The penalty is `lam` times each row's length; the rows of `factor` have length 1 or 0.
    """
    p, m = factor.shape
    q = resid.shape[0]
    score = np.empty(q)
    full = True
    for _ in range(max_sweeps):
        worst = 0.0
        for j in range(p):
            if norms[j] == 0.0 and not full:
                continue
            row, length = factor[j], 0.0
            for r in range(q):
                total = beta[j, r]
                for i in range(m):
                    total += row[i] * resid[r, i]
                score[r] = total
                length += total * total
            length = np.sqrt(length)
            if length <= lam and norms[j] == 0.0:
                continue
            norms[j] = max(length - lam, 0.0)
            for r in range(q):
                change = score[r] * norms[j] / max(length, lam) - beta[j, r]
                beta[j, r] += change
                worst = max(worst, abs(change))
                for i in range(m):
                    resid[r, i] -= change * row[i]
        settled = worst <= 1e-4 * lam
        if full and settled:
            break
        full = settled
