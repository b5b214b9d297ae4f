"""The eigenbasis of G = Σ X_k X_k', in which the background of equation (2) is diagonal."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.responses import Responses, Source
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import WITHIN_TASK, Execution
from nbsmodels.solvers.projection import VARIANCE_FLOOR, principal_axes
from nbsmodels.solvers.tiles import tiled_gram, tiled_product

# The terms of V that are diagonal on the axes: I, G and G².
NOISE, SMALL_EFFECTS, FACTORS = "noise", "small effects", "factors"
# A Gram matrix resolves no axis whose variance is below this share of the largest.
_RESOLVED = 1e-12
_PIECE_ENTRIES, _FEWEST_COLUMNS, _ROWS_AT_ONCE = 500_000, 20, 4096
# A difference of Gram matrices is accurate while it keeps this share of the larger.
_NO_CANCELLING = 1e-5


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """The r principal axes of the adjusted covariates, and every group's place on them."""

    nuisance: Floats  # An orthonormal basis (n, a) of what was projected out
    eigenvalues: Floats
    coordinates: Floats  # (P, r): a row for each covariate, of length 1
    lengths: Floats  # Each covariate's own length
    weights: Floats  # Its weight in G once that length is 1
    members: tuple[Ints, ...]  # Each group's covariates; none for a group that takes no part
    n_clusters: int  # The number of rows, where they are independent
    columns: Floats  # The axes (n, r) are columns @ lift, so that tall data is not copied
    lift: Floats | None
    _wide_factors: dict[int, Floats] = field(default_factory=dict, init=False)
    _nearest: dict[int, Ints] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        x: Floats,
        nuisance: Floats,
        members: tuple[Ints, ...],
        n_clusters: int,
        execution: Execution = WITHIN_TASK,
    ) -> Eigenbasis:
        """Find the axes of `x` (n, P), which is orthogonal to `nuisance`."""
        n, width = x.shape
        require_memory(
            8.0 * (min(n, width) * (5 * min(n, width) + 2 * width) + n * width),
            f"The principal axes of {n:,} rows and {width:,} covariates",
            "Use fewer covariates, or selector='marginal'.",
        )
        squares = np.einsum("ij,ij->j", x, x)
        members = tuple(columns[squares[columns] > VARIANCE_FLOOR * n] for columns in members)
        # A covariate counts once for each of its groups, so that any group can be taken out of G.
        uses = np.bincount(np.concatenate(members), minlength=width)
        lengths = np.sqrt(np.maximum(squares, VARIANCE_FLOOR))
        scale = (uses > 0) / lengths
        weight = scale * np.sqrt(uses)
        if width < n:
            gram = tiled_gram(x.T, None, execution) * np.outer(weight, weight)
            values, vectors = principal_axes(gram, _RESOLVED)
            columns, lift = x, vectors * weight[:, None] / np.sqrt(values)
            coordinates = vectors * np.sqrt(values / np.maximum(uses, 1)[:, None])
        else:
            values, columns = principal_axes(tiled_gram(x, weight**2, execution), _RESOLVED)
            coordinates, lift = tiled_product(x.T, columns, execution), None
            coordinates *= scale[:, None]
        covariates = coordinates, lengths, 1.0 * uses
        return cls(nuisance, values, *covariates, members, n_clusters, columns, lift)

    def reweighted(
        self, weights: Floats, execution: Execution = WITHIN_TASK
    ) -> tuple[Eigenbasis, Floats]:
        """Return the axes of G under other `weights`, and the rotation (r, r) to them."""
        weights = weights * (self.weights > 0)
        values, turn = np.linalg.eigh(tiled_gram(self.coordinates.T, weights, execution))
        values = np.maximum(values, _RESOLVED / 10 * values.max(initial=1e-200))
        coordinates = tiled_product(self.coordinates, turn, execution)
        turned = replace(self, eigenvalues=values, coordinates=coordinates, weights=weights)
        if self.lift is None:
            return replace(turned, columns=self.columns @ turn), turn.T
        return replace(turned, lift=self.lift @ turn), turn.T

    def covariates(self, columns: Ints) -> Floats:
        """Return the coordinates (r, p) of some covariates at their own lengths."""
        return self.coordinates[columns].T * self.lengths[columns]

    def __sizeof__(self) -> int:
        # Dask sends an argument that it knows to be large once, and not with every task.
        return self.coordinates.nbytes + self.columns.nbytes

    @property
    def df(self) -> int:
        """The degrees of freedom that the nuisance leaves."""
        return self.nuisance.shape[0] - self.nuisance.shape[1]

    @property
    def independent_df(self) -> int:
        """The same, counted in clusters where there are any."""
        return min(self.df, self.n_clusters - 1)

    @property
    def rank(self) -> int:
        """The number of axes."""
        return len(self.eigenvalues)

    @property
    def variances(self) -> Floats:
        """The prior variances (P,) that G gives the standardised coefficients."""
        return self.weights / self.lengths**2

    @cached_property
    def sizes(self) -> Ints:
        """The number of covariates in each group."""
        return np.array([len(columns) for columns in self.members], dtype=np.intp)

    @cached_property
    def groups(self) -> Ints:
        """The groups that take part."""
        return np.flatnonzero(self.sizes)

    @cached_property
    def diagonals(self) -> dict[str, Floats]:
        """The kernels I, G and G² (r,), each scaled to trace `df`."""
        small, factors = (s * self.df / s.sum() for s in (self.eigenvalues, self.eigenvalues**2))
        return {NOISE: np.ones(self.rank), SMALL_EFFECTS: small, FACTORS: factors}

    @property
    def has_ample_rows(self) -> bool:
        """Whether least squares on all the covariates would leave many degrees of freedom."""
        return constants.AMPLE_ROWS * self.rank <= self.df

    @property
    def has_many_covariates(self) -> bool:
        """Whether what the covariates have in common can be told from their own effects."""
        enough = self.sizes.sum() >= constants.MANY_COVARIATES
        return bool(enough and len(self.groups) >= constants.MANY_GROUPS)

    def shares_factors(self, unevenness: float = 1.0) -> bool:
        """Tell whether a typical pair of groups is correlated, along axes that most follow.

        Medians count, because a run of look-alikes, such as linked SNPs, is no hidden factor.
        Weights raise the likeness that chance gives, by the `unevenness` mean(w²)/mean(w)².
        """
        # With ample rows the data can say which groups carry a factor, as least squares would.
        if self.has_ample_rows or not self.has_many_covariates:
            return False
        squares = [np.square(self.coordinates[self.members[k]]).mean(axis=0) for k in self.groups]
        total, sizes = self.eigenvalues @ self.eigenvalues, self.sizes
        typical = np.median(squares, axis=0) / np.mean(squares, axis=0)
        # The pairs are those of a few groups that lie evenly in the order of their part in tr G².
        order = self.groups[np.argsort(squares @ self.eigenvalues, kind="stable")]
        factors = map(self.factor, order[:: -(-len(order) // constants.SAMPLED)].tolist())
        pairs = [np.square(a @ b.T).sum() / self.df**2 for a, b in combinations(factors, 2)]
        # Covariates of whole clusters have no more observations than there are clusters.
        chance = unevenness / (self.df if self.rank >= self.n_clusters else self.independent_df)
        shared = (np.median(pairs) - chance) * (sizes.sum() ** 2 - sizes @ sizes)
        is_widespread = typical @ self.eigenvalues**2 > constants.WIDESPREAD * total
        return bool(is_widespread and shared > constants.SHARED * total)

    def factor(self, k: int) -> Floats:
        """Return F, with at most r rows, such that F'F is X_k X_k' scaled to trace `df`."""
        if k not in self._wide_factors:
            factor = self.coordinates[self.members[k]] * (self.df / self.sizes[k]) ** 0.5
            if len(factor) <= self.rank:
                return factor
            self._wide_factors[k] = np.asarray(np.linalg.qr(factor, mode="r"))
        return self._wide_factors[k]

    def leading(self, values: Floats, but: Collection[int]) -> Ints:
        """Return a shortlist of the groups with the largest `values` (K,), `but` for some."""
        takes_part = self.sizes > 0
        takes_part[list(but)] = False
        groups = np.flatnonzero(takes_part)
        order = groups[np.argsort(-values[groups], kind="stable")]
        narrow = np.count_nonzero(self.sizes[order].cumsum() <= constants.SHORTLIST_COVARIATES)
        return order[: max(narrow, constants.SHORTLIST_GROUPS)]

    def nearest(self, k: int, among: Ints | None = None) -> Ints:
        """Return a shortlist of the other groups, or of those `among`, that resemble group k."""
        if among is not None:
            columns = np.concatenate([self.members[g] for g in among.tolist()])
            products = np.zeros((len(self.coordinates), min(self.sizes[k], self.rank)))
            products[columns] = self.coordinates[columns] @ self.factor(k).T
            return self.resembling(k, products)
        if k not in self._nearest:
            self._nearest[k] = self.resembling(k, self.coordinates @ self.factor(k).T)
        return self._nearest[k]

    def resembling(self, k: int, products: Floats) -> Ints:
        """Return the same, given the `products` (P, p) of all covariates with k's `factor`."""
        from scipy.special import chdtrc

        squares = np.einsum("ij,ij->i", products, products)[self._memberships[0]] / self.df
        # The mean squared correlation of each group's covariates with group k's.
        totals = np.bincount(self._memberships[1], squares, len(self.sizes))
        likeness = totals / np.maximum(self.sizes, 1)
        near = self.leading(likeness * np.sqrt(self.sizes), but=[k])
        # By chance, d times the likeness is about a χ² over its degrees of freedom.
        df = self._dimensions[k] * self._dimensions[near]
        chance = chdtrc(df, likeness[near] * self.df * df)
        return near[chance < constants.RESEMBLING_LEVEL / len(self.groups)]

    @cached_property
    def _memberships(self) -> tuple[Ints, Ints]:
        """Each pair of a covariate and a group of it."""
        return np.concatenate(self.members), np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def _dimensions(self) -> Floats:
        """The number (K,) of independent covariates that each group is worth."""
        dimensions = np.ones(len(self.sizes))
        for k in np.flatnonzero(self.sizes > 1).tolist():
            factor = self.factor(k)
            dimensions[k] = self.df**2 / np.square(factor @ factor.T).sum()
        return dimensions

    def rows(self, coordinates: Floats) -> Floats:
        """Return the vectors (n, c) that have these coordinates (r, c)."""
        return self._add_rows(coordinates, np.zeros((len(self.columns), coordinates.shape[1])))

    @cached_property
    def axes(self) -> Floats:
        """The axes themselves (n, r)."""
        return self.columns if self.lift is None else self.columns @ self.lift

    def rows_of(self, responses: Responses) -> Floats:
        """Return the responses themselves (n, q)."""
        source, weights = responses.source, responses.weights
        return self._add_rows(responses.inside - source.inside @ weights, source.rows @ weights)

    def _add_rows(self, coordinates: Floats, rows: Floats) -> Floats:
        if self.lift is None:
            rows += self.columns @ coordinates
            return rows
        # Without a background only a few groups' columns are involved, which spares tall data.
        coef = self.lift @ coordinates
        sizes = np.abs(coef).max(axis=1, initial=0.0)
        used = np.flatnonzero(sizes > _RESOLVED * sizes.max())
        taken = used if 3 * len(used) <= len(sizes) else slice(None)
        coef = coef[taken]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            rows[some] += (coef.T @ self.columns[some, taken].T).T
        return rows

    def row_pieces(self, coordinates: Floats) -> Iterator[Floats]:
        """Yield `rows` a few columns at a time."""
        step = max(_PIECE_ENTRIES // len(self.columns), _FEWEST_COLUMNS)
        for first in range(0, coordinates.shape[1], step):
            yield self.rows(coordinates[:, first : first + step])

    def coordinates_of(self, rows: Floats) -> Floats:
        """Return the coordinates (r, c) of vectors (n, c)."""
        inside = self.columns.T @ rows
        return inside if self.lift is None else self.lift.T @ inside

    def responses(self, y: Floats) -> Responses:
        """Part `y` (n, q), which is orthogonal to the nuisance."""
        n, q = y.shape
        y, weights = (y, np.eye(q)) if q <= n else np.linalg.qr(y)
        inside, gram = self.coordinates_of(y), y.T @ y
        values, vectors = np.linalg.eigh(gram - inside.T @ inside)
        if values[0] < _NO_CANCELLING * gram.diagonal().max():
            rest = self._add_rows(-inside, np.array(y))
            values, vectors = np.linalg.eigh(rest.T @ rest)
        source = Source(y, inside, (vectors * np.sqrt(np.maximum(values, 0))).T)
        return Responses(inside @ weights, source, weights)
