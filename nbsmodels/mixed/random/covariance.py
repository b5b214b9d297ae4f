"""V = I + Σ Z Λ Λ' Z', the rows' covariance over the noise, in the form of Bates et al. (2015).

θ holds the free entries of each term's Λ. The *leading* terms are those of the largest grouping.
Their part of V has a small block for each level, so it costs time in proportion to the rows. A
relatedness is such a term along its own axes. The other terms are a correction of low rank.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.design.random_terms import RandomTerm

# An effect's sd, over the noise's, below which its θ is varied in steps of one size.
_SMALL_SD = 0.02


class RandomCovariance:
    """The `terms` on rows that are multiplied by `root`, (n,) or one for each response (n, m).

    Rows come as arrays (n, m, c): c columns for each of m responses, or with m = 1 for all.
    """

    def __init__(self, terms: Sequence[RandomTerm], root: Floats) -> None:
        from scipy import sparse

        n, self.terms = len(root), terms
        self.root = root.reshape(n, -1, 1)
        self.units = [_unit(term) for term in terms]
        self.free = [
            np.tril_indices(len(t.effects)) if t.correlated else np.diag_indices(len(t.effects))
            for t in terms
        ]
        scaled = (term.values @ unit for term, unit in zip(terms, self.units, strict=True))
        self.values = [values[:, None] * self.root for values in scaled]
        self.codes = [np.unique(term.codes, return_inverse=True)[1] for term in terms]
        sizes = [t.n_levels * len(t.effects) if t.matrix is None else np.inf for t in terms]
        first, self.axes = int(np.argmax(sizes)), None
        self.leading = [i for i, term in enumerate(terms) if term.name == terms[first].name]
        self.others = [i for i in range(len(terms)) if i not in self.leading]
        self.z = np.concatenate([self.values[i] for i in self.leading], axis=2)
        self.level = self.codes[first]
        if (matrix := terms[first].matrix) is not None:
            rows, scale = terms[first].codes, self.z[:, 0]
            variances, self.axes = np.linalg.eigh(scale * matrix[np.ix_(rows, rows)] * scale.T)
            self.z, self.level = np.sqrt(np.maximum(variances, 0))[:, None, None], np.arange(n)
        self.members = sparse.csr_array((np.ones(n), (self.level, np.arange(n))))
        columns = sparse.hstack([sparse.csr_array((n, 0)), *map(self._columns, self.others)])
        self.columns = sparse.csr_array(columns if self.axes is None else self.axes.T @ columns)

    def _columns(self, i: int) -> Any:
        """Return term i's Z, with each level's effects side by side."""
        from scipy.sparse import csr_array

        n, _, d = self.values[i].shape
        places = self.codes[i][:, None] * d + np.arange(d)
        return csr_array((self.values[i].ravel(), (np.arange(n).repeat(d), places.ravel())))

    @property
    def diagonal(self) -> Floats:
        """The θ at which each effect has the variance of the noise."""
        return np.concatenate([1.0 * (row == column) for row, column in self.free])

    def factors(self, theta: Floats) -> list[Floats]:
        """Return each term's Λ (m, d, d), for θ (m, k)."""
        factors: list[Floats] = []
        start = 0
        for term, free in zip(self.terms, self.free, strict=True):
            factors.append(np.zeros((len(theta), *[len(term.effects)] * 2)))
            factors[-1][:, free[0], free[1]] = theta[:, start : (start := start + len(free[0]))]
        return factors

    def scales(self, theta: Floats) -> Floats:
        """Return the sd (m, k) of the effect that each entry of θ belongs to."""
        pairs = zip(self.factors(theta), self.free, strict=True)
        sds = np.hstack([np.linalg.norm(factor, axis=2)[:, free[0]] for factor, free in pairs])
        return np.maximum(sds, _SMALL_SD)

    def leading_factor(self, theta: Floats) -> Floats:
        """Return the leading terms' Λ as one matrix (m, d, d)."""
        factors, d, start = self.factors(theta), self.z.shape[2], 0
        whole = np.zeros((len(theta), d, d))
        for i in self.leading:
            own = slice(start, start := start + factors[i].shape[1])
            whole[:, own, own] = factors[i]
        return whole

    def times_others(self, theta: Floats, values: Floats, transposed: bool = True) -> Floats:
        """Multiply the first rows of `values` (m, ·, c) by the other terms' Λ', or by their Λ."""
        factors, values, start = self.factors(theta), values.copy(), 0
        for i in self.others:
            factor, (m, _, c) = factors[i][:, None], values.shape
            shape = m, self.codes[i].max() + 1, factor.shape[2], c
            own = slice(start, start := start + shape[1] * shape[2])
            factor = factor.swapaxes(2, 3) if transposed else factor
            values[:, own] = (factor @ values[:, own].reshape(shape)).reshape(m, -1, c)
        return values

    def between_others(self, theta: Floats, products: Floats) -> Floats:
        """Multiply symmetric `products` (m, c, c) by those Λ on both sides."""
        return self.times_others(theta, self.times_others(theta, products).swapaxes(1, 2))

    def turned(self, rows: Floats, back: bool = False) -> Floats:
        """Return rows (n, ...) along the axes of a relatedness, if there is one; or turn `back`."""
        return rows if self.axes is None else np.tensordot(self.axes, rows, (int(back), 0))

    def level_sums(self, rows: Floats) -> Floats:
        """Return Z'rows (m, G, d, c) for each leading level; the rows are `turned`."""
        parts = (self.z[:, :, [i]] * rows for i in range(self.z.shape[2]))
        count = self.members.shape[0]
        sums = [(self.members @ p.reshape(len(p), -1)).reshape(count, *p.shape[1:]) for p in parts]
        return np.transpose(sums, (2, 1, 0, 3))

    def sparse_sums(self, columns: Any) -> Floats:
        """Do the same (G, d, c) for sparse columns, which all responses share."""
        sums = [(self.members.multiply(z) @ columns).toarray() for z in self.z[:, 0].T]
        return np.stack(sums, axis=1)

    @cached_property
    def level_grams(self) -> Floats:
        """Z'Z (m, G, d, d) for each leading level."""
        return self.level_sums(self.z)

    def scores(self, rows: Floats) -> list[Floats]:
        """Return each term's Z'rows (m, levels, d, c)."""
        rows, (n, m, c) = self.turned(rows), rows.shape
        widths = [len(term.effects) for term in self.terms]
        ends = np.cumsum([widths[i] for i in self.leading])[:-1]
        found = dict(zip(self.leading, np.split(self.level_sums(rows), ends, axis=2), strict=True))
        sums = self.columns.T @ rows.reshape(n, -1)
        for i in self.others:
            own, sums = np.split(sums, [(self.codes[i].max() + 1) * widths[i]])
            found[i] = own.reshape(-1, widths[i], m, c).transpose(2, 0, 1, 3)
        return [found[i] for i in range(len(widths))]

    def slopes(self, theta: Floats, rows: Floats) -> Floats:
        """Return the gradient (m, c, k) in θ of each column's quadratic form in V."""
        gradients, terms = [], zip(self.scores(rows), self.factors(theta), self.free, strict=True)
        for sums, factor, free in terms:
            products = np.einsum("mgic,mgjc->mcij", sums, sums) @ factor[:, None]
            gradients.append(2 * products[:, :, free[0], free[1]])
        return np.concatenate(gradients, axis=2)

    def covariances(self, theta: Floats) -> list[Floats]:
        """Return each term's covariance (m, d, d) over the noise, in the data's own units."""
        roots = map(np.matmul, self.units, self.factors(theta))
        return [root @ root.swapaxes(1, 2) for root in roots]

    def effects(self, theta: Floats, solved: Floats) -> list[Floats]:
        """Return each term's best linear predictions (m, all levels, d), from V⁻¹ resid (n, m)."""
        effects: list[Floats] = []
        for term, covariance in zip(self.terms, self.covariances(theta), strict=True):
            sums = np.zeros((len(term.levels), solved.shape[1], len(term.effects)))
            np.add.at(sums, term.codes, solved[:, :, None] * self.root * term.values[:, None])
            sums = sums if term.matrix is None else np.tensordot(term.matrix, sums, 1)
            effects.append(sums.swapaxes(0, 1) @ covariance)
        return effects


