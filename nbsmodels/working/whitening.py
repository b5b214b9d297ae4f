"""Rows on which a response's working model is one of plain, equally noisy least squares."""

from collections.abc import Callable

import numpy as np

from nbsmodels.core.types import Floats

_BATCH_ENTRIES = 2_000_000
# A Gram matrix resolves no axis whose variance is below this share of the largest.
_RESOLVED = 1e-12


def batches(count: int, entries: int) -> list[slice]:
    """Part `count` responses, each with arrays of this many `entries`, into sets of fair size."""
    size = max(_BATCH_ENTRIES // max(entries, 1), 1)
    return [slice(first, first + size) for first in range(0, count, size)]


class OwnRows:
    """For each of m responses: weight the rows, remove fixed terms, and whiten random ones.

    `weights` is (m, n), `fixed` (n, a) and `random` (n, r); `variance` (m,) is that of a random
    column's coefficient. `even_out` whitens the weighted rows (m, n, c) before anything is removed.
    `nuisance` (m, n, a) has orthonormal columns that span the weighted fixed terms, and zeros.
    """

    def __init__(
        self,
        weights: Floats,
        fixed: Floats,
        random: Floats,
        variance: Floats,
        even_out: Callable[[Floats], Floats] = np.asarray,
    ) -> None:
        self._root, self._even_out = np.sqrt(weights)[:, :, None], even_out
        self.nuisance = _principal(even_out(self._root * fixed))[0]
        self._axes, self._values = _principal(self._adjusted(random))
        # The root of the inverse covariance is the symmetric one, so that rows stay rows.
        self._taken = 1 - (1 + variance[:, None] * self._values) ** -0.5

    def __call__(self, values: Floats) -> Floats:
        """Turn columns (n, c), or each response's own (m, n, c), into the new rows (m, n, c)."""
        rows = self._adjusted(values)
        along = self._axes.transpose(0, 2, 1) @ rows
        return rows - self._axes @ (self._taken[:, :, None] * along)

    def log_likelihoods(self, working: Floats, variances: Floats, least_noise: Floats) -> Floats:
        """Return the restricted log likelihoods (m, g) of `working` (m, n) at some `variances`."""
        rows = self._adjusted(working[:, :, None])
        along, signal = self._axes.transpose(0, 2, 1) @ rows, self._values[:, :, None] * variances
        squares = np.square(rows).sum(axis=1) - (along**2 * signal / (1 + signal)).sum(axis=1)
        fixed = np.square(self.nuisance).sum(axis=(1, 2))
        df = np.count_nonzero(self._root, axis=1) - fixed[:, None]
        noise = np.maximum(squares / df, least_noise[:, None])
        return -(np.log1p(signal).sum(axis=1) + df * np.log(noise) + squares / noise) / 2

    def _adjusted(self, values: Floats) -> Floats:
        rows = self._even_out(self._root * values)
        return rows - self.nuisance @ (self.nuisance.transpose(0, 2, 1) @ rows)


def _principal(columns: Floats) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(columns.transpose(0, 2, 1) @ columns)
    resolved = values > _RESOLVED * values.max(axis=1, keepdims=True, initial=1e-200)
    scale = np.where(resolved, values, np.inf) ** -0.5
    return columns @ (vectors * scale[:, None]), values * resolved
