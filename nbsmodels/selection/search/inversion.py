"""The products with V⁻¹ that Fisher scoring needs, where V = I + B'B and B is (w, r).

Each form works on the smaller side of B. Responses Y are rows (q, r), and the diagonal kernels D_a
are the rows of `ratios` (c, r). B and Y are overwritten.
"""

from typing import NamedTuple

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.solvers.triangles import invert_triangle, multiply

_SLACKS = (0.0, *np.geomspace(1e-9, 1e3, 13).tolist())


class Inverted(NamedTuple):
    """Products with V⁻¹.

    Attributes
    ----------
    log_det : float
    solved : ndarray of shape (q, r)
        YV⁻¹.
    effects : ndarray of shape (q, w)
        YV⁻¹B'.
    between : ndarray of shape (w, w)
        BV⁻¹B'.
    spread : ndarray of shape (c, w)
        The diagonals of BV⁻¹D_aV⁻¹B'.
    traces : ndarray of shape (c, c)
        tr(V⁻¹D_aV⁻¹D_b).
    """

    log_det: float
    solved: Floats
    effects: Floats
    between: Floats
    spread: Floats
    traces: Floats


def invert(low: Floats, y: Floats, ratios: Floats) -> Inverted:
    """Return the products for B = `low`; a lone diagonal kernel must be constant."""
    if not len(low):
        return Inverted(0.0, y, y[:, :0], low[:, :0], ratios[:, :0], ratios @ ratios.T)
    return (_by_factors if len(low) < low.shape[1] else _by_axes)(low, y, ratios)


def shifted_factor(matrix: Floats, shift: float) -> Floats:
    """Return the Cholesky factor of matrix + shift I, shifted further if rounding demands it."""
    for slack in _SLACKS:
        shifted = matrix.copy()
        shifted.ravel()[:: len(shifted) + 1] += shift + slack
        try:
            return np.linalg.cholesky(shifted)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("A covariance of the mixed model is not positive definite.")


def inverse_factor(matrix: Floats) -> tuple[Floats, float]:
    """Return the lower triangular T with T'T = M⁻¹, and log det M, for M = matrix + I."""
    root = shifted_factor(matrix, 1.0)
    log_det = 2 * float(np.log(root.diagonal()).sum())
    return invert_triangle(root), log_det


def _by_factors(low: Floats, y: Floats, ratios: Floats) -> Inverted:
    """Use Woodbury's identity, by which BV⁻¹B' = I - (I + BB')⁻¹."""
    (width, rank), gram = low.shape, low @ low.T
    root, log_det = inverse_factor(gram)
    effects = y @ low.T @ root.T @ root
    y -= effects @ low
    inverse = root.T @ root
    between, is_weak = -inverse, gram.diagonal() < 1
    # For a weak factor the difference would cancel, and for a strong one the sum.
    own = np.where(is_weak, _row_dots(gram, inverse), 1 - inverse.diagonal())
    between.ravel()[:: width + 1] = own
    if len(ratios) == 1:
        ratio = ratios[:, :1]
        traces = ratio**2 * (rank - width + np.vdot(inverse, inverse))
        return Inverted(log_det, y, effects, between, ratio * _row_dots(between, inverse), traces)
    # V⁻¹ = I - H'H.
    half = multiply(root, low, on_left=True, transposed=False)
    traces = ratios * (1 - 2 * _row_dots(half.T, half.T)) @ ratios.T + _crossed(half, ratios)
    solved = multiply(root, half, on_left=True, transposed=True)
    return Inverted(log_det, y, effects, between, ratios @ np.square(solved, out=solved).T, traces)


def _crossed(half: Floats, ratios: Floats) -> Floats:
    """Return tr(H'H D_a H'H D_b) for each pair of diagonals, through the smaller product."""
    if half.shape[1] < len(ratios) * len(half):
        square = half.T @ half
        return ratios @ np.square(square, out=square) @ ratios.T
    # A matrix times its own transpose costs half as much as another product.
    inner, part = np.empty((len(ratios), len(half), len(half))), np.empty_like(half)
    for root, out in zip(np.sqrt(ratios), inner, strict=True):
        np.matmul(np.multiply(half, root, out=part), part.T, out=out)
    flat = inner.reshape(len(ratios), -1)
    return flat @ flat.T


def _by_axes(low: Floats, y: Floats, ratios: Floats) -> Inverted:
    root, log_det = inverse_factor(low.T @ low)
    y, low = y @ root.T, multiply(root, low, on_left=False, transposed=True)
    effects, between = y @ low.T, low @ low.T
    solved, inverse = multiply(root, low, on_left=False, transposed=False), root.T @ root
    spread = ratios @ np.square(solved, out=solved).T
    traces = ratios @ np.square(inverse, out=inverse) @ ratios.T
    return Inverted(log_det, y @ root, effects, between, spread, traces)


def _row_dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)
