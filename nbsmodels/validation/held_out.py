"""Prediction errors of fits that are not least squares, measured on held-out folds.

A ridge model says how the error varies from row to row, and how much of it is noise. Its level
comes from the estimator's own errors on the folds, so no tuning flatters it.
"""

from dataclasses import replace

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.design import Design
from nbsmodels.errors import NBSError
from nbsmodels.estimation import Cell, Coefficients, FitOptions
from nbsmodels.estimation.cells import Request
from nbsmodels.estimation.estimate import fit_gaussian
from nbsmodels.mixed.background import RATIOS, OnAxes, fit_background
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.runtime.tasks import Execution, run_tasks
from nbsmodels.selection import Selection
from nbsmodels.solvers.projection import adjust, decompose, take_columns
from nbsmodels.validation.folds import make_splits
from nbsmodels.working.designs import adjusted, nuisance_of

_INNER_FOLDS, _FEWEST_DF = 5, 4


def held_out_errors(
    design: Design,
    selection: Selection,
    options: FitOptions,
    coefficients: Coefficients,
    execution: Execution,
) -> Floats:
    """Return each row's squared standardised error (n, Q) in a fit without it; NaN if none.

    The errors are weighted as `values` are. The blocks, and which responses have a background,
    are held fixed.
    """
    present, automatic = coefficients.has_background, coefficients.has_automatic_background

    def errors(train: np.ndarray, test: np.ndarray) -> Floats | None:
        part = design.take(train)
        try:
            inner = replace(options, splits=make_splits(_INNER_FOLDS, part, None, 0))
            fitted = fit_gaussian(Request(SharedBasis(part), selection, inner, present, automatic))
        except NBSError:
            # Too few rows for this estimator.
            return None
        x = part.x.rescale(design.x.unweighted(test), design.x)
        z = part.z.rescale(design.z.unweighted(test), design.z)
        predicted = design.y.rescale(fitted.predict(x, z), part.y)
        return np.square((predicted - design.y.unweighted(test)) * design.y.root[test, None])

    splits = options.splits
    done = run_tasks(errors, splits, len(splits), execution, label="folds", shared=True)
    total, count = np.zeros(design.y.values.shape), np.zeros((design.nobs, 1))
    for (_, test), squares in zip(splits, done, strict=True):
        if squares is not None:
            total[test] += squares
            count[test] += 1
    return total / np.where(count > 0, count, np.nan)


def calibrated_variances(
    design: Design, coefficients: Coefficients, cell: Cell, errors: Floats, x: Floats, z: Floats
) -> tuple[Floats, Floats]:
    """Return the standardised variances of the means (m, q) at new rows, and of the noise (q,).

    `errors` (n, Q) are those of `held_out_errors`, with at least one row known. The noise is that
    of a row of weight 1.
    """
    whole, design = design, design.complete_for(cell.responses)
    x, z = design.x.rescale(x, whole.x), design.z.rescale(z, whole.z)
    errors = errors[whole.rows_of(cell.responses)] * (whole.mean_weight / design.mean_weight)
    known = ~np.isnan(errors[:, cell.responses[0]])
    errors = errors[np.ix_(known, cell.responses)]
    prior = _prior_variances(design, coefficients, cell, errors.mean())
    columns = np.flatnonzero(prior)
    training = take_columns(design.x.values, columns)
    nuisance, members = nuisance_of(design), (np.arange(len(columns)),)
    basis = Eigenbasis.of(adjust(nuisance, training), nuisance, members, design.nobs)
    basis = basis.reweighted(prior[columns] / prior.max() * basis.lengths**2)[0]
    y, values = adjusted(design, design.y, cell.responses), basis.eigenvalues
    ridge = fit_background(values, basis.df, OnAxes.of(y, basis.coordinates_of(y)))
    median = (np.cumsum(ridge.posterior, axis=0) < 0.5).sum(axis=0)
    fitted = (ridge.signal / (1 + ridge.signal))[median].T

    # A row's held-out error has variance noise / (1 - its leverage).
    leverage = np.square(basis.axes) @ fitted
    leverage += np.square(nuisance).sum(axis=1, keepdims=True)
    noise = _predictive_variance(errors * np.maximum(1 - leverage[known], 1e-12))

    span = decompose(design.z.values)
    rows = (x[:, columns] - z @ span.solve(training)) / basis.lengths
    along = np.square(rows * basis.weights @ basis.coordinates) / values
    unseen = np.maximum(np.square(rows) @ basis.weights - along.sum(axis=1), 0.0)
    ratios = RATIOS[median] * basis.df / (values.sum() or np.inf)
    spread = (along / values) @ fitted + np.outer(unseen, ratios)
    spread += 1 / design.nobs + np.square(z @ span.root).sum(axis=1, keepdims=True)
    return spread * noise, noise * design.mean_weight


def _predictive_variance(squares: Floats) -> Floats:
    """Return the variance of a t law whose scale is each column's mean.

    Its degrees of freedom are Satterthwaite's: few, where a few rows make up the mean.
    """
    mean = squares.mean(axis=0)
    df = 2 * len(squares) * mean**2 / np.maximum(squares.var(axis=0), 1e-300)
    return mean / (1 - 2 / np.maximum(df, _FEWEST_DF))


def _prior_variances(
    design: Design, coefficients: Coefficients, cell: Cell, error: float
) -> Floats:
    """Return the typical squared coefficient (P,) of each column, for the cell's responses."""
    prior, background = np.zeros(len(design.x.labels)), coefficients.background
    ours = [p.coef for p in coefficients.pieces if np.isin(p.cell.responses, cell.responses).any()]
    prior[cell.columns] = max((np.square(coef).mean() for coef in ours), default=0.0) + 1e-12
    if background is not None and background.present[cell.responses[0]]:
        ratio = background.ratio[cell.responses].mean()
        prior += min(error * ratio, 1.0) * background.weights / background.weights.sum()
    return prior
