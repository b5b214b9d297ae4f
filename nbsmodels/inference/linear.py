"""Estimates that are linear in the errors: the one form that every method reduces to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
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


class Freedom(Protocol):
    """Degrees of freedom that depend on the estimate."""

    def __call__(self, influence: Floats) -> Floats:
        """Return those (T, q) of T sets of m estimates, whose `influence` is (q n, T, m)."""

    def alone(self, r: int) -> Freedom:
        """Return those of the r-th response."""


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
    influence : ndarray of shape (n, t), or (q, n, t) where each response has weights of its own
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
    known_noise : ndarray of shape (q,), or None
        The noise variance, where a family or the other responses have a say in it.
    is_known : bool
        Nothing in it is estimated.
    own_hat : ndarray of shape (q, n, k), or None
        Each response's `hat`, where it has weights of its own.
    freedom : Freedom or None
        Beside random terms, each estimate has its own degrees of freedom.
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
    known_noise: Floats | None = None
    is_known: bool = False
    own_hat: Floats | None = None
    freedom: Freedom | None = None

    def alone(self, r: int) -> LinearFit:
        """Return the fit of the r-th response, whose `influence` is (n, t)."""
        leak, own = self.leak, self.own_hat
        return replace(
            self,
            responses=self.responses[[r]],
            estimate=self.estimate[:, [r]],
            gain=None if self.gain is None else self.gain[:, [r]],
            influence=self.influence if self.influence.ndim == 2 else self.influence[r],
            resid=self.resid[:, [r]],
            df_resid=self.df_resid[[r]],
            leak=leak and replace(leak, ratio=leak.ratio[[r]]),
            known_noise=None if self.known_noise is None else self.known_noise[[r]],
            own_hat=None if own is None else own[[r]],
            freedom=self.freedom and self.freedom.alone(r),
        )

    def by_weights(self) -> list[LinearFit]:
        """Part the responses into fits whose `influence` is (n, t)."""
        if self.influence.ndim == 2:
            return [self]
        return [self.alone(r) for r in range(len(self.responses))]

    @property
    def noise(self) -> Floats:
        """Each response's noise variance."""
        if self.known_noise is not None:
            return self.known_noise.copy()
        return np.einsum("ij,ij->j", self.resid, self.resid) / self.noise_df

    @property
    def noise_root(self) -> Floats:
        """The residuals (n, q), each scaled to a sum of squares of `noise`."""
        if self.known_noise is None:
            return self.resid / np.sqrt(self.noise_df)
        resid = np.where(self.resid.any(axis=0), self.resid, 1.0)
        return resid * np.sqrt(self.known_noise) / np.linalg.norm(resid, axis=0)

    @property
    def hat(self) -> Floats:
        """An orthonormal basis (n, k) of what was fitted without a penalty."""
        if self.own_hat is not None:
            return self.own_hat[0]
        z = self.design.z
        span = decompose(z.values) if self.span is None else self.span
        return np.column_stack([z.root / np.sqrt(len(self.resid)), span.basis])

    @property
    def leverage(self) -> Floats:
        """The hat values."""
        return np.square(self.hat).sum(axis=1)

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
