"""Orthonormal bases, projections and least squares, for which rank loss is ordinary."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints

# On standardised columns, a direction with less variance than this is taken as absent.
VARIANCE_FLOOR = 1e-12
# Singular values resolve far more than Gram matrices do; this is near R's lm().
_SINGULAR_FLOOR = 1e-8
_ALIASED_SHARE = 1e-6
# From this many columns, a singular value decomposition of them all is dear.
_MANY_COLUMNS = 200


def take_columns(values: Floats, columns: Ints) -> Floats:
    """Return ``values[:, columns]``, without a copy where the columns are a run."""
    if len(columns) and (columns[1:] - columns[:-1] == 1).all():
        return values[:, columns[0] : columns[-1] + 1]
    return values[:, columns]


def principal_axes(gram: Floats, floor: float = 0.0) -> tuple[Floats, Floats]:
    """Return the eigenvalues that a Gram matrix resolves, in rising order, and their vectors."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > max(floor, VARIANCE_FLOOR * values.max(initial=0.0))
    return values[kept], vectors[:, kept]


def inverse_root(gram: Floats) -> Floats:
    """Return W (p, rank) with W' gram W = I, so that WW' is the pseudo-inverse."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > VARIANCE_FLOOR
    return vectors[:, kept] / np.sqrt(values[kept])


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A thin singular value decomposition, cut at the numerical rank."""

    basis: Floats  # (n, rank)
    singular: Floats
    axes: Floats  # (p, rank)

    @property
    def rank(self) -> int:
        """The number of independent columns."""
        return len(self.singular)

    @property
    def root(self) -> Floats:
        """W (p, rank) with ``x @ W = basis``, so that WW' is the pseudo-inverse of X'X."""
        return self.axes / self.singular

    def solve(self, y: Floats) -> Floats:
        """Return the least-squares coefficients (p, q) of smallest norm."""
        return self.root @ (self.basis.T @ y)

    def estimable(self, contrasts: Floats, at_least: Floats) -> Bools:
        """Tell which rows of `contrasts` (m, p), of length `at_least`, the data determine."""
        if self.rank == len(self.axes):
            return np.ones(len(contrasts), dtype=bool)
        outside = contrasts - contrasts @ self.axes @ self.axes.T
        lengths = np.maximum(np.linalg.norm(contrasts, axis=1), at_least)
        return np.linalg.norm(outside, axis=1) <= _ALIASED_SHARE * lengths

    @property
    def aliased(self) -> Bools:
        """The columns that are linear combinations of the others."""
        return 1 - np.einsum("ij,ij->i", self.axes, self.axes) > _ALIASED_SHARE**2


def decompose(x: Floats) -> Decomposition:
    """Decompose columns (n, p) that are standardised, or residuals of such."""
    n, p = x.shape
    if not 0 < p < n:
        return _by_singular_values(x)
    # The Gram route is several times faster, and as exact along the axes that are not weak.
    values, vectors = np.linalg.eigh(x.T @ x)
    weak = np.count_nonzero(values <= max(1e-4 * values[-1], VARIANCE_FLOOR * n))
    if weak and p < _MANY_COLUMNS:
        return _by_singular_values(x)
    singular, axes = np.sqrt(values[weak:]), vectors[:, weak:]
    basis = x @ (axes / singular)
    if weak:
        rest = _by_singular_values(project_out(basis, x @ vectors[:, :weak]))
        basis, singular = np.hstack([rest.basis, basis]), np.r_[rest.singular, singular]
        axes = np.hstack([vectors[:, :weak] @ rest.axes, axes])
    return Decomposition(basis, singular, axes)


def _by_singular_values(x: Floats) -> Decomposition:
    left, singular, right = np.linalg.svd(x, full_matrices=False)
    rank = int((singular > _SINGULAR_FLOOR * np.sqrt(len(x))).sum())
    return Decomposition(left[:, :rank], singular[:rank], right[:rank].T)


