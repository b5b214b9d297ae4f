"""The exact lasso path, followed from knot to knot (Osborne, Presnell and Turlach, 2000).

Between knots the solution is linear in the penalty, so every penalty starts warm from the
last and costs no iterations, however correlated the columns are.

The active columns A are held as an orthonormal basis of their span. A row of `basis` gives one
vector's coefficients at the active positions, and its products with the columns at the others.
In the same way `state` holds coefficients and correlations, and `velocity` their change as the
penalty falls. A column then enters at the cost of one pass over `basis`.
"""

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.solvers.compile import helper, kernel, padded

# A column whose variance beyond the active columns is below this lies in their span.
_COLLINEAR = 1e-11
_TINY = 1e-14


@helper
def _load_row(gram: Floats, factor: Floats, column: int, sign: Floats, row: Floats) -> None:
    """Copy one row of the Gram matrix, or compute it where the matrix is too large to keep.

    An active column, which is leaving, needs only its products with the other active ones.
    """
    for j in range(len(gram)):
        row[j] = gram[column, j]
    for j in range(len(factor)):
        total = 0.0
        for i in range(factor.shape[1] if sign[j] or not sign[column] else 0):
            total += factor[j, i] * factor[column, i]
        row[j] = total


@helper
def _combine_rows(basis: Floats, weights: Floats, size: int, out: Floats) -> None:
    """Set `out` to the weighted sum of the first `size` rows, four at a time."""
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(size, size + 3):
        weights[i] = 0.0
    for i in range(0, size, 4):
        w0, w1, w2, w3 = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for j in range(len(out)):
            pair = w0 * basis[i, j] + w1 * basis[i + 1, j]
            out[j] += pair + w2 * basis[i + 2, j] + w3 * basis[i + 3, j]


@helper
def _towards(sign: float) -> float:
    """Return how a move along a basis vector counts: up in coefficients, down in correlations."""
    return 2.0 * abs(sign) - 1.0


@helper
def _remove(
    basis: Floats, size: int, gone: int, weights: Floats, own: Floats, cross: Floats
) -> None:
    """Reflect the basis so that `own`, the part that column `gone` adds, is last, and drop it.

    `weights` are the rows' coefficients of that column, scaled to length 1, and `cross` its
    products with the columns that stay active.
    """
    last = size - 1
    side = 1.0 if weights[last] >= 0.0 else -1.0
    for i in range(last):
        weight, product = weights[i] / (1.0 + abs(weights[last])), 0.0
        for j in range(len(own)):
            basis[i, j] -= weight * (own[j] + side * basis[last, j])
            product += basis[i, j] * cross[j]
        basis[i, gone] = product


@kernel
def follow_paths(
    gram: Floats,
    factor: Floats,
    xty: Floats,
    penalties: Floats,
    excluded: Ints,
    max_active: int,
    paths: Floats,
) -> None:
    """Fill `paths` (q, L, p) with each response's lasso solutions; NaN where a path cycles.

    `gram` is X'X/n, or empty with ``gram = factor @ factor.T``. `xty` is (q, p) and `penalties`
    (q, L), decreasing. Response r may not use column ``excluded[r]`` (-1 for none).
    """
    (n_responses, p), n_penalties = xty.shape, penalties.shape[1]
    width = padded(p)
    basis, weights = np.zeros((max_active + 4, width)), np.zeros(max_active + 4)
    state, velocity, sign = np.zeros(width), np.zeros(width), np.zeros(width)
    free, row, own, rate = np.zeros(width), np.zeros(width), np.zeros(width), np.zeros(width)
    # Positive doubles are ordered as their bits are, and a maximum of integers vectorises.
    rank = rate.view(np.int64)

    for r in range(n_responses):
        lam, size, filled = 0.0, np.int64(0), 0
        for j in range(p):
            state[j], velocity[j], sign[j] = xty[r, j], 0.0, 0.0
            free[j] = 0.0 if j == excluded[r] else 1.0
            lam = max(lam, abs(state[j]) * free[j])

        for _ in range(50 * (max_active + 1)):
            # The next knot is where a correlation reaches the boundary or a coefficient zero.
            has_room = 1.0 if size < max_active else 0.0
            for j in range(width):
                up = (1.0 + velocity[j]) / max(lam - state[j], _TINY)
                down = (1.0 - velocity[j]) / max(lam + state[j], _TINY)
                leaving = -velocity[j] * sign[j] / max(state[j] * sign[j], _TINY**2)
                rate[j] = leaving if sign[j] else max(up, down) * free[j] * has_room
            fastest, column = 0, np.int64(0)
            for j in range(width):
                fastest = max(fastest, rank[j])
            while column < p - 1 and rank[column] != fastest:
                column += 1
            step = min(lam, 1.0 / rate[column]) if fastest else lam

            while filled < n_penalties and penalties[r, filled] >= lam - step - _TINY:
                partial = max(lam - penalties[r, filled], 0.0)
                for j in range(p):
                    value = state[j] + partial * velocity[j]
                    paths[r, filled, j] = value if value * sign[j] > _TINY else 0.0
                filled += 1
            if filled == n_penalties:
                break
            lam -= step
            for j in range(width):
                state[j] += step * velocity[j]

            _load_row(gram, factor, column, sign, row)
            squares = 0.0
            for i in range(size):
                weights[i] = basis[i, column]
                squares += weights[i] * weights[i]
            _combine_rows(basis, weights, size, own)
            side, pivot = sign[column], row[column] - squares
            if side:
                scale, speed = squares**-0.5, velocity[column] / squares
                sign[column], free[column], state[column] = 0.0, 1.0, side * lam
                for j in range(width):
                    velocity[j] -= speed * own[j] * _towards(sign[j])
                    own[j] *= scale
                    row[j], free[j] = row[j] * abs(sign[j]), abs(free[j])
                for i in range(size):
                    weights[i] *= scale
                _remove(basis, size, column, weights, own, row)
                velocity[column], size = speed - side, size - 1
            elif pivot > _COLLINEAR:
                side, scale = 1.0 if state[column] > 0.0 else -1.0, pivot**-0.5
                speed = (side + velocity[column]) * scale
                sign[column], own[column], state[column], velocity[column] = side, -1.0, 0.0, 0.0
                for i in range(size):
                    basis[i, column] = 0.0
                for j in range(width):
                    value = scale * (row[j] * (1.0 - abs(sign[j])) - own[j])
                    basis[size, j] = value
                    velocity[j] += speed * value * _towards(sign[j])
                size += 1
            else:
                # Barred until a column leaves; the sign keeps its rate from winning.
                free[column] = -1.0

        for position in range(filled, n_penalties):
            paths[r, position, 0] = np.nan