def _unit(term: RandomTerm) -> Floats:
    """Return the matrix (d, d) that gives a term's columns the variance 1, and no correlation.

    The model stays the same, and θ no longer depends on where a slope's zero lies.
    """
    gram = term.values.T @ term.values / len(term.values)
    if term.matrix is not None:
        gram *= term.matrix.diagonal()[term.codes].mean()
    sd = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    correlation = gram / np.outer(sd, sd) * term.correlated
    np.fill_diagonal(correlation, 1 + 1e-13)
    return np.linalg.inv(np.linalg.cholesky(correlation)).T / sd[:, None]


class RowWhitener:
    """A root of V⁻¹ for each of m responses: the symmetric root of each part of V in turn."""

    def __init__(self, covariance: RandomCovariance, theta: Floats) -> None:
        self.covariance, self.theta = covariance, theta
        factor = covariance.leading_factor(theta)[:, None]
        variances, turn = np.linalg.eigh(factor.swapaxes(2, 3) @ covariance.level_grams @ factor)
        axes = factor @ turn
        self._taken = (axes * _share_taken(variances)[:, :, None]) @ axes.swapaxes(2, 3)
        if covariance.others:
            columns = covariance.columns
            along = axes.swapaxes(2, 3) @ covariance.sparse_sums(columns)
            along /= np.sqrt(1 + variances)[..., None]
            along = along.reshape(len(theta), -1, columns.shape[1])
            gram = (columns.T @ columns).toarray() - along.swapaxes(1, 2) @ along
            gram = covariance.between_others(theta, gram)
            variances, turn = np.linalg.eigh(gram)
            turn *= np.sqrt(_share_taken(variances))[:, None]
            self._others = covariance.times_others(theta, turn, transposed=False)

    def __call__(self, rows: Floats) -> Floats:
        """Whiten rows (n, m or 1, c) that carry their weights already."""
        rows = self._less_others(self._less_leading(self.covariance.turned(rows)))
        return self.covariance.turned(rows, back=True)

    def transposed(self, rows: Floats) -> Floats:
        """Multiply by the root's transpose. After whitening, that completes V⁻¹."""
        rows = self._less_leading(self._less_others(self.covariance.turned(rows)))
        return self.covariance.turned(rows, back=True)

    def _less_leading(self, rows: Floats) -> Floats:
        own = self.covariance
        taken = (self._taken @ own.level_sums(rows)).transpose(2, 1, 0, 3)
        return rows - sum(own.z[:, :, [i]] * part[own.level] for i, part in enumerate(taken))

    def _less_others(self, rows: Floats) -> Floats:
        if not (self.covariance.others and rows.size):
            return rows
        columns, white = self.covariance.columns, self._less_leading(rows)
        (n, m, c), root = white.shape, self._others
        sums = (columns.T @ white.reshape(n, -1)).reshape(-1, m, c).swapaxes(0, 1)
        taken = (root @ (root.swapaxes(1, 2) @ sums)).swapaxes(0, 1).reshape(-1, m * c)
        return rows - self._less_leading((columns @ taken).reshape(n, m, c))


def _share_taken(variances: Floats) -> Floats:
    """Return (1 - 1/√(1 + v))/v, in a form that holds at 0."""
    total = 1 + np.maximum(variances, 0)
    return 1 / (total + np.sqrt(total))
