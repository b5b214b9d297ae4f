"""The exact lasso path, followed from knot to knot (Osborne, Presnell and Turlach, 2000).

Between knots the solution is linear in the penalty, so every penalty starts warm from the
last and costs no iterations, however correlated the columns are.
"""

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.solvers.compile import kernel

# A column whose variance beyond the active columns is below this lies in their span.
_COLLINEAR = 1e-11
_TINY = 1e-14


@kernel
def _load_row(gram: Floats, factor: Floats, column: int, row: Floats) -> None:
    """Copy one row of the Gram matrix, or compute it where the matrix is too large to keep."""
    if gram.shape[0]:
        for j in range(len(row)):
            row[j] = gram[column, j]
        return
    for j in range(len(row)):
        total = 0.0
        for i in range(factor.shape[1]):
            total += factor[j, i] * factor[column, i]
        row[j] = total


@kernel
def _combine_rows(rows: Floats, slots: Ints, weights: Floats, size: int, out: Floats) -> None:
    """Set `out` to the weighted sum of the active Gram rows, four at a time."""
    for j in range(len(out)):
        out[j] = 0.0
    whole = size - size % 4
    for i in range(0, whole, 4):
        r0, r1, r2, r3 = rows[slots[i]], rows[slots[i + 1]], rows[slots[i + 2]], rows[slots[i + 3]]
        w0, w1, w2, w3 = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for j in range(len(out)):
            out[j] += w0 * r0[j] + w1 * r1[j] + w2 * r2[j] + w3 * r3[j]
    for i in range(whole, size):
        r0, w0 = rows[slots[i]], weights[i]
        for j in range(len(out)):
            out[j] += w0 * r0[j]


@kernel
def _grow_inverse(inverse: Floats, size: int, cross: Floats, square: float, work: Floats) -> float:
    """Border the inverse of the active Gram matrix; return the pivot, or 0 if collinear."""
    for j in range(size):
        work[j] = 0.0
    for i in range(size):
        weight, row = cross[i], inverse[i]
        for j in range(size):
            work[j] += weight * row[j]
    pivot = square
    for i in range(size):
        pivot -= cross[i] * work[i]
    if pivot <= _COLLINEAR:
        return 0.0
    work[size] = -1.0
    for i in range(size + 1):
        inverse[size, i] = 0.0
        inverse[i, size] = 0.0
    for i in range(size + 1):
        weight, row = work[i] / pivot, inverse[i]
        for j in range(size + 1):
            row[j] += weight * work[j]
    return pivot


@kernel
def _shrink_inverse(inverse: Floats, size: int, gone: int, work: Floats) -> None:
    """Remove position `gone` from the inverse, and move the last position into its place."""
    for j in range(size):
        work[j] = inverse[gone, j]
    for i in range(size):
        weight, row = work[i] / work[gone], inverse[i]
        for j in range(size):
            row[j] -= weight * work[j]
    for j in range(size):
        inverse[gone, j] = inverse[size - 1, j]
    for j in range(size):
        inverse[j, gone] = inverse[j, size - 1]


