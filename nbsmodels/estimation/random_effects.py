"""Estimation beside random terms: their variances, the fixed part, and the predicted effects."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import DataError
from nbsmodels.estimation.cells import Cell, describe, find_cells
from nbsmodels.estimation.coefficients import Coefficients, Piece, RandomEffects, Solution
from nbsmodels.mixed.random.covariance import RowWhitener
from nbsmodels.mixed.random.fit import RandomFit, has_room
from nbsmodels.mixed.random.independent import IndependentRows
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.solvers.leverage import cluster_rows

# A penalised fit whitens its covariates for at most this many values of θ in a cell.
_MOST_WHITENINGS = 32

CellFits = list[tuple[Cell, RandomFit]]
# Some responses, with what makes their own design.
Part = tuple[Ints, Callable[[], Design]]


def fit_variances(shared: SharedBasis, mask: Bools) -> CellFits:
    """Fit each cell's variances beside its covariates; without them if they leave nothing."""
    fits = []
    for cell in find_cells(shared.design, mask, merge=True, separable=True):
        count = None if has_room(shared.design, cell.responses, cell.columns, 1.0) else 0
        fits.append((cell, shared.random_fit(cell.responses, cell.columns[:count])))
    return fits


def plain_coefficients(design: Design, fits: CellFits) -> Coefficients:
    """Return the coefficients that were fitted with the variances."""
    (a, count), pieces = (len(design.z.labels), len(design.y.labels)), []
    fixed = np.zeros((1 + a, count))
    for cell, fit in fits:
        if len(fit.columns) < len(cell.columns):
            raise DataError(
                f"The covariates of {describe(design, cell)} leave no rows or levels to measure "
                "the variances by. Use estimator='nbslasso', or fewer covariates."
            )
        own, part = cell.responses, fit.design
        mean, scale = (
            [np.r_[getattr(d.z, name), getattr(d.x, name)[cell.columns]] for d in (design, part)]
            for name in ("mean", "scale")
        )
        coef = fit.coef
        if design.linked[own[0]]:
            coef = (coef - np.outer(np.eye(1, len(coef)), design.y.mean[own])) / design.y.scale[own]
        coef[0] += (mean[0] - mean[1]) / scale[1] @ coef[1:]
        coef[1:] *= (scale[0] / scale[1])[:, None]
        fixed[:, own] = coef[: 1 + a]
        if len(cell.columns):
            pieces.append(Piece(cell, Solution(coef[1 + a :], np.ones(len(cell.columns), bool))))
    return Coefficients(tuple(pieces), fixed[1:], np.full(count, np.nan), (), offset=fixed[0])


def independent_parts(fits: CellFits) -> Iterator[Part]:
    """Yield sets of Gaussian responses, each with what makes a design of independent rows."""
    for fit in (fit for _, fit in fits if fit.dispersion is None):
        # Near 0 a variance matters by its size, and beyond by its logarithm.
        keys, step = np.arcsinh(4 * fit.whitener.theta), 1e-6
        while (sets := _alike(np.round(keys / step))).max() >= _MOST_WHITENINGS:
            step = max(2 * step, 0.05)
        for own in cluster_rows(sets):
            yield fit.responses[own], partial(_independent_design, fit, own)


def _alike(keys: Floats) -> Ints:
    return np.unique(keys + 0.0, axis=0, return_inverse=True)[1].ravel()


def _independent_design(fit: RandomFit, own: Ints) -> Design:
    theta, y, responses = fit.whitener.theta[own], fit.design.y, fit.responses[own]
    rows = IndependentRows(RowWhitener(fit.whitener.covariance, theta.mean(axis=0)[None]))
    values = fit.working[:, own] * y.scale[responses] + y.mean[responses]
    return rows.design(fit.design, responses, values)


def predicted_effects(design: Design, fits: CellFits, fixed: Floats | None) -> RandomEffects:
    """Predict the effects: beside standardised `fixed` values (n, Q), or the fits' own.

    Those of counts and classes are always their mode in the plain fit.
    """
    count, noise = len(design.y.labels), np.full(len(design.y.labels), np.nan)
    covariances = [np.full((count, *[len(term.effects)] * 2), np.nan) for term in design.random]
    effects = [np.zeros((count, len(term.levels), len(term.effects))) for term in design.random]
    for _, fit in fits:
        own, (covariance, theta) = fit.responses, (fit.whitener.covariance, fit.whitener.theta)
        solved, unit = fit.solved, np.where(design.linked, 1.0, design.y.scale)[own]
        if not design.linked[own[0]]:
            noise[own] = fit.noise * unit**2 * fit.design.mean_weight
            if fixed is not None:
                resid = fit.working - fixed[np.ix_(design.rows_of(own), own)]
                solved = fit.whitener.transposed(fit.whiten(resid[:, :, None]))
        effects_of = covariance.effects(theta, solved[..., 0])
        for i, relative in enumerate(covariance.covariances(theta)):
            covariances[i][own] = relative * (fit.noise * unit**2)[:, None, None]
            effects[i][own] = effects_of[i] * unit[:, None, None]
    return RandomEffects(tuple(covariances), noise, tuple(effects))


def with_effects_as_offset(design: Design, fits: CellFits) -> Design:
    """Return the design in which the counts and classes are given their predicted effects."""
    effects = predicted_effects(design, fits, None).predict(design.random)
    offsets = design.laws.offsets(design.nobs) + effects * design.linked
    laws = replace(design.laws, offset=offsets, offset_of=np.arange(offsets.shape[1]))
    return replace(design, outcomes=laws, random=())
