"""The statistic (6) of many groups, as one compiled kernel.

The weights in (6) are proportional to λ/(λ + κ), over the eigenvalues λ of H = X'V⁻¹X. So T is the
ridge form s'(H + κI)⁻¹s of the scores s = X'V⁻¹y, and needs no eigenvectors.
"""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.solvers.compile import kernel, subroutine
from nbsmodels.solvers.dense import PLAIN, TRANSPOSED, factorize, invert_root, product


@subroutine
def _shifted_root(matrix: Floats, slope: float, shift: float) -> Floats:
    """Return R with R'R = (slope M + shift I)⁻¹; the shift grows if rounding calls for it."""
    root, more = np.empty(matrix.shape), 1e-12
    while True:
        for i in range(len(root)):
            for j in range(len(root)):
                root[i, j] = slope * matrix[i, j]
            root[i, i] += shift * (1 + more)
        if factorize(root):
            invert_root(root)
            return root
        if more > 1e12:
            raise np.linalg.LinAlgError("A group's Gram matrix is not positive definite.")
        more *= 100


@kernel
def taken_out(grams: Floats, scores: Floats, shares: Floats) -> None:
    """Turn each H (p, p) and s (p, m) into those under V less `shares` XX': equation (5)."""
    for g in range(len(grams)):
        if shares[g] > 0:
            root = _shifted_root(grams[g], -shares[g], 1.0)
            inverse = product(root, TRANSPOSED, root, PLAIN)
            gram = product(inverse, PLAIN, grams[g], PLAIN)
            score = product(inverse, PLAIN, scores[g], PLAIN)
            for i in range(len(gram)):
                for j in range(len(gram)):
                    grams[g, i, j] = gram[i, j]
                for j in range(score.shape[1]):
                    scores[g, i, j] = score[i, j]


@kernel
def ridge_forms(grams: Floats, scores: Floats, ridges: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the forms (g, m), and the sums (g,) of the weights and of their squares."""
    count, size, width = scores.shape
    forms, total, spread = np.zeros((count, width)), np.zeros(count), np.zeros(count)
    for g in range(count):
        root = _shifted_root(grams[g], 1.0, ridges[g])
        inverse = product(root, TRANSPOSED, root, PLAIN)
        hat = product(inverse, PLAIN, grams[g], PLAIN)
        solved = product(inverse, PLAIN, scores[g], PLAIN)
        for i in range(size):
            total[g] += hat[i, i]
            for j in range(size):
                spread[g] += hat[i, j] * hat[i, j]
            for j in range(width):
                forms[g, j] += scores[g, i, j] * solved[i, j]
    return forms, total, spread


@kernel
def ridge_factor(columns: Floats, gram: Floats, ridge: float) -> Floats:
    """Return F with FF' = X(H + κI)⁻¹X'."""
    return product(columns, PLAIN, _shifted_root(gram, 1.0, ridge), TRANSPOSED)
