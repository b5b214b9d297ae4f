"""The restricted likelihood (3) and its derivatives.

V = diag(d) + F' diag(c) F, where d = θ'D and c = θ'L: see `Kernels`.
"""

from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.mixed.kernels import Kernels
from nbsmodels.mixed.responses import Responses

_ROUNDING = 1e-14

# FV⁻¹, V⁻¹Y, tr(V⁻¹D_aV⁻¹D_b) and log det V.
_Solved = tuple[Floats, Floats, Floats, float]


class Likelihood(NamedTuple):
    """Its `value`, each s², the matrix of tr(V⁻¹K_aV⁻¹K_b), and the mean of y'V⁻¹K_aV⁻¹y/s²."""

    value: float
    variances: Floats
    information: Floats
    observed: Floats


def _inverted(matrix: Floats) -> tuple[Floats, float]:
    """Return the inverse, and the log of the absolute determinant. `matrix` is overwritten."""
    from scipy.linalg.lapack import dgetrf, dgetri

    lu, pivots, _ = dgetrf(matrix.T, overwrite_a=True)
    log_det = np.log(np.abs(lu.diagonal())).sum()
    return dgetri(lu, pivots, lwork=64 * len(lu), overwrite_lu=True)[0].T, log_det


def _by_woodbury(kernels: Kernels, y: Floats, theta: Floats, d: Floats, c: Floats) -> _Solved:
    """Invert I + F diag(d)⁻¹ F' diag(c), over the factors that have a variance."""
    active, ratios, log_det = c != 0, kernels.diagonals / d, np.log(d).sum()
    if not (width := np.count_nonzero(active)):
        return kernels.factors / d, y / d[:, None], ratios @ ratios.T, log_det
    low, c = (kernels.factors, c) if width == len(c) else (kernels.factors[active], c[active])
    roots = low * np.sqrt(ratios / d)[:, None]
    grams = roots @ roots.transpose(0, 2, 1)
    core = theta[: len(grams)] @ grams.reshape(len(grams), -1)
    core = core.reshape(width, width) * c
    core.flat[:: width + 1] += 1
    inverse, log_core = _inverted(core)
    solved = inverse @ low / d
    weighted = low * c[:, None]
    residuals = (y - weighted.T @ (solved @ y)) / d[:, None]
    parts = grams @ (inverse.T * c)
    traces = ratios * (1 - 2 * np.einsum("ki,ki->i", weighted, solved)) @ ratios.T
    traces += parts.reshape(len(parts), -1) @ parts.transpose(2, 1, 0).reshape(-1, len(parts))
    if width < len(active):
        # FV⁻¹ = (F - FV⁻¹A' diag(c) A)/d. It would cancel in the active rows A, which are known.
        known, idle, solved = solved, kernels.factors[~active], np.empty(kernels.factors.shape)
        solved[active], solved[~active] = known, (idle - idle @ known.T @ weighted) / d
    return solved, residuals, traces, log_det + log_core


def _by_inverse(kernels: Kernels, y: Floats, d: Floats, c: Floats) -> _Solved:
    """Invert V itself."""
    low = kernels.factors[c != 0]
    covariance = low.T * c[c != 0] @ low
    covariance.flat[:: len(d) + 1] += d
    inverse, log_det = _inverted(covariance)
    traces = kernels.diagonals @ np.square(inverse) @ kernels.diagonals.T
    return kernels.factors @ inverse, inverse @ y, traces, log_det


def evaluate(kernels: Kernels, responses: Responses, theta: Floats) -> Likelihood:
    """Return the likelihood at θ, with each response's s² at its best."""
    diagonals, loadings, y = kernels.diagonals, kernels.loadings, responses.inside
    (count, rank), df, noise = diagonals.shape, kernels.basis.df, float(theta[0])
    d, c = theta[:count] @ diagonals, theta @ loadings
    # The two cost the same at about this width.
    if 3 * np.count_nonzero(c) < 2 * rank:
        solved, residuals, traces, log_det = _by_woodbury(kernels, y, theta, d, c)
    else:
        solved, residuals, traces, log_det = _by_inverse(kernels, y, d, c)

    # Each y'V⁻¹K_aV⁻¹y. Weighted by θ, they add up to y'V⁻¹y.
    forms = loadings @ np.square(solved @ y)
    forms[:count] += diagonals @ np.square(residuals)
    forms[0] += responses.outside_squares / noise**2
    variances, q = np.maximum(theta @ forms, 1e-300) / df, y.shape[1]
    deviance = q * (log_det + (df - rank) * np.log(noise)) + df * np.log(variances).sum()

    information = loadings @ np.square(solved @ kernels.factors.T) @ loadings.T
    rounding = _ROUNDING * (information.diagonal()[:count] + np.square(diagonals) @ d**-2)
    across = diagonals @ np.square(solved).T @ loadings.T
    information[:count] += across
    information[:, :count] += across.T
    information[:count, :count] += traces
    information[0, 0] += (df - rank) / noise**2
    if (information.diagonal()[:count] < 1e6 * rounding).any():
        _lift(information, rounding)
    return Likelihood(-deviance / 2, variances, information, forms @ (1 / (q * variances)))


def _lift(information: Floats, rounding: Floats) -> None:
    """Keep the diagonal terms' information above its `rounding`, and Cauchy and Schwarz's bound.

    With hardly any noise, G less a group is a difference of huge terms.
    """
    for a, least in enumerate(rounding):
        others = information.diagonal() > 0
        others[a : len(rounding)] = False
        bounds = information[a, others] ** 2 / information.diagonal()[others]
        information[a, a] = max(information[a, a], bounds.max(initial=least))
