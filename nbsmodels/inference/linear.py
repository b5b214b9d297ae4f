"""Estimates that are linear in the errors: the one form that every method reduces to."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.inference.satterthwaite import RandomFreedom
from nbsmodels.solvers.projection import Decomposition, decompose, take_columns


class BackgroundError(NamedTuple):
    """What a background adds to the estimates' errors: ``weights.T @ its coefficients``."""

    weights: Floats  # (P, t)
    ratio: Floats  # (q,) The variance of one of its coefficients, over that of the noise.


@dataclass(frozen=True, eq=False)
class LinearFit:
    """Standardised estimates of t terms, with ``estimate - truth ≈ gain * influence.T @ errors``.

    Where each response has weights of its own, `influence` is (q, n, t) and `own_hat` (q, n, k).
    """

    design: Design  # The rows that were used, with their own scaling.
    terms: Ints  # (t,) Rows of `params`: 0 is the intercept, then adjusters, then covariates.
    responses: Ints  # (q,)
    estimate: Floats  # (t, q)
    influence: Floats  # (n, t)
    resid: Floats  # (n, q)
    noise_df: int  # What divides a residual sum of squares in the variance.
    df_resid: Floats  # (q,)
    aliased: Bools  # (t,)
    span: Decomposition | None = None  # Of the terms after the intercept, if fitted together.
    gain: Floats | None = None  # (t, q) For the debiased lasso.
    from_background: BackgroundError | None = None
    rows: Ints | None = None  # With gaps, these rows' positions among all that serve inference.
    known_noise: Floats | None = None  # (q,) Where a family or the other responses have a say.
    is_known: bool = False  # Nothing in `known_noise` is estimated.
    own_hat: Floats | None = None
    freedom: RandomFreedom | None = None

    def alone(self, r: int) -> Self:
        """Return the fit of the r-th response, whose `influence` is (n, t)."""
        error = self.from_background
        return replace(
            self,
            responses=self.responses[[r]],
            estimate=self.estimate[:, [r]],
            gain=None if self.gain is None else self.gain[:, [r]],
            influence=self.influence if self.influence.ndim == 2 else self.influence[r],
            resid=self.resid[:, [r]],
            df_resid=self.df_resid[[r]],
            from_background=error and BackgroundError(error.weights, error.ratio[[r]]),
            known_noise=None if self.known_noise is None else self.known_noise[[r]],
            own_hat=None if self.own_hat is None else self.own_hat[[r]],
            freedom=self.freedom and self.freedom.alone(r),
        )

    def with_least_noise(self, noise: float) -> Self:
        """Raise one response's noise variance to this, and leave its background's as it is."""
        factor, error = max(noise / max(self.noise.item(), 1e-300), 1.0), self.from_background
        error = error and BackgroundError(error.weights, error.ratio / factor)
        return replace(self, resid=self.resid * factor**0.5, from_background=error)

    def by_weights(self) -> list[Self]:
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
        return (weights - weights[:, :1] * (self.terms[0] == 0) * mean) / scale

    def values(self, contrasts: Floats) -> Floats:
        """Return the estimates (m, q) of standardised `contrasts`, in the data's own units."""
        y = self.design.y
        level = contrasts[:, :1] * (self.terms[0] == 0) * y.mean[self.responses]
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
    estimate = np.vstack([np.zeros(len(responses)), span.root @ effects])
    terms, resid = np.r_[: 1 + n_adjusters, 1 + n_adjusters + columns], y - span.basis @ effects
    dfs, aliased = np.full(len(responses), float(df)), np.r_[False, span.aliased]
    return LinearFit(design, terms, responses, estimate, influence, resid, df, dfs, aliased, span)
