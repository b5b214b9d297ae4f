"""A random intercept on the link's scale for each cluster, or for each row.

Such an effect adds most to the residuals of the units with most information, which also carry a
test. Sign flips allow for that, but a law for few units needs them equally noisy.
"""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.selection.testing.sign_flips import Flips

# The effect's variance is searched at these multiples of the average unit's sampling variance.
_RATIOS = np.append(0.0, np.geomspace(0.03, 1000, 16))
# Extra variation shows if it lowers −2 log likelihood by this much, as AIC asks.
_EXCESS = 2.0

Left = tuple[Floats, Floats]


class UnitEffects:
    """Whitens weighted rows (m, n, c) for the intercepts that the residuals show.

    For single rows this is the reweighting of Williams (1982). The `weights` (m, n) are the rows'
    information. `null` and `full` hold the whitened residuals and 1 less the leverages, without
    the group and with it.
    """

    def __init__(self, flips: Flips, weights: Floats, null: Left, full: Left) -> None:
        self._add_up = flips.by_unit
        self._unit = slice(None) if flips.units is None else flips.membership.argmax(axis=0)
        information = self._add_up(weights.T)
        self._along = np.sqrt(weights.T / np.maximum(information, 1e-300)[self._unit])
        self._information = information / np.maximum(information.mean(axis=0), 1e-300)
        # A true effect of the group would pass for the units'. But if the rows vary more than the
        # family allows even beside the group, only the variance under the null keeps the level.
        excess = np.square(full[0]).sum(axis=1) - self._deviances(*full, least=1.0).min(axis=0)
        ratios = _RATIOS[self._deviances(*null, least=1e-300).argmin(axis=0)]
        ratios *= (excess > _EXCESS) | (flips.units is not None)
        self._taken = 1 - (1 + ratios * self._information) ** -0.5

    def _deviances(self, resid: Floats, free: Floats, least: float) -> Floats:
        """Return −2 log likelihoods (ratios, m). A row's own variance is at least `least`."""
        squares = self._add_up(self._along * resid.T) ** 2
        left, df = self._add_up(self._along**2 * free.T), np.maximum(free.sum(axis=1), 1e-300)
        within = np.square(resid).sum(axis=1) - squares.sum(axis=0)

        def deviance(ratio: float) -> Floats:
            variances = 1 + ratio * self._information
            total = within + (squares / variances).sum(axis=0)
            noise = np.maximum(total / df, least)
            return (left * np.log(variances)).sum(axis=0) + df * np.log(noise) + total / noise

        return np.array([deviance(ratio) for ratio in _RATIOS])

    def __call__(self, rows: Floats) -> Floats:
        """Take from each row a part of its unit's weighted mean."""
        along, (m, _, c) = self._along[:, :, None], rows.shape
        sums = self._add_up(along * rows.transpose(1, 0, 2)).reshape(len(self._taken), m, c)
        return rows - (along * (self._taken[:, :, None] * sums)[self._unit]).transpose(1, 0, 2)
