"""Each column's prior variance in the background, which all the responses share."""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.design import Design
from nbsmodels.mixed.background import OnAxes, fit_background
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.runtime.tasks import Execution, stop_if_cancelled
from nbsmodels.solvers.tiles import tiled_product
from nbsmodels.working.whitening import batches

_NORMAL_KURTOSIS = 3.0
# A variance is shrunk towards its group's, and that towards the whole's, with the weight of this
# many well-determined coefficients.
_PRIOR_COEFFICIENTS = 6
_STEPS = 4


def starting_weights(design: Design) -> Floats:
    """Weigh each column by the number of rows that inform it, which is n over its kurtosis.

    Standardising would otherwise give a rare dummy, or a series with one spike, a large effect
    that a few rows decide. Tails as light as the normal's have full weight.
    """
    n, p = design.x.values.shape
    squares = (np.square(design.x.values[:, some]) for some in batches(p, n))
    fourth = np.concatenate([np.einsum("ij,ij->j", part, part) for part in squares])
    weights = _NORMAL_KURTOSIS / np.maximum(fourth / n, _NORMAL_KURTOSIS)
    return np.where(design.x.constant, 0.0, weights)


def learn_weights(basis: Eigenbasis, y: OnAxes, execution: Execution) -> Eigenbasis:
    """Move variance to the columns and groups that the responses use.

    These are MacKay's (1992) updates of relevance, with a prior that keeps weak evidence from
    pruning a column.
    """
    start, groups = basis.weights, basis.members
    used = start > 0
    relevance: Floats = np.ones(len(start))
    column = np.concatenate(groups)
    group = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
    holders = np.maximum(np.bincount(column, minlength=len(start)), 1)

    for _ in range(_STEPS):
        stop_if_cancelled()
        size, determined = _evidence(basis, y, execution)
        size *= relevance
        whole = 1 / np.mean(1 / relevance[used])
        totals = (np.bincount(group, part[column]).astype(float) for part in (size, determined))
        of_group = _shrunk(whole, *totals)
        around = np.bincount(column, of_group[group], len(start)) / holders
        relevance = _shrunk(np.where(around > 0, around, whole), size, determined)
        relevance /= relevance[used].mean()
        basis, turn = basis.reweighted(start * relevance, execution)
        y = OnAxes(turn @ y.inside, y.outside)
    return basis


def _shrunk(centre: Floats | float, size: Floats, count: Floats) -> Floats:
    return (_PRIOR_COEFFICIENTS * centre + size) / (_PRIOR_COEFFICIENTS + count)


def _evidence(basis: Eigenbasis, y: OnAxes, execution: Execution) -> tuple[Floats, Floats]:
    """Sum, for each column, its squared coefficients over their prior variances, and their df."""
    values, columns = basis.eigenvalues, basis.coordinates.T
    fit = fit_background(values, basis.df, y)
    ratio = fit.signal.sum(axis=1, keepdims=True) / values.sum()
    solved = (1 / (1 + fit.signal)).T @ (fit.posterior * np.sqrt(ratio / fit.noise)) * y.inside
    if solved.shape[1] > len(solved):
        solved = np.asarray(np.linalg.qr(solved.T, mode="r")).T
    effects = tiled_product(solved.T, columns, execution)
    size = np.einsum("ij,ij->j", effects, effects)
    determined = np.einsum("i,ij,ij->j", fit.fitted.sum(axis=1) / values, columns, columns)
    counted = basis.weights / _repetition(y.inside * np.sqrt(np.maximum(1 - fit.fitted, 1e-12)))
    return size * counted, determined * counted


def _repetition(white: Floats) -> float:
    """Return how many correlated responses (r, q) count as one.

    Noise that they share would give Kish's design effect. Effects that they share look the same and
    are evidence, so its root is taken.
    """
    (r, q), unit = white.shape, white / np.maximum(np.linalg.norm(white, axis=0), 1e-150)
    products = unit @ unit.T if r < q else unit.T @ unit
    return float(np.sqrt(max(np.square(products).sum() / q - (q - 1) / r, 1)))