def nuisance_basis(z: Floats, root: Floats | None = None) -> Floats:
    """Return an orthonormal basis of the intercept (first) and the centred adjusters `z`.

    For weighted rows the intercept's column is `root`, of mean square 1.
    """
    intercept = np.ones(len(z)) if root is None else root
    return np.column_stack([intercept * len(z) ** -0.5, decompose(z).basis])


def span_of(*columns: Floats) -> Floats:
    """Return an orthonormal basis for sets of columns (n, ·) that have lengths of about 1."""
    return decompose(np.hstack(columns) * np.sqrt(len(columns[0]))).basis


def project_out(basis: Floats, values: Floats) -> Floats:
    """Return what the orthonormal columns `basis` leave of `values`."""
    fitted = basis @ (basis.T @ values)
    return np.subtract(values, fitted, out=fitted)


def adjust(nuisance: Floats, centred: Floats) -> Floats:
    """Project the adjusters out of centred columns; without adjusters nothing is copied."""
    return project_out(nuisance[:, 1:], centred) if nuisance.shape[1] > 1 else centred


def residuals_with_gaps(basis: Floats, values: Floats, gaps: Bools) -> Floats:
    """Project `basis` out of each column within the rows that it has; its `gaps` become 0."""
    resid = project_out(basis, values)
    for j in np.flatnonzero(gaps.any(axis=0)):
        has = ~gaps[:, j]
        own = decompose(basis[has] * np.sqrt(len(basis))).basis
        resid[has, j], resid[~has, j] = project_out(own, values[has, j]), 0.0
    return resid


def first_of_equals(fingerprints: Floats, tolerance: float) -> Ints:
    """For each row of `fingerprints`, return the first row that equals it within `tolerance`."""
    first = np.arange(len(fingerprints))
    order = np.argsort(fingerprints[:, 0], kind="stable")
    close = np.diff(fingerprints[order, 0]) <= tolerance
    if not close.any():
        return first
    # Each run of close neighbours begins and ends where `close` changes.
    edges = np.flatnonzero(np.diff(close, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        run = np.sort(order[start : stop + 1])
        while len(run) > 1:
            same = np.abs(fingerprints[run] - fingerprints[run[0]]).max(axis=1) <= tolerance
            first[run[same]], run = run[0], run[~same]
    return first


@lru_cache(4)
def probes(n: int) -> Floats:
    """Return fixed generic directions (n, 4): what agrees on all of them is equal."""
    return np.random.default_rng(0).standard_normal((n, 4)) / np.sqrt(n)


@dataclass(frozen=True, eq=False)
class Copies:
    """Which columns repeat another up to sign."""

    distinct: Ints  # One position for each distinct column
    source: Ints  # Each column's place in `distinct`
    share: Floats  # ±1 over the number of copies: the column's part of their common coefficient

    @classmethod
    def find(cls, x: Floats, l1_ratio: float = 1.0) -> "Copies":
        """Find the repeats among standardised columns (n, p) that are to be fitted as one.

        The lasso is indifferent among copies; equal shares do not depend on column order. Below an
        `l1_ratio` of 1 none are listed, since the ridge term gives them equal shares by itself.
        """
        marks = x.T @ probes(len(x))
        sign = np.where(marks[:, 0] < 0, -1.0, 1.0)
        marks *= sign[:, None]
        first = first_of_equals(marks, _SINGULAR_FLOOR) if l1_ratio == 1 else np.arange(len(marks))
        distinct, source, counts = np.unique(first, return_inverse=True, return_counts=True)
        return cls(distinct, source, sign * sign[first] / counts[source])

    def gather(self, coef: Floats) -> Floats:
        """Return the distinct columns' coefficients (d, q), given equal shares (p, q)."""
        return coef[self.distinct] / self.share[self.distinct, None]

    def spread(self, coef: Floats) -> Floats:
        """Share the distinct columns' coefficients (d, q) equally among their copies."""
        return coef[self.source] * self.share[:, None]
