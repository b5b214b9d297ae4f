"""A cell's regression as an estimator sees it: with the fixed terms projected out.

Those are the intercept, the adjusters, and the parts of the cell's interactions. A penalty on the
parts would make an interaction's estimate depend on where its covariates have their zeros.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.estimation.cells import Cell
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.solvers.projection import (
    VARIANCE_FLOOR,
    adjust,
    decompose,
    nuisance_basis,
    project_out,
)


class Roles(NamedTuple):
    """Which of a cell's p columns are `fixed` parts, and the `scale` (p,) of each in a penalty."""

    fixed: Bools
    scale: Floats

    @classmethod
    def of(cls, design: Design, cell: Cell) -> Roles:
        """Give an interaction the scale of what its parts leave of it, which no zero changes."""
        columns, x = cell.columns, design.x.values
        fixed, scale = np.isin(columns, design.parts_of(columns)), np.ones(len(columns))
        df = len(design.rows_of(cell.responses)) - 1 - len(design.z.labels)
        if not 0 < fixed.sum() <= constants.MOST_PARTS * df:
            return cls(np.zeros(len(columns), dtype=bool), scale)
        nuisance = nuisance_basis(design.z.values, design.z.root)
        for i, column in enumerate(columns.tolist()):
            if column in design.parts and not fixed[i]:
                own = adjust(nuisance, x[:, np.r_[column, design.parts[column]]])
                left = np.square(project_out(decompose(own[:, 1:]).basis, own[:, :1])).mean()
                scale[i] = left**0.5 if left > VARIANCE_FLOOR else 1.0
        return cls(fixed, scale)


@dataclass(frozen=True, eq=False)
class Posed:
    """A regression without its fixed terms, and the way back to all of its coefficients.

    Attributes
    ----------
    x, y, nuisance : ndarray
        The estimator's arguments.
    roles : Roles
    of_x, of_y : ndarray of shapes (f, p - f) and (f, q)
        The regressions of `x` and `y` on the f parts.
    """

    x: Floats
    y: Floats
    nuisance: Floats
    roles: Roles
    of_x: Floats
    of_y: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats, nuisance: Floats, roles: Roles) -> Posed:
        """Pose the regression of `y` on `x`, which are centred."""
        x, y = adjust(nuisance, x), adjust(nuisance, y)
        if not roles.fixed.any():
            return cls(x, y, nuisance, roles, x[:0], y[:0])
        parts, x = decompose(x[:, roles.fixed]), (x / roles.scale)[:, ~roles.fixed]
        left = project_out(parts.basis, x), project_out(parts.basis, y)
        return cls(*left, np.hstack([nuisance, parts.basis]), roles, parts.solve(x), parts.solve(y))

    def coefficients(self, coef: Floats) -> Floats:
        """Return the coefficients (p, q) of all columns, given those of `x`."""
        fixed, whole = self.roles.fixed, np.empty((len(self.roles.fixed), coef.shape[1]))
        whole[fixed], whole[~fixed] = self.of_y - self.of_x @ coef, coef
        return whole / self.roles.scale[:, None]

    def restored(self, solution: Solution) -> Solution:
        """Return the same for an estimator's whole solution."""
        if not (fixed := self.roles.fixed).any():
            return solution

        def flags(values: Bools, of_parts: bool) -> Bools:
            whole = np.full(len(fixed), of_parts)
            whole[~fixed] = values
            return whole

        if (lasso := solution.lasso) is not None:
            constant = flags(lasso.fold_constant[0], False), lasso.fold_constant[1]
            lasso = replace(lasso, coef=self.coefficients(lasso.coef), fold_constant=constant)
        used = None if solution.used is None else flags(solution.used, True)
        return Solution(self.coefficients(solution.coef), used, lasso)
