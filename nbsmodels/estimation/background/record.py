"""A fitted background, as a fit keeps and saves it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.solvers.leverage import cluster_rows


@dataclass(frozen=True, eq=False)
class Background:
    """Standardised coefficients on every column, ``left @ right`` plus a few sparse effects.

    It is `automatic` if the selection called for it, and not ``background=True``. The estimator
    then saw only the blocks that stand out. All coefficients on selected columns are the blocks'.
    """

    present: Bools  # (Q,) The responses that have a background.
    left: Floats  # (P, k) with k at most the number of rows, so that nothing outgrows the data.
    right: Floats  # (k, Q)
    sparse_column: Ints  # With the next two, each sparse effect at most once.
    sparse_response: Ints
    sparse_value: Floats
    weights: Floats  # (P,) Prior variances, up to a factor; 0 for a column that takes no part.
    ratio: Floats  # (Q,) Its variance over the noise's, at which the blocks were estimated.
    automatic: bool = False

    def predict(self, x: Floats) -> Floats:
        """Return its part (m, Q) of the predictions; NaN where a needed value is missing."""
        if has_gaps := (missing := np.isnan(x)).any():
            x = np.where(missing, 0.0, x)
        predicted = x @ self.left @ self.right
        for response, entries in self._sparse_by_response.items():
            predicted[:, response] += x[:, self.sparse_column[entries]] @ self.sparse_value[entries]
        if has_gaps:
            predicted[np.ix_(missing[:, self.weights > 0].any(axis=1), self.present)] = np.nan
        return predicted

    def dense(self, columns: Ints, responses: Ints) -> Floats:
        """Return the coefficients of the sorted `columns`, for some responses."""
        coef = self.left[columns] @ self.right[:, responses]
        for place, response in enumerate(responses.tolist()):
            if (entries := self._sparse_by_response.get(response)) is not None:
                entries = entries[np.isin(self.sparse_column[entries], columns)]
                rows = np.searchsorted(columns, self.sparse_column[entries])
                coef[rows, place] += self.sparse_value[entries]
        return coef

    @cached_property
    def _sparse_by_response(self) -> dict[int, Ints]:
        each = cluster_rows(self.sparse_response)
        return {int(self.sparse_response[own[0]]): own for own in each if len(own)}
