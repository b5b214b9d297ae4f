"""Elastic-net paths by Newton's method on the dual, whose size is min(n, p).

Near ridge almost every coefficient is non-zero and coordinate descent crawls on correlated
columns. The dual is a piecewise quadratic in the residual, so Newton ends in a few steps.
"""

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.solvers.compile import kernel

_MAX_STEPS = 100


@kernel
def _factor_shifted(matrix: Floats, shift: float, upper: Floats) -> None:
    """Set `upper` to U with ``U'U = matrix + shift I``; only the upper halves are used."""
    m = len(matrix)
    for i in range(m):
        row, source = upper[i, i:], matrix[i, i:]
        for j in range(m - i):
            row[j] = source[j]
        # Four earlier rows at a time, which spares loads and stores.
        whole = i - i % 4
        for k in range(0, whole, 4):
            r0, r1, r2, r3 = upper[k, i:], upper[k + 1, i:], upper[k + 2, i:], upper[k + 3, i:]
            w0, w1, w2, w3 = r0[0], r1[0], r2[0], r3[0]
            for j in range(m - i):
                row[j] -= w0 * r0[j] + w1 * r1[j] + w2 * r2[j] + w3 * r3[j]
        for k in range(whole, i):
            r0, w0 = upper[k, i:], upper[k, i]
            for j in range(m - i):
                row[j] -= w0 * r0[j]
        pivot = np.sqrt(max(row[0], 0.0) + shift)
        for j in range(m - i):
            row[j] /= pivot
        row[0] = pivot


@kernel
def _solve_shifted(matrix: Floats, shift: float, upper: Floats, vector: Floats) -> None:
    """Overwrite `vector` with ``(matrix + shift I)^-1 vector``."""
    m = len(vector)
    _factor_shifted(matrix, shift, upper)
    for i in range(m):
        vector[i] /= upper[i, i]
        weight, row, rest = vector[i], upper[i, i + 1 :], vector[i + 1 :]
        for k in range(len(rest)):
            rest[k] -= weight * row[k]
    for i in range(m - 1, -1, -1):
        total, row, rest = vector[i], upper[i, i + 1 :], vector[i + 1 :]
        for k in range(len(rest)):
            total -= row[k] * rest[k]
        vector[i] = total / upper[i, i]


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
    outer, upper = np.zeros((m, m)), np.zeros((m, m))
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
                        weight, line, rest = change * row[i], outer[i, i:], row[i:]
                        for k in range(m - i):
                            line[k] += weight * rest[k]
            # Columns have length about 1, so the gap's length bounds every column's breach.
            breach = 0.0
            for i in range(m):
                breach += gap[i] ** 2
                step[i] = gap[i] * l2
            breach = np.sqrt(breach)
            if breach <= tolerance:
                break
            _solve_shifted(outer, l2, upper, step)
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
