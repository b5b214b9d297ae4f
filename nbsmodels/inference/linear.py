"""Estimates that are linear in the errors: the one form that every method reduces to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.solvers.projection import Decomposition, decompose, take_columns


@dataclass(frozen=True, eq=False)
class Leak:
    """What a background adds to the estimates' errors: ``weights.T @ its coefficients``.

    Attributes
    ----------
    weights : ndarray of shape (P, t)
    ratio : ndarray of shape (q,)
        The variance of one of its coefficients, over that of the noise.
    """

    weights: Floats
    ratio: Floats


@dataclass(frozen=True, eq=False)
class LinearFit:
    """Standardised estimates with ``estimate - truth ≈ gain * (influence.T @ errors)``.

    Attributes
    ----------
    design : Design
        The rows that were used, with their own scaling.
    terms : ndarray of shape (t,)
        Row positions in `params`: 0 is the intercept, then adjusters, then covariates.
    responses : ndarray of shape (q,)
    estimate : ndarray of shape (t, q)
    gain : ndarray of shape (t, q), or None for least squares
    influence : ndarray of shape (n, t)
    resid : ndarray of shape (n, q)
    noise_df : int
        What divides a residual sum of squares in the variance.
    df_resid : ndarray of shape (q,)
    aliased : ndarray of bool, shape (t,)
    span : Decomposition or None
        For least squares, that of all terms after the intercept.
    leak : Leak or None
    rows : ndarray of shape (n,), or None
        Where responses have gaps, the positions of these rows among all that serve inference.
    known_noise : float or None
        The noise variance, where a family fixes it.
    """

    design: Design
    terms: Ints
    responses: Ints
    estimate: Floats
    gain: Floats | None
    influence: Floats
    resid: Floats
    noise_df: int
    df_resid: Floats
    aliased: Bools
    span: Decomposition | None
    leak: Leak | None = None
    rows: Ints | None = None
    known_noise: float | None = None

    @property
    def noise(self) -> Floats:
        """Each response's noise variance."""
        if self.known_noise is not None:
            return np.full(len(self.responses), self.known_noise)
        return np.einsum("ij,ij->j", self.resid, self.resid) / self.noise_df

    def noise_root(self, r: int) -> Floats:
        """Return the r-th response's residuals (n, 1), scaled to a sum of squares of `noise`."""
        resid = self.resid[:, [r]]
        if self.known_noise is None:
            return resid / np.sqrt(self.noise_df)
        resid = resid if resid.any() else np.ones(resid.shape)
        return resid * np.sqrt(self.known_noise) / np.linalg.norm(resid)

    @property
    def leverage(self) -> Floats:
        """The hat values of a least-squares fit."""
        assert self.span is not None
        of_intercept = self.design.z.root**2 / len(self.resid)
        return of_intercept + np.einsum("ij,ij->i", self.span.basis, self.span.basis)

    @property
    def units(self) -> tuple[Floats, Floats]:
        """The mean and the scale of each term; 0 and 1 for the intercept."""
        z, x = self.design.z, self.design.x
        return np.r_[0.0, z.mean, x.mean][self.terms], np.r_[1.0, z.scale, x.scale][self.terms]

    def standardize(self, weights: Floats) -> Floats:
        """Turn weights (m, t) on the data's own coefficients into standardised contrasts."""
        mean, scale = self.units
        return (weights - self._intercept_weight(weights)[:, None] * mean) / scale

    def _intercept_weight(self, weights: Floats) -> Floats:
        return weights[:, 0] if self.terms[0] == 0 else np.zeros(len(weights))

    def values(self, contrasts: Floats) -> Floats:
        """Return the estimates (m, q) of standardised `contrasts`, in the data's own units."""
        y = self.design.y
        level = np.outer(self._intercept_weight(contrasts), y.mean[self.responses])
        return level + contrasts @ self.estimate * y.scale[self.responses]

    def estimable(self, contrasts: Floats) -> Bools:
        """Tell which standardised contrasts (m, t) the data determine."""
        if self.span is None:
            return ~(contrasts[:, self.aliased] != 0).any(axis=1)
        return self.span.estimable(contrasts[:, 1:], at_least=np.abs(contrasts[:, 0]))


def least_squares(design: Design, columns: Ints, responses: Ints) -> LinearFit:
    """Regress `responses` on the intercept, the adjusters and the covariates `columns`."""
    n, n_adjusters = design.z.values.shape
    x = take_columns(design.x.values, columns)
    span = decompose(np.hstack([design.z.values, x]) if n_adjusters else x)
    y = take_columns(design.y.values, responses)
    effects, df = span.basis.T @ y, n - 1 - span.rank
    influence = np.empty((n, 1 + len(span.axes)), order="F")
    influence[:, 0] = design.z.root / n
    np.matmul(span.basis, span.root.T, out=influence[:, 1:])
    return LinearFit(
        design,
        terms=np.r_[: 1 + n_adjusters, 1 + n_adjusters + columns],
        responses=responses,
        estimate=np.vstack([np.zeros(len(responses)), span.root @ effects]),
        gain=None,
        influence=influence,
        resid=y - span.basis @ effects,
        noise_df=df,
        df_resid=np.full(len(responses), float(df)),
        aliased=np.r_[False, span.aliased],
        span=span,
    )
