"""Each column's prior variance in the background, which all the responses share."""

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.runtime import stop_if_cancelled
from nbsmodels.solvers.ridge import fit_ridge
from nbsmodels.solvers.spectrum import Responses, Spectrum
from nbsmodels.solvers.tiles import tiled_product

_NORMAL_KURTOSIS = 3.0
# A variance is pulled towards its group's, and that towards the whole's, with the weight of this
# many well-determined coefficients.
_PRIOR_COEFFICIENTS = 6
_STEPS = 4
_CHUNK_ENTRIES = 1_000_000


def starting_weights(design: Design) -> Floats:
    """Weigh each column by the number of rows that inform it, which is n over its kurtosis.

    Standardising would otherwise give a rare dummy, or a series with one spike, a large effect
    that a few rows decide. Tails as light as the normal's have full weight.
    """
    x = design.x.values
    fourth, size = np.empty(x.shape[1]), max(_CHUNK_ENTRIES // len(x), 1)
    for start in range(0, x.shape[1], size):
        squares = np.square(x[:, start : start + size])
        fourth[start : start + size] = np.einsum("ij,ij->j", squares, squares)
    weights = _NORMAL_KURTOSIS / np.maximum(fourth / len(x), _NORMAL_KURTOSIS)
    return np.where(design.x.constant, 0.0, weights)


def learn_weights(
    spectrum: Spectrum, y: Responses, groups: tuple[Ints, ...]
) -> tuple[Spectrum, Floats]:
    """Move variance to the columns and groups that the responses use.

    These are MacKay's (1992) updates of relevance, with a prior that keeps weak evidence from
    pruning a column. Returns the new spectrum, and the rotation to its coordinates.
    """
    start, rotation = spectrum.weights, np.eye(len(spectrum.values))
    used = start > 0
    relevance: Floats = np.ones(len(start))
    column = np.concatenate(groups)
    group = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
    holders = np.maximum(np.bincount(column, minlength=len(start)), 1)

    for _ in range(_STEPS):
        stop_if_cancelled()
        size, determined = _evidence(spectrum, y)
        size *= relevance
        whole = 1 / np.mean(1 / relevance[used])
        totals = (np.bincount(group, part[column]).astype(float) for part in (size, determined))
        of_group = _pulled(whole, *totals)
        around = np.bincount(column, of_group[group], len(start)) / holders
        relevance = _pulled(np.where(around > 0, around, whole), size, determined)
        relevance /= relevance[used].mean()
        spectrum, turn = spectrum.reweighted(start * relevance)
        y, rotation = Responses(turn @ y.inside, y.outside), turn @ rotation
    return spectrum, rotation


def _pulled(centre: Floats | float, size: Floats, count: Floats) -> Floats:
    return (_PRIOR_COEFFICIENTS * centre + size) / (_PRIOR_COEFFICIENTS + count)


def _evidence(spectrum: Spectrum, y: Responses) -> tuple[Floats, Floats]:
    """Sum, for each column, its squared coefficients over their prior variances, and their df."""
    fit, columns = fit_ridge(spectrum.values, spectrum.df, y), spectrum.columns
    ratio = fit.signal.sum(axis=1, keepdims=True) / spectrum.values.sum()
    pull = (1 / (1 + fit.signal)).T @ (fit.posterior * np.sqrt(ratio / fit.noise)) * y.inside
    if pull.shape[1] > len(pull):
        pull = np.asarray(np.linalg.qr(pull.T, mode="r")).T
    pulled = tiled_product(pull.T, columns, spectrum.execution)
    size = np.einsum("ij,ij->j", pulled, pulled)
    determined = np.einsum("i,ij,ij->j", fit.fitted.sum(axis=1) / spectrum.values, columns, columns)
    return size * spectrum.weights, determined * spectrum.weights
