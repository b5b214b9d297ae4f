"""Responses with gaps, completed so that a missing cell has a residual of 0.

Such a cell adds nothing to a score. The residual must be that of the model which a test allows for.
Otherwise a strong group's effect is missing from the gaps, and any group that predicts where they
lie can claim it.
"""

from dataclasses import dataclass

import numpy as np

from nbsmodels.core.types import Bools, Floats
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import Whitener
from nbsmodels.mixed.responses import Responses
from nbsmodels.selection.search.dependence import RowFilter
from nbsmodels.solvers.projection import project_out

_PRECISION = 1e-5


@dataclass(frozen=True, eq=False)
class Gaps:
    """The missing cells (n, q) of responses `values`, in the rows before `row_filter`."""

    missing: Bools
    values: Floats
    row_filter: RowFilter
    basis: Eigenbasis

    def completed(self, whiten: Whitener) -> Responses:
        """Return the responses with the fills that minimise y'V⁻¹y: their best predictions."""
        from scipy.sparse.linalg import LinearOperator, cg

        def spread(fills: Floats) -> Floats:
            cells = np.zeros(self.missing.shape)
            cells[self.missing] = fills
            return cells

        def residuals(cells: Floats) -> Floats:
            rows = self._prepared(cells)
            inside = self.basis.coordinates_of(rows)
            rows += self.basis.rows(whiten.noise * whiten.transposed(whiten(inside)) - inside)
            return self.row_filter.transposed(rows)[self.missing]

        count, size = self.missing.sum(), whiten.noise * np.linalg.norm(self.values)
        normal = LinearOperator((count, count), lambda fills: residuals(spread(fills)), dtype=float)
        fills = cg(normal, -residuals(self.values), rtol=_PRECISION, atol=_PRECISION**2 * size)[0]
        return self.basis.responses(self._prepared(self.values + spread(fills)))

    def _prepared(self, cells: Floats) -> Floats:
        return project_out(self.basis.nuisance, self.row_filter(cells))
