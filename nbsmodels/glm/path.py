"""One response's whole path under a family, solved again on request."""

from dataclasses import replace

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.design import Design
from nbsmodels.estimation import Coefficients, Piece
from nbsmodels.glm.estimate import Regressors
from nbsmodels.glm.penalized import ROUGH, Solver
from nbsmodels.glm.tuning import penalty_grids
from nbsmodels.runtime import single_threaded_blas

_FEWEST_STEPS = 12


def trace_family_path(
    design: Design, coefficients: Coefficients, piece: Piece, r: int
) -> tuple[Floats, Floats]:
    """Return the penalties (L,) and the coefficients (L, p) of the piece's r-th response."""
    lasso, background, responses = (
        piece.solution.lasso,
        coefficients.background,
        piece.cell.responses[[r]],
    )
    assert lasso is not None and coefficients.dispersion is not None
    ratio = 0.0 if background is None else background.ratio[responses[0]]
    with single_threaded_blas():
        cell = replace(piece.cell, responses=responses)
        terms, sample, _ = Regressors(design).problem(cell, ratio > 0, lasso.l1_ratio)
        terms = replace(terms, ridge=1 / ratio if ratio else 0.0)
        sample = replace(sample, dispersion=coefficients.dispersion[responses, None])
        grid = penalty_grids(terms, sample)[0]
        if lasso.curve is not None:
            grid = lasso.curve.penalties[
                r, : max(np.isfinite(lasso.curve.value[r]).sum(), _FEWEST_STEPS)
            ]
        else:
            chosen = lasso.penalty[r] or grid[-1]
            grid = np.union1d(grid[grid > min(chosen / 2, grid[0] / 100)], [chosen])[::-1]
        solver, path = Solver(terms, sample), []
        for lam in grid[:, None]:
            solver.solve(*terms.penalties(lam), ROUGH**2)
            path.append(solver.beta[0, terms.blocks].copy())
    return grid, np.array(path)
