"""A fitted background, as a fit keeps and saves it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Background:
    """Standardised coefficients on every column, ``left @ right`` plus a few sparse effects.

    Attributes
    ----------
    present : ndarray of bool, shape (Q,)
        The responses that have a background.
    left, right : ndarray of shapes (P, k) and (k, Q)
        k is at most the number of rows, so no P x Q matrix outgrows the data.
    sparse_column, sparse_response, sparse_value : ndarray of shape (e,)
        Each entry at most once.
    weights : ndarray of shape (P,)
        The columns' prior variances, up to a factor; 0 for a column that takes no part.
    ratio : ndarray of shape (Q,)
        The background's variance over the noise's, at which the blocks were estimated.
    automatic : bool
        The selection called for it, and not ``background=True``. The estimator then saw only the
        blocks that stand out, and all coefficients on selected columns count as the blocks'.
    """

    present: Bools
    left: Floats
    right: Floats
    sparse_column: Ints
    sparse_response: Ints
    sparse_value: Floats
    weights: Floats
    ratio: Floats
    automatic: bool = False

    def predict(self, x: Floats) -> Floats:
        """Return its part (m, Q) of the predictions; NaN where a needed value is missing."""
        if np.isnan(x).any():
            missing = np.isnan(x)
            predicted = self.predict(np.where(missing, 0.0, x))
            predicted[np.ix_(missing[:, self.weights > 0].any(axis=1), self.present)] = np.nan
            return predicted
        predicted = x @ self.left @ self.right
        for response, entries in self._sparse_by_response.items():
            predicted[:, response] += x[:, self.sparse_column[entries]] @ self.sparse_value[entries]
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
        order = np.argsort(self.sparse_response, kind="stable")
        responses, starts = np.unique(self.sparse_response[order], return_index=True)
        return dict(zip(responses.tolist(), np.split(order, starts)[1:], strict=True))
