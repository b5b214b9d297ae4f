"""The covariates' principal axes, in which a background is diagonal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.runtime import WITHIN_TASK, Execution, require_memory
from nbsmodels.selection.search.panels import Panel, make_panels
from nbsmodels.selection.search.responses import Responses, Source
from nbsmodels.solvers.projection import VARIANCE_FLOOR, Copies
from nbsmodels.solvers.tiles import tiled_gram, tiled_product

# A Gram matrix resolves no axis whose variance is below this share of the largest.
_RESOLVED = 1e-12
_SHARED = 0.2
_PIECE_ENTRIES, _FEWEST_COLUMNS, _ROWS_AT_ONCE = 500_000, 20, 4096
_SINGLE_PRECISION_ENTRIES = 2_000_000
# A difference of Gram matrices is accurate while it keeps this share of the larger.
_NO_CANCELLING = 1e-5


@dataclass(frozen=True, eq=False)
class Space:
    """The r principal axes of the adjusted covariates, and every group's place on them.

    Attributes
    ----------
    nuisance : ndarray of shape (n, a)
        An orthonormal basis of what was projected out.
    variances : ndarray of shape (r,)
    coordinates : ndarray of shape (P, r)
        A row for each covariate, of length 1.
    members : tuple of ndarray
        Each group's covariates; none for a group that takes no part.
    n_clusters : int
        The number of rows, where they are independent.
    carrier, lift : ndarray
        The axes (n, r) are ``carrier @ lift``, so that tall data is not copied.
    """

    nuisance: Floats
    variances: Floats
    coordinates: Floats
    members: tuple[Ints, ...]
    n_clusters: int
    carrier: Floats
    lift: Floats | None

    @classmethod
    def of(
        cls,
        x: Floats,
        nuisance: Floats,
        members: tuple[Ints, ...],
        n_clusters: int,
        execution: Execution = WITHIN_TASK,
    ) -> Space:
        """Find the axes of `x` (n, P), which is orthogonal to `nuisance`."""
        n, width = x.shape
        require_memory(
            8.0 * min(n, width) * (3 * min(n, width) + 2 * width),
            f"The principal axes of {n:,} rows and {width:,} covariates",
            "Use fewer covariates, or selector='marginal'.",
        )
        squares = np.einsum("ij,ij->j", x, x)
        varies = squares > VARIANCE_FLOOR * n
        scale = np.where(varies, 1 / np.sqrt(np.maximum(squares, VARIANCE_FLOOR)), 0.0)
        # A covariate that is listed twice is no shared factor.
        copies = Copies.find(x)
        weight = scale * np.sqrt(np.abs(copies.share))
        if width < n:
            variances, vectors = _leading(
                tiled_gram(x.T, None, execution) * np.outer(weight, weight)
            )
            carrier, lift = x, vectors * weight[:, None] / np.sqrt(variances)
            coordinates = vectors * np.sqrt(variances / np.abs(copies.share)[:, None])
        else:
            (variances, carrier), lift = _leading(tiled_gram(x, weight**2, execution)), None
            coordinates = tiled_product(x.T, carrier, execution)
            coordinates *= scale[:, None]
        members = tuple(columns[varies[columns]] for columns in members)
        return cls(nuisance, variances, coordinates, members, n_clusters, carrier, lift)

    def __sizeof__(self) -> int:
        # Dask sends an argument that it knows to be large once, and not with every task.
        return self.coordinates.nbytes + self.carrier.nbytes

    @property
    def df(self) -> int:
        """The degrees of freedom that the nuisance leaves."""
        return self.nuisance.shape[0] - self.nuisance.shape[1]

    @cached_property
    def sizes(self) -> Ints:
        """The number of covariates in each group."""
        return np.array([len(columns) for columns in self.members], dtype=np.intp)

    @cached_property
    def panels(self) -> list[Panel]:
        """The panels of all groups; in single precision, which is twice as fast, if many."""
        width, rank = self.coordinates.shape
        is_large = width * rank > _SINGLE_PRECISION_ENTRIES and width > 2 * rank
        groups = np.flatnonzero(self.sizes)
        return make_panels(self.coordinates, self.members, groups, "f4" if is_large else "f8")

    def panels_of(self, groups: Ints) -> list[Panel]:
        """Return the panels of some groups, in double precision."""
        return make_panels(self.coordinates, self.members, groups)

    @cached_property
    def diagonals(self) -> Floats:
        """The noise and the two backgrounds (3, r), each of trace `df`: I, XX' and its square."""
        spectra = self.variances, self.variances**2
        return np.array([np.ones(len(self.variances)), *(s * self.df / s.sum() for s in spectra)])

    @cached_property
    def shares_factors(self) -> bool:
        """Whether much of tr (XX')² is due to groups resembling each other beyond chance."""
        total, sizes = float(self.variances @ self.variances), self.sizes.astype(float)
        factors = (
            self.factor(k) * np.sqrt(sizes[k] / self.df) for k in np.flatnonzero(sizes).tolist()
        )
        within = sum(np.square(factor.T @ factor).sum() for factor in factors)
        # Covariates of whole clusters have no more observations than there are clusters.
        count = self.df if len(self.variances) >= self.n_clusters else self.n_clusters - 1
        chance = (sizes.sum() ** 2 - sizes @ sizes) / min(count, self.df)
        return bool(total - within - chance > _SHARED * total)

    def columns(self, k: int) -> Floats:
        """Return group k's covariates (r, p)."""
        return self.coordinates.take(self.members[k], axis=0).T

    def factor(self, k: int) -> Floats:
        """Return F, with at most r columns, such that FF' is X_k X_k' scaled to trace `df`."""
        if k not in self._factors:
            columns = self.columns(k) * (self.df / len(self.members[k])) ** 0.5
            if columns.shape[1] <= len(columns):
                return columns
            self._factors[k] = np.transpose(np.linalg.qr(columns.T, mode="r"))
        return self._factors[k]

    @cached_property
    def _factors(self) -> dict[int, Floats]:
        return {}

    def rows(self, coordinates: Floats) -> Floats:
        """Return the vectors (n, c) that have these coordinates (r, c)."""
        return self._add_rows(coordinates, np.zeros((len(self.carrier), coordinates.shape[1])))

    def rows_of(self, responses: Responses) -> Floats:
        """Return the responses themselves (n, q)."""
        source, weights = responses.source, responses.weights
        return self._add_rows(responses.inside - source.inside @ weights, source.rows @ weights)

    def _add_rows(self, coordinates: Floats, rows: Floats) -> Floats:
        if self.lift is None:
            rows += self.carrier @ coordinates
            return rows
        # Without a background only a few groups' columns are involved, which spares tall data.
        coef = self.lift @ coordinates
        sizes = np.abs(coef).max(axis=1)
        used = np.flatnonzero(sizes > _RESOLVED * sizes.max())
        taken = used if 3 * len(used) <= len(sizes) else slice(None)
        coef = coef[taken]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            rows[some] += (coef.T @ self.carrier[some, taken].T).T
        return rows

    def row_pieces(self, coordinates: Floats) -> Iterator[Floats]:
        """Yield `rows` a few columns at a time."""
        step = max(_PIECE_ENTRIES // len(self.carrier), _FEWEST_COLUMNS)
        for first in range(0, coordinates.shape[1], step):
            yield self.rows(coordinates[:, first : first + step])

    def responses(self, y: Floats) -> Responses:
        """Part `y` (n, q), which is orthogonal to the nuisance."""
        n, q = y.shape
        y, weights = (y, np.eye(q)) if q <= n else np.linalg.qr(y)
        inside = self.carrier.T @ y
        inside = inside if self.lift is None else self.lift.T @ inside
        gram = y.T @ y
        values, vectors = np.linalg.eigh(gram - inside.T @ inside)
        if values[0] < _NO_CANCELLING * gram.diagonal().max():
            rest = self._add_rows(-inside, np.array(y))
            values, vectors = np.linalg.eigh(rest.T @ rest)
        source = Source(y, inside, (vectors * np.sqrt(np.maximum(values, 0))).T)
        return Responses(inside @ weights, source, weights)


def _leading(gram: Floats) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(gram)
    kept = values > _RESOLVED * max(values[-1], 1)
    return values[kept], vectors[:, kept]
