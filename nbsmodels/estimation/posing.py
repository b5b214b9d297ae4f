"""A cell's regression as an estimator sees it: with the fixed terms projected out.

Those are the intercept, the adjusters, and the parts of the cell's interactions. A penalty on the
parts would make an interaction's estimate depend on where its covariates have their zeros.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.estimation.cells import Cell
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.solvers.projection import VARIANCE_FLOOR, adjust, decompose, project_out
from nbsmodels.working.designs import adjusted


class Roles(NamedTuple):
    """Which of a cell's p columns are `fixed` parts, and the `scale` (p,) of each in a penalty."""

    fixed: Bools
    scale: Floats

    @classmethod
    def of(cls, design: Design, cell: Cell) -> Self:
        """Give an interaction the scale of what its parts leave of it, which no zero changes."""
        columns = cell.columns
        fixed, scale = np.isin(columns, design.parts_of(columns)), np.ones(len(columns))
        df = len(design.rows_of(cell.responses)) - 1 - len(design.z.labels)
        if not 0 < fixed.sum() <= constants.MOST_PARTS * df:
            return cls(np.zeros(len(columns), dtype=bool), scale)
        for i, column in enumerate(columns.tolist()):
            if column in design.parts and not fixed[i]:
                own = adjusted(design, design.x, np.r_[column, design.parts[column]])
                left = np.square(project_out(decompose(own[:, 1:]).basis, own[:, :1])).mean()
                scale[i] = left**0.5 if left > VARIANCE_FLOOR else 1.0
        return cls(fixed, scale)

    def coefficients(self, of_fixed: Floats, of_others: Floats) -> Floats:
        """Join the coefficients (·, q) of the scaled columns of both roles into the cell's."""
        return _interleaved(self.fixed, of_fixed, of_others) / self.scale[:, None]


class Posed(NamedTuple):
    """A regression without its fixed parts, and the way back to all of its coefficients."""

    x: Floats  # With the next two, the estimator's arguments.
    y: Floats
    nuisance: Floats
    coefficients: Callable[[Floats], Floats]  # Those (p, q) of all columns, given those of `x`.

    @classmethod
    def of(cls, x: Floats, y: Floats, nuisance: Floats, roles: Roles) -> Self:
        """Pose the regression of `y` on `x`, which are centred."""
        x, y = adjust(nuisance, x), adjust(nuisance, y)
        if not roles.fixed.any():
            return cls(x, y, nuisance, lambda coef: coef)
        parts, x = decompose(x[:, roles.fixed]), (x / roles.scale)[:, ~roles.fixed]
        of_x, of_y, nuisance = parts.solve(x), parts.solve(y), np.hstack([nuisance, parts.basis])
        x, y = project_out(parts.basis, x), project_out(parts.basis, y)
        return cls(x, y, nuisance, lambda coef: roles.coefficients(of_y - of_x @ coef, coef))


def widened(
    solution: Solution, added: Bools, restore: Callable[[Floats], Floats] | None = None
) -> Solution:
    """Insert the `added` (p,) columns: as zeros, or as fitted ones if `restore` gives them all."""
    if not added.any():
        return solution
    coef = restore or partial(_interleaved, added, 0.0)
    if (lasso := solution.lasso) is not None:
        constant = _interleaved(added, False, lasso.fold_constant[0]), lasso.fold_constant[1]
        lasso = replace(lasso, coef=coef(lasso.coef), fold_constant=constant)
    used = None if solution.used is None else _interleaved(added, bool(restore), solution.used)
    return Solution(coef(solution.coef), used, lasso)


def _interleaved(flags: Bools, flagged: Any, others: Any) -> Any:
    whole = np.empty((len(flags), *others.shape[1:]), dtype=others.dtype)
    whole[flags], whole[~flags] = flagged, others
    return whole
