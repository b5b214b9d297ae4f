"""Small quadratic problems with a matrix that may be singular, compiled."""

import numpy as np

from nbsmodels.core.types import Bools, Floats
from nbsmodels.solvers.compile import kernel, subroutine
from nbsmodels.solvers.dense import combination, factorize, scale_columns, scale_rows, solve_rows

# The matrix may be singular, as where two kernels are equal; the least ridge that cures it is used.
_RIDGES = tuple(np.geomspace(1e-9, 1e3, 13).tolist())
_STEPS_PER_UNKNOWN = 30


@subroutine
def _definite(matrix: Floats) -> tuple[Floats, Floats]:
    """Return diag(s) M diag(s), with ones on its diagonal and then a ridge, and s."""
    scale = np.empty(len(matrix))
    for i in range(len(scale)):
        scale[i] = 1 / np.sqrt(max(matrix[i, i], 1e-300))
    half = scale_rows(matrix, scale)
    for ridge in _RIDGES:
        scaled, root = scale_columns(half, scale), scale_columns(half, scale)
        for i in range(len(scale)):
            scaled[i, i] = root[i, i] = root[i, i] + ridge
        if factorize(root):
            return scaled, scale
    raise np.linalg.LinAlgError("The information of the mixed model is not positive definite.")


@subroutine
def _free_minimum(matrix: Floats, target: Floats, free: Bools) -> Floats:
    """Minimise x'Mx/2 - t'x over the `free` entries of x, with the others at 0."""
    size = len(target)
    system, solution = np.zeros((size, size)), np.zeros((1, size))
    for i in range(size):
        system[i, i] = 1.0
        if free[i]:
            solution[0, i] = target[i]
            for j in range(size):
                system[i, j] = matrix[i, j] * free[j]
    factorize(system)
    solve_rows(system, solution)
    return solution[0]  # type: ignore[no-any-return]


@kernel
def minimum(matrix: Floats, target: Floats) -> Floats:
    """Minimise x'Mx/2 - t'x."""
    (root, scale), x = _definite(matrix), np.empty((1, len(target)))
    for i in range(len(target)):
        x[0, i] = target[i] * scale[i]
    factorize(root)
    solve_rows(root, x)
    return scale_columns(x, scale)[0]  # type: ignore[no-any-return]


@kernel
def nonnegative_minimum(matrix: Floats, target: Floats, start: Floats) -> Floats:
    """Minimise x'Mx/2 - t'x over x ≥ 0, by Lawson and Hanson's (1974) active sets."""
    (matrix, scale), size = _definite(matrix), len(target)
    x, pull, free = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    for i in range(size):
        x[i], pull[i], free[i] = start[i] / scale[i], target[i] * scale[i], start[i] > 0
    for _ in range(_STEPS_PER_UNKNOWN * size):
        goal, step, leaving = _free_minimum(matrix, pull, free), 1.0, -1
        for i in range(size):
            if goal[i] < 0 and x[i] < step * (x[i] - goal[i]):
                step, leaving = x[i] / (x[i] - goal[i]), i
        for i in range(size):
            x[i] = max(x[i] + step * (goal[i] - x[i]), 0.0)
        if leaving >= 0:
            x[leaving], free[leaving] = 0.0, False
            # Only rounding stops the entry that has just been freed.
            if step == 0:
                break
            continue
        fitted, steepest, entering = combination(x, matrix), 0.0, -1
        for i in range(size):
            if not free[i] and pull[i] - fitted[i] > steepest:
                steepest, entering = pull[i] - fitted[i], i
        if entering < 0:
            break
        free[entering] = True
    for i in range(size):
        x[i] *= scale[i]
    return x
