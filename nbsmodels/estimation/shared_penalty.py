"""One cross-validated λ for all responses, as in the paper's Algorithm 2."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nbsmodels.estimation.coefficients import Coefficients, Piece
from nbsmodels.estimation.options import FitOptions
from nbsmodels.solvers.tuning import Curve

_CANDIDATES = 400


def with_shared_penalty(
    fit: Callable[[FitOptions], Coefficients], options: FitOptions
) -> Coefficients:
    """Run `fit`; under ``lam="cv_shared"``, again at the λ with the least total held-out error."""
    tuned = fit(options)
    curves = [curve for piece in tuned.pieces if (curve := _curve(piece))]
    if options.lam != "cv_shared" or not curves:
        return tuned
    # Each response has a grid of its own, so the errors are interpolated.
    grids = [np.log(np.maximum(grid, 1e-300)) for curve in curves for grid in curve.penalties]
    values = [value for curve in curves for value in curve.value]
    top, bottom = np.max([grid[0] for grid in grids]), np.median([grid[-1] for grid in grids])
    candidates = np.linspace(top, bottom - 1, _CANDIDATES)
    total = sum(np.interp(-candidates, -g, value) for g, value in zip(grids, values, strict=True))
    final = fit(replace(options, lam=float(np.exp(candidates[np.nanargmin(total)]))))
    pieces = tuple(map(_with_curve, final.pieces, map(_curve, tuned.pieces)))
    return replace(final, pieces=pieces, notes=tuple(dict.fromkeys(tuned.notes + final.notes)))


def _curve(piece: Piece) -> Curve | None:
    return None if piece.solution.lasso is None else piece.solution.lasso.curve


def _with_curve(piece: Piece, curve: Curve | None) -> Piece:
    lasso = piece.solution.lasso and replace(piece.solution.lasso, curve=curve)
    return replace(piece, solution=replace(piece.solution, lasso=lasso))
