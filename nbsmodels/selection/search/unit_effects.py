"""A random intercept on the link's scale for each cluster, or for each row.

Such an effect adds most to the residuals of the units with most information, which also carry a
test. Sign flips allow for that, but a law for few units needs them equally noisy.
"""

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.selection.testing.sign_flips import Flips

# The effect's variance is searched at these multiples of the average unit's sampling variance.
_RATIOS = np.append(0.0, np.geomspace(0.03, 1000, 16))


class UnitEffects:
    """Whitens weighted rows (m, n, c) for the intercepts that the residuals show.

    For single rows this is the reweighting of Williams (1982).

    Parameters
    ----------
    flips : Flips
    weights, resid, free : ndarray of shape (m, n)
        Each row's information, its whitened residual, and 1 less its leverage.
    """

    def __init__(self, flips: Flips, weights: Floats, resid: Floats, free: Floats) -> None:
        self._add_up = flips.by_unit
        self._unit = slice(None) if flips.units is None else flips.membership.argmax(axis=0)
        information = self._add_up(weights.T)
        self._along = np.sqrt(weights.T / np.maximum(information, 1e-300)[self._unit])
        squares = self._add_up(self._along * resid.T) ** 2
        left = self._add_up(self._along**2 * free.T)
        df, within = free.sum(axis=1), np.square(resid).sum(axis=1) - squares.sum(axis=0)
        information = information / np.maximum(information.mean(axis=0), 1e-300)

        def aic(ratio: float) -> Floats:
            variances = 1 + ratio * information
            total = np.maximum(within + (squares / variances).sum(axis=0), 1e-300)
            return (left * np.log(variances)).sum(axis=0) + df * np.log(total) + 2 * (ratio > 0)

        ratios = _RATIOS[np.argmin([aic(ratio) for ratio in _RATIOS], axis=0)]
        self._taken = 1 - (1 + ratios * information) ** -0.5

    def __call__(self, rows: Floats) -> Floats:
        """Take from each row a part of its unit's weighted mean."""
        along, (m, _, c) = self._along[:, :, None], rows.shape
        sums = self._add_up(along * rows.transpose(1, 0, 2)).reshape(len(self._taken), m, c)
        return rows - (along * (self._taken[:, :, None] * sums)[self._unit]).transpose(1, 0, 2)
