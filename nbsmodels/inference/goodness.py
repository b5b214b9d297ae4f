"""The likelihood and degrees of freedom of a fit, where it is least squares."""

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import OptionError, name_some
from nbsmodels.estimation import Cell, Coefficients, FitOptions
from nbsmodels.estimation.cells import residual_df, same_rows
from nbsmodels.estimation.estimators import estimator_for

_PLAIN = "estimator='ols', joint=True"


def require_plain_fit(
    name: str, design: Design, coefficients: Coefficients, options: FitOptions
) -> None:
    """Say why the statistic `name` has no meaning, unless each response has one plain fit."""
    estimator, cells = estimator_for(options), [piece.cell for piece in coefficients.pieces]
    if design.random:
        cause = "random terms are fitted by a restricted or approximate likelihood"
        raise OptionError(f"{name} is not available: {cause}. Compare fits by NBS.cross_validate.")
    if coefficients.background is not None:
        having = name_some(design.y.labels[coefficients.has_background])
        cause = (
            f"a background gives {having} a shrunken coefficient on every covariate, so there is "
            "no count of parameters and no maximised likelihood"
        )
    elif cells and not (estimator.own_errors or estimator.refits or options.lam == 0):
        cause = (
            f"estimator={estimator.name!r} shrinks the coefficients, so they do not maximise the "
            "likelihood, and their count is not their degrees of freedom"
        )
    elif len({cell.responses[0] for cell in cells}) < len(cells):
        cause = "the blocks were fitted apart, each in a regression of its own"
    else:
        return
    raise OptionError(
        f"{name} has no meaning for this fit: {cause}. Fit with {_PLAIN} and no background, or "
        "compare fits on held-out rows with NBS.cross_validate."
    )


def model_df(design: Design, coefficients: Coefficients) -> Floats:
    """Return the rank (Q,) of each response's regression, less 1 for the intercept."""
    nothing, ranks = np.empty(0, dtype=np.intp), np.full(len(design.y.labels), np.nan)

    def rank(responses: Ints, columns: Ints) -> int:
        left = residual_df(design, Cell(responses, nothing, columns))
        return len(design.rows_of(responses)) - 1 - left

    for responses in same_rows(design):
        ranks[responses] = rank(responses, nothing)
    for piece in coefficients.pieces:
        for some, used in piece.supports():
            responses = piece.cell.responses[some]
            ranks[responses] = rank(responses, piece.cell.columns[used])
    return ranks
