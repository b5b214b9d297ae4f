"""The restricted likelihood of Gaussian responses, each at its own θ (Bates et al., 2015, eq. 41).

With the noise profiled out, the deviance is log|V| + log|X'V⁻¹X| + d log(RSS). One Cholesky factor
of the cross-products gives all three, and those are formed once.
"""

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.random.covariance import RandomCovariance
from nbsmodels.mixed.random.descent import Minimum, Objective, by_differences, minimise
from nbsmodels.runtime.memory import require_memory
from nbsmodels.working.whitening import batches

_STARTS = np.geomspace(0.1, 100, 7)
# It keeps the products positive definite where the effects fit a response perfectly.
_JITTER = 1e-13
# An effect's sd, over the noise's, that is 0 but for the search's last step.
_NO_EFFECT = 1e-5


class RestrictedLikelihood:
    """That of weighted `resid` (n, q), which is what an orthonormal `basis` (n, r) leaves."""

    def __init__(self, covariance: RandomCovariance, basis: Floats, resid: Floats) -> None:
        from scipy import sparse

        self.covariance, self.df = covariance, len(basis) - basis.shape[1]
        self.n_others, (count, d) = covariance.columns.shape[1], covariance.level_grams.shape[1:3]
        width = self.n_others + basis.shape[1] + 1
        self._entries = count * d * (d + width) + width**2
        require_memory(32.0 * self._entries, "The random effects", "Use fewer terms.")
        columns = sparse.hstack([covariance.columns, sparse.csr_array(covariance.turned(basis))])
        resid = covariance.turned(resid)
        self._gram, self._cross = (columns.T @ columns).toarray(), (columns.T @ resid).T
        self._squares = np.maximum(np.square(resid).sum(axis=0), 1e-200)
        # The levels come last in these, so that NumPy's inner loops are long.
        self._level_grams = covariance.level_grams[0].transpose(1, 2, 0).copy()
        self._sums = covariance.sparse_sums(columns).transpose(1, 2, 0).copy()
        self._own_sums = covariance.level_sums(resid[:, :, None])[..., 0].swapaxes(1, 2).copy()

    def factor(self, theta: Floats, who: Ints) -> tuple[Floats, Floats]:
        """Return the leading terms' log determinants, and the Cholesky factors of the rest.

        Their rows are the other terms' effects, the basis, and the response.
        """
        own, m = self.covariance, len(theta)
        left = own.leading_factor(theta).swapaxes(1, 2)
        (d, c, count), each = self._sums.shape, np.arange(len(self._sums))
        rows = np.empty((m, d, d + c + 1, count))
        rows[:, :, :d] = left[:, None] @ np.tensordot(left, self._level_grams, 1)
        rows[:, each, each] += 1
        rows[:, :, d:-1] = np.tensordot(left, self._sums, 1)
        rows[:, :, -1] = left @ self._own_sums[who]
        logs = np.zeros(m)
        for i in range(d):
            logs += np.log(pivot := np.maximum(rows[:, i, i], 1.0)).sum(axis=1)
            rows[:, i] /= np.sqrt(pivot)[:, None]
            rows[:, i + 1 :] -= rows[:, i, i + 1 : d, None] * rows[:, i, None]
        products = np.empty((m, c + 1, c + 1))
        products[:, :c, :c], products[:, c, c] = self._gram, self._squares[who]
        products[:, c, :c] = products[:, :c, c] = self._cross[who]
        diagonal = np.arange(c + 1)
        products[:, diagonal, diagonal] *= 1 + _JITTER
        for i in range(d):
            products -= rows[:, i, d:] @ rows[:, i, d:].swapaxes(1, 2)
        if self.n_others:
            products = own.between_others(theta, products)
            products[:, diagonal[: self.n_others], diagonal[: self.n_others]] += 1
        return logs, np.linalg.cholesky(products)

    def deviance(self, theta: Floats, who: Ints) -> Floats:
        """Return -2 log likelihood (m,), less a constant."""
        deviance = np.empty(len(who))
        for some in batches(len(who), 4 * self._entries):
            logs, factor = self.factor(theta[some], who[some])
            pivots = 2 * np.log(factor.diagonal(axis1=1, axis2=2))
            deviance[some] = logs + pivots[:, :-1].sum(axis=1) + self.df * pivots[:, -1]
        return deviance

    def maximum(self) -> Minimum:
        """Find each response's θ."""
        return self._descend(self.deviance, len(self._squares))

    def shared_maximum(self) -> Floats:
        """Find one θ (1, k) for all the responses."""
        every = np.arange(len(self._squares))

        def total(theta: Floats, _: Ints) -> Floats:
            return self.deviance(theta.repeat(len(every), axis=0), every).sum(keepdims=True)

        return self._descend(total, 1).at

    def _descend(self, deviance: Objective, count: int) -> Minimum:
        """The deviance is even in each column of Λ, so a variance of 0 needs no bound."""
        every, starts = np.arange(count), np.outer(_STARTS, self.covariance.diagonal)
        best = np.argmin([deviance(np.tile(start, (count, 1)), every) for start in starts], axis=0)
        found = minimise(deviance, by_differences(deviance), starts[best], self.covariance.scales)
        return found._replace(at=np.where(np.abs(found.at) < _NO_EFFECT, 0.0, found.at))
