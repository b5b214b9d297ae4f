"""A regression turned to the principal axes of its columns, where ridge fits are diagonal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.runtime import WITHIN_TASK, Execution
from nbsmodels.solvers.projection import VARIANCE_FLOOR, project_out
from nbsmodels.solvers.tiles import tiled_gram, tiled_product

# A Gram matrix does not resolve eigenvalues below this share of its largest.
_RESOLUTION = 1e-13


def principal_axes(gram: Floats, floor: float = 0.0) -> tuple[Floats, Floats]:
    """Return the resolved eigenvalues of a Gram matrix, in rising order, and their vectors."""
    values, vectors = np.linalg.eigh(gram)
    first = np.searchsorted(values, max(floor, _RESOLUTION * values.max(initial=0.0)), "right")
    return values[first:], vectors[:, first:]


@dataclass(frozen=True, eq=False)
class Responses:
    """Responses in the coordinates of a `Spectrum`.

    Attributes
    ----------
    inside : ndarray of shape (m, q)
    outside : ndarray of shape (q,)
        The sum of squares that no column can explain.
    """

    inside: Floats
    outside: Floats

    def take(self, which: np.ndarray | slice) -> Responses:
        """Return some of the responses."""
        return Responses(self.inside[:, which], self.outside[which])

    def less(self, fitted: Floats) -> Responses:
        """Return what is left after `fitted` (m, q)."""
        return Responses(self.inside - fitted, self.outside)


def split_responses(y: Floats, inside: Floats) -> Responses:
    """Complete the coordinates `inside` (m, q) of `y` (n, q) with what they leave out."""
    outside = np.einsum("ij,ij->j", y, y) - np.einsum("ij,ij->j", inside, inside)
    return Responses(inside, np.maximum(outside, 0.0))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigendecomposition U diag(values) U' of X diag(weights) X', less a nuisance.

    Nothing here is larger than X, and for tall data nothing new has n rows.

    Attributes
    ----------
    values : ndarray of shape (m,)
    columns : ndarray of shape (m, p)
        U'X.
    weights : ndarray of shape (p,)
    df : int
        The rows less the nuisance.
    nuisance : ndarray of shape (n, a)
        Orthonormal.
    axes : ndarray of shape (n, m), or (p, m) for tall data
        U, or for tall data what `tall` is multiplied by to give U.
    tall : ndarray of shape (n, p), or None
    execution : Execution
        For the large products.
    """

    values: Floats
    columns: Floats
    weights: Floats
    df: int
    nuisance: Floats
    axes: Floats
    tall: Floats | None
    execution: Execution

    @classmethod
    def of(
        cls, x: Floats, weights: Floats, nuisance: Floats, execution: Execution = WITHIN_TASK
    ) -> Spectrum:
        """Decompose `x` (n, p); a column of weight 0 takes no part in the axes."""
        (n, p), root = x.shape, np.sqrt(weights)
        df, floor = n - nuisance.shape[1], VARIANCE_FLOOR * n * weights.max(initial=0.0)
        if p < n:
            absorbed = nuisance.T @ x
            gram: Floats = tiled_gram(x.T, None, execution) - absorbed.T @ absorbed
            values, vectors = principal_axes(gram * root * root[:, None], floor)
            axes: Floats = vectors * root[:, None] / np.sqrt(values)
            return cls(values, axes.T @ gram, weights, df, nuisance, axes, x, execution)
        gram = project_out(nuisance, project_out(nuisance, tiled_gram(x, weights, execution)).T)
        values, axes = principal_axes(gram, floor)
        columns = tiled_product(axes.T, x, execution)
        return cls(values, columns, weights, df, nuisance, axes, None, execution)

    def reweighted(self, weights: Floats) -> tuple[Spectrum, Floats]:
        """Return the spectrum for other weights, and the rotation (m, m) to its coordinates."""
        values, turn = np.linalg.eigh(tiled_gram(self.columns, weights, self.execution))
        values[:] = np.maximum(values, _RESOLUTION * values[-1])
        columns, axes = tiled_product(turn.T, self.columns, self.execution), self.axes @ turn
        return replace(self, values=values, columns=columns, weights=weights, axes=axes), turn.T

    def from_rows(self, rows: Floats) -> Floats:
        """Return U' `rows`, for `rows` (n, k) that are orthogonal to the nuisance."""
        return self.axes.T @ (rows if self.tall is None else self.tall.T @ rows)

    def to_rows(self, inside: Floats) -> Floats:
        """Return U `inside`, of shape (n, k)."""
        if self.tall is None:
            return self.axes @ inside
        return project_out(self.nuisance, self.tall @ (self.axes @ inside))

    def responses(self, y: Floats) -> Responses:
        """Turn `y` (n, q), which is orthogonal to the nuisance."""
        return split_responses(y, self.from_rows(y))

    @property
    def unit(self) -> float:
        """The factor on `values` that gives the rows a mean variance of 1."""
        return self.df / self.values.sum() if len(self.values) else 0.0

    def whiten(self, rows: Floats, ratio: float) -> Floats:
        """Multiply `rows` by the symmetric root of (I + ratio K)⁻¹, so that rows stay rows."""
        taken = 1 - (1 + ratio * self.unit * self.values) ** -0.5
        return rows - self.to_rows(taken[:, None] * self.from_rows(rows))