@kernel
def follow_paths(
    gram: Floats,
    factor: Floats,
    xty: Floats,
    penalties: Floats,
    excluded: Ints,
    max_active: int,
    paths: Floats,
    violation: Floats,
) -> None:
    """Fill `paths` (q, L, p), given as zeros, with each response's lasso solutions.

    `gram` is X'X/n, or empty with ``gram = factor @ factor.T``. `xty` is (q, p) and `penalties`
    (q, L), decreasing. Response r may not use column ``excluded[r]`` (-1 for none).
    `violation` (q,) receives the largest breach of the optimality conditions at the last
    penalty, recomputed from the coefficients.
    """
    n_responses, p = xty.shape
    n_penalties = penalties.shape[1]
    room = max_active + 1
    rows, inverse = np.empty((room, p)), np.empty((room, room))
    active, slots = np.empty(room, np.int64), np.empty(room, np.int64)
    beta, direction, sign = np.empty(room), np.empty(room), np.empty(room)
    cross, work = np.empty(room), np.empty(room)
    corr, slope, rate, free = np.empty(p), np.empty(p), np.empty(p), np.empty(p)

    for r in range(n_responses):
        for i in range(room):
            slots[i] = i
        lam, size, filled, n_collinear = 0.0, 0, 0, 0
        for j in range(p):
            corr[j], slope[j] = xty[r, j], 0.0
            free[j] = 0.0 if j == excluded[r] else 1.0
            lam = max(lam, abs(corr[j]) * free[j])

        for _ in range(50 * room):
            # The next column to reach the boundary is the one that closes its gap fastest.
            for j in range(p):
                up = (1.0 - slope[j]) / max(lam - corr[j], _TINY)
                down = (1.0 + slope[j]) / max(lam + corr[j], _TINY)
                rate[j] = max(up, down) * free[j]
            fastest, entering, leaving = 0.0, -1, -1
            if size < max_active:
                for j in range(p):
                    if rate[j] > fastest:
                        fastest, entering = rate[j], j
            step = min(lam, 1.0 / fastest)
            for i in range(size):
                speed = -direction[i] * sign[i]
                if speed > 0.0 and beta[i] * sign[i] < step * speed:
                    step, leaving = max(beta[i] * sign[i] / speed, 0.0), i

            while filled < n_penalties and penalties[r, filled] >= lam - step - _TINY:
                partial = max(lam - penalties[r, filled], 0.0)
                out = paths[r, filled]
                for i in range(size):
                    value = beta[i] + partial * direction[i]
                    out[active[i]] = value if value * sign[i] > _TINY else 0.0
                filled += 1
            if filled == n_penalties:
                break
            lam -= step
            for i in range(size):
                beta[i] += step * direction[i]
            for j in range(p):
                corr[j] -= step * slope[j]

            if leaving >= 0:
                free[active[leaving]] = 1.0
                _shrink_inverse(inverse, size, leaving, work)
                weight = direction[leaving] / work[leaving]
                for i in range(size):
                    direction[i] -= weight * work[i]
                size -= 1
                slots[leaving], slots[size] = slots[size], slots[leaving]
                active[leaving], beta[leaving] = active[size], beta[size]
                direction[leaving], sign[leaving] = direction[size], sign[size]
                if n_collinear:
                    n_collinear = 0
                    for j in range(p):
                        free[j] = abs(free[j])
            else:
                row = rows[slots[size]]
                _load_row(gram, factor, entering, row)
                for i in range(size):
                    cross[i] = row[active[i]]
                pivot = _grow_inverse(inverse, size, cross, row[entering], work)
                if pivot == 0.0:
                    # Barred until a column leaves; the sign keeps its rate from winning.
                    free[entering] = -1.0
                    n_collinear += 1
                    continue
                free[entering] = 0.0
                active[size], beta[size], direction[size] = entering, 0.0, 0.0
                sign[size] = 1.0 if corr[entering] > 0.0 else -1.0
                weight = (slope[entering] - sign[size]) / pivot
                size += 1
                for i in range(size):
                    direction[i] += weight * work[i]
            _combine_rows(rows, slots, direction, size, slope)

        last, lam = paths[r, n_penalties - 1], penalties[r, n_penalties - 1]
        for i in range(size):
            beta[i] = last[active[i]]
        _combine_rows(rows, slots, beta, size, slope)
        worst = 0.0 if filled == n_penalties else np.inf
        for j in range(p):
            gradient = xty[r, j] - slope[j]
            if last[j] != 0.0:
                worst = max(worst, abs(gradient - (lam if last[j] > 0.0 else -lam)))
            elif j != excluded[r]:
                worst = max(worst, abs(gradient) - lam)
        violation[r] = worst
