"""Estimation beside random terms: their variances, the fixed part, and the predicted effects."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from nbsmodels.core.notes import doubt
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import ConvergenceWarning, name_some, warn
from nbsmodels.estimation.cells import Cell, find_cells
from nbsmodels.estimation.coefficients import Coefficients, Piece, RandomEffects, Solution
from nbsmodels.mixed.random.covariance import RowWhitener
from nbsmodels.mixed.random.fit import RandomFit, has_room
from nbsmodels.mixed.random.independent import IndependentRows
from nbsmodels.mixed.shared_basis import SharedBasis

# A penalised fit whitens its covariates for at most this many values of θ in a cell.
_MOST_WHITENINGS = 32

CellFits = list[tuple[Cell, RandomFit]]


def fit_variances(shared: SharedBasis, mask: Bools) -> CellFits:
    """Fit each cell's variances beside its covariates; without them if they leave nothing."""
    design, fits = shared.design, []
    for cell in find_cells(design, mask, merge=True, separable=True):
        is_fitted = has_room(design, cell.responses, cell.columns, 1.0)
        fits.append(
            (cell, shared.random_fit(cell.responses, cell.columns[: None if is_fitted else 0]))
        )
    return fits


def unconverged_notes(design: Design, fits: CellFits) -> list[str]:
    """Warn of the responses whose variances were not found; return the text."""
    labels = [label for _, fit in fits for label in design.y.labels[fit.responses[~fit.converged]]]
    if not labels:
        return []
    fact = f"The variances of the random terms did not converge for {name_some(labels)}."
    warn(note := doubt(fact, "Use fewer random terms."), ConvergenceWarning)
    return [note]


def plain_coefficients(design: Design, fits: CellFits) -> Coefficients:
    """Return the coefficients that were fitted with the variances."""
    (a, count), pieces = (len(design.z.labels), len(design.y.labels)), []
    fixed = np.zeros((1 + a, count))
    for cell, fit in fits:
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


def independent_parts(fits: CellFits) -> Iterator[tuple[Ints, Callable[[], Design]]]:
    """Yield sets of Gaussian responses, each with what makes a design of independent rows."""
    for _, fit in fits:
        theta, step = fit.whitener.theta, 1e-6
        # Near 0 a variance matters by its size, and beyond by its logarithm.
        while (
            sets := _alike(np.round(np.arcsinh(4 * np.abs(theta)) * np.sign(theta) / step))
        ).max() >= _MOST_WHITENINGS:
            step = max(2 * step, 0.05)
        for own in (sets == label for label in range(sets.max() + 1)):

            def design(fit: RandomFit = fit, own: Bools = own) -> Design:
                theta, y, responses = fit.whitener.theta[own], fit.design.y, fit.responses[own]
                rows = IndependentRows(
                    RowWhitener(fit.whitener.covariance, theta.mean(axis=0)[None])
                )
                values = fit.working[:, own] * y.scale[responses] + y.mean[responses]
                return rows.design(fit.design, responses, values)

            yield fit.responses[own], design


def _alike(keys: Floats) -> Ints:
    return np.unique(keys + 0.0, axis=0, return_inverse=True)[1].ravel()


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
        pairs = zip(
            covariance.covariances(theta), covariance.effects(theta, solved[..., 0]), strict=True
        )
        for i, (relative, predicted) in enumerate(pairs):
            covariances[i][own] = relative * (fit.noise * unit**2)[:, None, None]
            effects[i][own] = predicted * unit[:, None, None]
    return RandomEffects(tuple(covariances), noise, tuple(effects))


def with_effects_as_offset(design: Design, effects: RandomEffects) -> Design:
    """Return the design in which the counts and classes are given their predicted effects."""
    offsets = design.laws.offsets(design.nobs) + effects.predict(design.random) * design.linked
    laws = replace(design.laws, offset=offsets, offset_of=np.arange(offsets.shape[1]))
    return replace(design, outcomes=laws, random=())
