"""Some responses' fit on fixed terms and random ones, with Satterthwaite's degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbsmodels.core.fit_constants import NORMAL_DF
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.mixed.random.covariance import RandomCovariance, RowWhitener
from nbsmodels.mixed.random.laplace import Laplace
from nbsmodels.mixed.random.restricted import RestrictedLikelihood
from nbsmodels.solvers.leverage import clusters_used
from nbsmodels.solvers.projection import Decomposition, decompose, project_out
from nbsmodels.working.designs import plain_terms
from nbsmodels.working.sample import Sample


@dataclass(frozen=True, eq=False)
class RandomFit:
    """The fits of q responses on the same rows: standardised, or on the link's scale."""

    design: Design  # Those rows, with their own scaling
    responses: Ints
    columns: Ints
    span: Decomposition  # Of the weighted intercept, adjusters and `columns`
    whitener: RowWhitener
    working: Floats  # The responses (n, q), or under a link the working ones, without weights
    coordinates: Floats  # The coefficients (q, r) of the span's basis
    precision: Floats  # A Cholesky factor (q, r, r) of their inverse covariance, for a noise of 1
    noise: Floats
    spread: Floats  # The covariance (q, k, k) of θ
    dispersion: Floats | None  # Under a link, each α
    converged: Bools
    separated: Bools

    @classmethod
    def of(cls, design: Design, responses: Ints, columns: Ints) -> RandomFit:
        """Fit `responses`, which have no gaps in `design`."""
        root = design.y.root[:, None]
        span = decompose(plain_terms(design, columns) * root)
        if design.linked[responses[0]]:
            return cls._by_laplace(design, responses, columns, span)
        y, covariance = design.y.values[:, responses], RandomCovariance(design.random, root)
        likelihood = RestrictedLikelihood(covariance, span.basis, project_out(span.basis, y))
        theta, spread, converged = likelihood.maximum()
        first = likelihood.n_others
        factor = likelihood.factor(theta, np.arange(len(theta)))[1][:, first:, first:]
        precision, last = factor[:, :-1, :-1], factor[:, -1]
        shift = np.linalg.solve(precision.swapaxes(1, 2), last[:, :-1, None])[..., 0]
        fitted = y.T @ span.basis + shift, precision, last[:, -1] ** 2 / max(likelihood.df, 1)
        rows = RowWhitener(covariance, theta), y / root
        flags = converged, np.zeros_like(converged)
        return cls(design, responses, columns, span, *rows, *fitted, spread, None, *flags)

    @classmethod
    def _by_laplace(
        cls, design: Design, responses: Ints, columns: Ints, span: Decomposition
    ) -> RandomFit:
        size, (term,) = np.sqrt(design.nobs), design.random
        basis = span.basis / design.y.root[:, None]
        laplace = Laplace(Sample.of(design, responses), basis * size, term.codes)
        sample, (at, spread, converged), eta = laplace.maximum()
        weights = sample.information(eta)
        whitener = RowWhitener(RandomCovariance([term], np.sqrt(weights).T), at[:, -1:])
        # As in glmer, the errors allow for those of θ.
        covariance = spread[:, :-1, :-1] * size**2
        is_flat = np.linalg.eigvalsh(covariance)[:, 0] <= 1e-13 * covariance.max(axis=(1, 2))
        covariance[is_flat] += np.eye(span.rank) * 1e6 * size**2
        fitted = at[:, :-1] * size, np.linalg.cholesky(np.linalg.inv(covariance)), np.ones(len(at))
        rows, alphas = (whitener, sample.working(eta, weights).T), sample.dispersion[:, 0]
        flags = converged & ~is_flat, laplace.plain.separated
        spread = spread[:, -1:, -1:]
        return cls(design, responses, columns, span, *rows, *fitted, spread, alphas, *flags)

    @property
    def coef(self) -> Floats:
        """The coefficients (t, q) of the intercept, the adjusters and the columns."""
        return self.span.root @ self.coordinates.T

    @property
    def df(self) -> float:
        """The degrees of freedom of the noise, which a family fixes."""
        return np.inf if self.dispersion is not None else self.design.nobs - self.span.rank

    def whiten(self, rows: Floats) -> Floats:
        """Weight and whiten rows (n, q or 1, c)."""
        return self.whitener(rows * self.whitener.covariance.root)

    @cached_property
    def resid(self) -> Floats:
        """The whitened residuals (n, q)."""
        fitted = self.span.basis @ self.coordinates.T / self.design.y.root[:, None]
        return self.whiten((self.working - fitted)[:, :, None])[:, :, 0]

    @cached_property
    def solved(self) -> Floats:
        """V⁻¹ times the weighted residuals, (n, q, 1)."""
        return self.whitener.transposed(self.resid[:, :, None])

    @cached_property
    def hat(self) -> Floats:
        """An orthonormal basis (q, n, r) of the whitened fixed terms, ordered as `precision`."""
        white = self.whiten((self.span.basis / self.design.y.root[:, None])[:, None]).swapaxes(0, 1)
        factor = np.linalg.cholesky(white.swapaxes(1, 2) @ white)
        return white @ np.linalg.inv(factor).swapaxes(1, 2)

    def degrees_of_freedom(self, influence: Floats) -> Floats:
        """Return those (q, c) of estimates with these weights (n, q, c) on the whitened rows.

        Satterthwaite's rule is 2 over the variance of the estimated variance's logarithm, which
        follows from that of θ by the delta method (Kuznetsova, Brockhoff and Christensen, 2017).
        """
        covariance, theta = self.whitener.covariance, self.whitener.theta
        slopes = covariance.slopes(theta, self.whitener.transposed(influence))
        slopes /= np.maximum(np.square(influence).sum(axis=0), 1e-300)[..., None]
        if self.dispersion is None:
            slopes -= covariance.slopes(theta, self.solved) / (self.noise * self.df)[:, None, None]
        variance = np.einsum("qck,qkl,qcl->qc", slopes, self.spread, slopes) + 2 / max(self.df, 1)
        least = 0.0 if self.dispersion is None else 2 / NORMAL_DF
        return np.divide(2, variance, out=np.full(variance.shape, np.inf), where=variance > least)

    def alone(self, r: int) -> RandomFit:
        """Return the fit of the r-th response."""
        covariance = self.whitener.covariance
        if covariance.root.shape[1] > 1:
            covariance = RandomCovariance(covariance.terms, covariance.root[:, r])
        names = "responses", "coordinates", "precision", "noise", "spread", "converged", "separated"
        return replace(
            self,
            whitener=RowWhitener(covariance, self.whitener.theta[[r]]),
            working=self.working[:, [r]],
            dispersion=None if self.dispersion is None else self.dispersion[[r]],
            **{name: getattr(self, name)[[r]] for name in names},
        )


def joint_df(each: Floats) -> Floats:
    """Join the df (..., m) of uncorrelated t tests into an F test's (Fai and Cornelius, 1996)."""
    excess = (2 / np.maximum(each - 2, 1e-300)).mean(axis=-1)
    joined = 2 + np.divide(2, excess, out=np.full(excess.shape, np.inf), where=excess > 0)
    return np.where((each > 2).all(axis=-1), joined, each.min(axis=-1))


def has_room(design: Design, responses: Ints, columns: Ints, share: float) -> bool:
    """Tell whether the covariates take at most this `share` of the rows, and of every grouping."""
    rows = design.rows_of(responses)
    if len(columns) + len(design.z.labels) > min(share * (len(rows) - 1), len(rows) - 3):
        return False
    x = plain_terms(design, columns)[rows, 1:]
    basis = decompose(x - x.mean(axis=0)).basis
    groupings = (term.codes[rows] for term in design.random if term.matrix is None)
    counts = ((clusters_used(basis, codes), len(np.unique(codes)) - 1) for codes in groupings)
    return all(used <= min(share * count, count - 0.5) for used, count in counts)
