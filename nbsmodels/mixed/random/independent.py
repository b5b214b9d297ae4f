"""A design with independent rows that has the same coefficients, so that any method can run."""

from dataclasses import replace

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Columns, Design
from nbsmodels.mixed.random.covariance import RowWhitener


class IndependentRows:
    """Whitens rows at one θ, then rotates them until the intercept's column is constant again."""

    def __init__(self, whitener: RowWhitener) -> None:
        self.whitener, self._root = whitener, whitener.covariance.root
        ones = whitener(self._root)[:, 0, 0]
        self.size = float(np.sqrt(np.mean(ones**2)))
        self._ends = np.array([ones / self.size, np.ones(len(ones))]) / np.sqrt(len(ones))

    def __call__(self, values: Floats) -> Floats:
        """Transform columns (n, c) that have no weights. A noise of 1 becomes one of 1/`size`."""
        white = self.whitener(values[:, None] * self._root)[:, 0]
        return np.asfortranarray(_rotated(white, *self._ends) / self.size)

    def before_rotation(self, values: Floats) -> Floats:
        """Turn columns (n, c) back to the whitened rows."""
        return _rotated(values, *self._ends[::-1])

    def design(self, design: Design, responses: Ints, y: Floats) -> Design:
        """Return the design of `responses`, whose values `y` (n, q) are in the data's units."""
        own, count = Columns.standardize(self(y), design.y.labels[responses]), len(design.y.labels)
        values, constant = np.zeros((design.nobs, count), order="F"), np.ones(count, dtype=bool)
        mean, scale = design.y.mean.copy(), design.y.scale.copy()
        values[:, responses], constant[responses] = own.values, own.constant
        mean[responses], scale[responses] = own.mean, own.scale
        x, z = (side.with_rows(self(side.unweighted()), None) for side in (design.x, design.z))
        whole = Columns(values, design.y.labels, mean, scale, constant)
        groups = design.y_groups.without(constant)
        return replace(design, y=whole, x=x, z=z, y_groups=groups, outcomes=None, random=())


def _rotated(values: Floats, start: Floats, end: Floats) -> Floats:
    """Rotate in the plane of two unit vectors, so that `start` becomes `end`."""
    middle = start + end
    along = np.outer(middle, middle @ values / (1 + start @ end))
    return values - along + 2 * np.outer(end, start @ values)
