"""A least-squares problem in the forms that the solvers read, and its folds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.solvers.projection import VARIANCE_FLOOR, inverse_root

# Beyond this many columns, Gram rows are computed as columns enter the path.
_MAX_GRAM_COLUMNS = 2500
_GATHERED_ENTRIES, _FEWEST_GATHERED = 250_000, 500

Split = tuple[Ints, Ints]
Fold = tuple["Problem", "Problem"]


@dataclass(frozen=True, eq=False)
class Problem:
    """Many responses on one set of columns, with the intercept and adjusters projected out."""

    nobs: int
    xty: Floats  # Y'X/n, (q, p)
    yty: Floats  # Each response's mean square
    gram: Floats | None  # X'X/n; None where it would be too large
    rows: tuple[Floats, Floats] | None  # X' and Y' over √n; kept only where p ≥ n
    excluded: Ints | None = None  # (q,) A column that each response's lasso may not use

    @classmethod
    def of(cls, x: Floats, y: Floats, *, need_gram: bool = True) -> Self:
        """Summarise `x` (n, p) and `y` (n, q)."""
        n, p = x.shape
        gram = None
        if p < n or (need_gram and p <= _MAX_GRAM_COLUMNS):
            gram = x.T @ x
            gram /= n
        nothing = np.empty(0)
        rows = (np.ascontiguousarray(x.T / np.sqrt(n)), nothing) if p >= n else None
        return cls(n, nothing, nothing, gram, rows).with_responses(x, y)

    def with_responses(self, x: Floats, y: Floats, excluded: Ints | None = None) -> Self:
        """Return the problem of other responses on the same columns `x`, sharing the Gram."""
        n = self.nobs
        rows = self.rows and (self.rows[0], np.ascontiguousarray(y.T / np.sqrt(n)))
        xty, yty = y.T @ x / n, np.einsum("ij,ij->j", y, y) / n
        return replace(self, xty=xty, yty=yty, rows=rows, excluded=excluded)

    @cached_property
    def factored(self) -> tuple[Floats, Floats]:
        """F (p, m) and targets T (q, m) with FF' = X'X/n, TF' = Y'X/n and m ≤ min(n, p)."""
        if self.rows is not None:
            return self.rows
        assert self.gram is not None
        root = inverse_root(self.gram)
        return self.gram @ root, self.xty @ root

    @property
    def constant(self) -> tuple[Bools, Bools]:
        """The columns and the responses that do not vary."""
        if self.gram is not None:
            variances = np.diagonal(self.gram)
        else:
            variances = np.einsum("ij,ij->i", self.factored[0], self.factored[0])
        return variances < VARIANCE_FLOOR, self.yty < VARIANCE_FLOOR

    def gram_of(self, columns: Ints) -> Floats:
        """Return X'X/n for some columns."""
        if self.gram is not None:
            return self.gram[np.ix_(columns, columns)]
        factor = self.factored[0][columns]
        return factor @ factor.T

    def times_gram(self, coef: Floats) -> Floats:
        """Return `coef` (q, p) times X'X/n."""
        if self.rows is not None:
            return coef @ self.rows[0] @ self.rows[0].T
        assert self.gram is not None
        return coef @ self.gram

    def mean_squared_errors(self, paths: Floats, responses: Ints) -> Floats:
        """Return the error (q, L) of coefficient `paths` (q, L, p) on this problem's rows."""
        q, n_penalties, p = paths.shape
        flat = paths.reshape(q * n_penalties, p)
        if self.rows is not None:
            resid = (flat @ self.rows[0]).reshape(q, n_penalties, -1)
            resid -= self.rows[1][responses, None]
            return np.einsum("qli,qli->ql", resid, resid)
        product = self.times_gram(flat).reshape(paths.shape)
        product -= 2 * self.xty[responses, None]
        return np.maximum(self.yty[responses, None] + np.einsum("qlp,qlp->ql", product, paths), 0)


def make_fold(x: Floats, y: Floats, nuisance: Floats, whole: Problem, split: Split) -> Fold:
    """Return the training and held-out problems; the training rows alone refit the `nuisance`.

    `x` and `y` are orthogonal to the orthonormal columns `nuisance`, and `whole` summarises them.
    """
    train, test = split
    n, n_train, p = len(x), len(train), x.shape[1]
    basis = nuisance[train]
    root = inverse_root(basis.T @ basis)
    basis_test = nuisance[test] @ root
    is_complement = (np.bincount(np.concatenate(split), minlength=n) == 1).all()
    # Where the rows are weighted, a penalty is to be per unit of the training rows' weight.
    mass = n * np.square(nuisance[train, 0]).sum() if np.ptp(nuisance[:, 0]) else n_train

    if is_complement and p < n_train:
        # The training sums are the whole data's less those of the few held-out rows.
        assert whole.gram is not None
        sums, x_fit, y_fit = _held_out_sums(x, y, basis_test, test)
        parts = zip((whole.xty, whole.yty, whole.gram), sums, _sums(x_fit, y_fit), strict=True)
        xty, yty, gram = ((n * total - out - fitted) / mass for total, out, fitted in parts)
        problem = Problem(n_train, xty, yty, gram, None)
    else:
        basis, x_train, y_train, sums = basis @ root, x[train], y[train], None
        x_fit, y_fit = basis.T @ x_train, basis.T @ y_train
        x_train -= basis @ x_fit
        x_train *= (scale := np.sqrt(n_train / mass))
        problem = Problem.of(x_train, (y_train - basis @ y_fit) * scale)

    if sums is None or p >= len(test):
        x_test, y_test = x[test] - basis_test @ x_fit, y[test] - basis_test @ y_fit
        return problem, Problem.of(x_test, y_test, need_gram=False)
    # The held-out rows' residuals have their own sums, and these more.
    stretch = np.linalg.cholesky(2 * np.eye(len(x_fit)) + basis_test.T @ basis_test).T
    pairs = zip(sums, _sums(stretch @ x_fit, stretch @ y_fit), strict=True)
    xty, yty, gram = ((own + more) / len(test) for own, more in pairs)
    return problem, Problem(len(test), xty, yty, gram, None)


def _sums(x: Floats, y: Floats) -> list[Floats]:
    return [y.T @ x, np.einsum("ij,ij->j", y, y), x.T @ x]


def _held_out_sums(
    x: Floats, y: Floats, basis: Floats, test: Ints
) -> tuple[list[Floats], Floats, Floats]:
    """Return the rows' sums, and the training rows' fits of X and Y; a few rows at a time."""
    totals: list[Any] = [0.0] * 5
    step = max(_GATHERED_ENTRIES // (x.shape[1] + y.shape[1]), _FEWEST_GATHERED)
    for first in range(0, len(test), step):
        rows, part = test[first : first + step], -basis[first : first + step].T
        x_rows, y_rows = x[rows], y[rows]
        more = *_sums(x_rows, y_rows), part @ x_rows, part @ y_rows
        totals = [total + term for total, term in zip(totals, more, strict=True)]
    return totals[:3], totals[3], totals[4]


def restrict_splits(splits: tuple[Split, ...], rows: Ints) -> tuple[Split, ...]:
    """Return the same folds on the sorted subset `rows`, numbered within it."""
    pairs = [tuple(np.flatnonzero(np.isin(rows, part)) for part in split) for split in splits]
    return tuple((train, test) for train, test in pairs if len(train) > 1 and len(test))
