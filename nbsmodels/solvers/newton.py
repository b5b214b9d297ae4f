"""Elastic-net paths by Newton's method on the dual, whose size is min(n, p).

Near ridge almost every coefficient is non-zero and coordinate descent crawls on correlated
columns. The dual is a piecewise quadratic in the residual, so Newton ends in a few steps.
"""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.solvers.compile import helper, kernel, padded

_MAX_STEPS = 100


@helper
def _factor_shifted(
    matrix: Floats, shift: float, lower: Floats, inverse: Floats, work: Floats
) -> None:
    """Find L with ``L'L = matrix + shift I``: its part below the diagonal, and 1 over the diagonal.

    The rows go from the last to the first, so that every loop starts at an aligned column.
    """
    m = len(inverse)
    for i in range(m - 1, -1, -1):
        width = padded(i + 1)
        for j in range(width):
            work[j] = matrix[i, j]
        # Four later rows at a time, which spares loads and stores; those past the end are zero.
        for k in range(i + 1, m, 4):
            w0, w1, w2, w3 = lower[k, i], lower[k + 1, i], lower[k + 2, i], lower[k + 3, i]
            for j in range(width):
                pair = w0 * lower[k, j] + w1 * lower[k + 1, j]
                work[j] -= pair + w2 * lower[k + 2, j] + w3 * lower[k + 3, j]
        scale = inverse[i] = 1 / np.sqrt(max(work[i], 0.0) + shift)
        for j in range(width):
            lower[i, j] = work[j] * (scale if j < i else 0.0)


@helper
def _solve_factored(lower: Floats, inverse: Floats, vector: Floats) -> None:
    """Overwrite `vector` with ``(L'L)^-1 vector``."""
    for i in range(len(inverse) - 1, -1, -1):
        weight = vector[i] = vector[i] * inverse[i]
        for j in range(padded(i)):
            vector[j] -= weight * lower[i, j]
    for i in range(len(inverse)):
        total = vector[i]
        for j in range(padded(i)):
            total -= lower[i, j] * vector[j]
        vector[i] = total * inverse[i]


@helper
def _multiply(rows: Floats, vector: Floats, out: Floats) -> None:
    for j in range(len(out)):
        total = 0.0
        for i in range(len(vector)):
            total += rows[j, i] * vector[i]
        out[j] = total


@helper
def _step_length(
    corr: Floats, slope: Floats, l1: float, l2: float, start: float, curvature: float
) -> float:
    """Shorten a full step until the dual no longer rises at its end."""
    length = 1.0
    for _ in range(50):
        derivative = start + length * curvature
        for j in range(len(corr)):
            before, after = corr[j], corr[j] + length * slope[j]
            moved = after - min(max(after, -l1), l1) - before + min(max(before, -l1), l1)
            derivative += moved * slope[j] / l2
        if derivative <= -1e-3 * start:
            break
        length *= 0.7
    return length


@kernel
def newton_path(
    factor: Floats,
    target: Floats,
    penalties: Floats,
    l1_ratio: float,
    tolerance: float,
    path: Floats,
) -> float:
    """Fill `path` (L, p) with one response's solutions; return the worst optimality breach."""
    p, rank = factor.shape
    m = padded(rank)
    rows, outer, lower = np.zeros((p, m)), np.zeros((rank, m)), np.zeros((rank + 3, m))
    resid, previous, step, gap = np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(m)
    corr, slope, counted = np.zeros(p), np.zeros(p), np.zeros(p)
    inverse, work = np.zeros(rank), np.zeros(m)
    for i in range(rank):
        resid[i] = previous[i] = target[i]
        for j in range(p):
            rows[j, i] = factor[j, i]

    worst = 0.0
    for position in range(len(penalties)):
        # The residual is nearly linear in the penalty, so its last move predicts the next.
        shrink = penalties[position] / penalties[max(position - 1, 0)]
        for i in range(m):
            resid[i], previous[i] = resid[i] + shrink * (resid[i] - previous[i]), resid[i]
        _multiply(rows, resid, corr)
        l1, l2 = penalties[position] * l1_ratio, penalties[position] * (1.0 - l1_ratio)
        beta, breach = path[position], np.inf
        for _ in range(_MAX_STEPS):
            for i in range(rank):
                gap[i] = target[i] - resid[i]
            for j in range(p):
                weight = beta[j] = (corr[j] - min(max(corr[j], -l1), l1)) / l2
                if weight != 0.0:
                    for i in range(m):
                        gap[i] -= weight * rows[j, i]
                change = (1.0 if weight != 0.0 else 0.0) - counted[j]
                if change != 0.0:
                    counted[j] += change
                    for i in range(rank):
                        weight = change * rows[j, i]
                        for k in range(padded(i + 1)):
                            outer[i, k] += weight * rows[j, k]
            # Columns have length about 1, so the gap's length bounds every column's breach.
            breach = 0.0
            for i in range(m):
                breach += gap[i] ** 2
                step[i] = gap[i] * l2
            breach = np.sqrt(breach)
            if breach <= tolerance:
                break
            _factor_shifted(outer, l2, lower, inverse, work)
            _solve_factored(lower, inverse, step)
            _multiply(rows, step, slope)
            start, curvature = 0.0, 0.0
            for i in range(m):
                start -= gap[i] * step[i]
                curvature += step[i] ** 2
            length = _step_length(corr, slope, l1, l2, start, curvature)
            for i in range(m):
                resid[i] += length * step[i]
            for j in range(p):
                corr[j] += length * slope[j]
        worst = max(worst, breach)
    return worst
