"""Elastic-net paths by Newton's method on the dual, whose size is min(n, p).

Near ridge almost every coefficient is non-zero and coordinate descent crawls on correlated
columns. The dual is a piecewise quadratic in the residual, so Newton ends in a few steps.
"""

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.solvers.compile import kernel

_MAX_STEPS = 100


@kernel
def _solve_shifted(matrix: Floats, shift: float, lower: Floats, vector: Floats) -> None:
    """Overwrite `vector` with ``(matrix + shift I)^-1 vector``; only the lower half is read."""
    m = len(vector)
    for i in range(m):
        row = lower[i]
        for j in range(i + 1):
            other, total = lower[j], matrix[i, j]
            for k in range(j):
                total -= row[k] * other[k]
            row[j] = total / other[j] if j < i else np.sqrt(max(total, 0.0) + shift)
        total = vector[i]
        for k in range(i):
            total -= row[k] * vector[k]
        vector[i] = total / row[i]
    for i in range(m - 1, -1, -1):
        row = lower[i]
        vector[i] /= row[i]
        weight = vector[i]
        for k in range(i):
            vector[k] -= weight * row[k]


@kernel
def _multiply(factor: Floats, vector: Floats, out: Floats) -> None:
    for j in range(len(out)):
        row, total = factor[j], 0.0
        for i in range(len(vector)):
            total += row[i] * vector[i]
        out[j] = total


@kernel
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
    p, m = factor.shape
    outer, lower = np.zeros((m, m)), np.zeros((m, m))
    resid, previous, step, gap = np.empty(m), np.empty(m), np.empty(m), np.empty(m)
    corr, slope, counted = np.empty(p), np.empty(p), np.zeros(p)
    for i in range(m):
        resid[i] = target[i]
        previous[i] = target[i]

    worst = 0.0
    for position in range(len(penalties)):
        # The residual is nearly linear in the penalty, so its last move predicts the next.
        shrink = penalties[position] / penalties[max(position - 1, 0)]
        for i in range(m):
            resid[i], previous[i] = resid[i] + shrink * (resid[i] - previous[i]), resid[i]
        _multiply(factor, resid, corr)
        l1, l2 = penalties[position] * l1_ratio, penalties[position] * (1.0 - l1_ratio)
        beta, breach = path[position], np.inf
        for _ in range(_MAX_STEPS):
            for i in range(m):
                gap[i] = target[i] - resid[i]
            for j in range(p):
                row = factor[j]
                weight = beta[j] = (corr[j] - min(max(corr[j], -l1), l1)) / l2
                if weight != 0.0:
                    for i in range(m):
                        gap[i] -= weight * row[i]
                change = (1.0 if weight != 0.0 else 0.0) - counted[j]
                if change != 0.0:
                    counted[j] += change
                    for i in range(m):
                        weight, line = change * row[i], outer[i]
                        for k in range(i + 1):
                            line[k] += weight * row[k]
            # Columns have length about 1, so the gap's length bounds every column's breach.
            breach = 0.0
            for i in range(m):
                breach += gap[i] ** 2
                step[i] = gap[i] * l2
            breach = np.sqrt(breach)
            if breach <= tolerance:
                break
            _solve_shifted(outer, l2, lower, step)
            _multiply(factor, step, slope)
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
