"""The terms of the covariance V, equations (2) and (5), and the whitening that V implies."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.mixed.eigenbasis import FACTORS, NOISE, SMALL_EFFECTS, Eigenbasis
from nbsmodels.mixed.responses import Responses

# A term is a covariate group's number, or the name of a diagonal one.
Term = int | str


class Kernels:
    """The matrices K_a in V = Σ θ_a K_a, for `terms` of which the c diagonal ones come first.

    K_a is its row of `diagonals` (c, r), if it has one, plus F' diag(loadings[a]) F, with the
    `factors` F (w, r). Groups `left_out` of G, equation (5), have a negative loading there.
    """

    def __init__(
        self, basis: Eigenbasis, terms: Iterable[Term], left_out: Iterable[int] = ()
    ) -> None:
        self.basis, self.left_out = basis, frozenset(left_out)
        wanted = {NOISE, *terms} - self.left_out
        if len(self.left_out) == len(basis.groups):
            wanted.discard(SMALL_EFFECTS)
        if not basis.has_many_covariates:
            wanted.discard(FACTORS)
        diagonal = [a for a in basis.diagonals if a in wanted]
        self.groups = sorted(a for a in wanted if not isinstance(a, str))
        self.terms: list[Term] = [*diagonal, *self.groups]
        self.diagonals = np.array([basis.diagonals[a] for a in diagonal])
        removed = sorted(self.left_out) if SMALL_EFFECTS in wanted else []
        factors = [basis.factor(k) for k in self.groups + removed]
        self.factors = np.concatenate([np.empty((0, basis.rank)), *factors])
        loadings = np.eye(len(self.terms), len(factors), -len(self.diagonals))
        if removed:
            loadings[1, len(self.groups) :] = -basis.sizes[removed] / basis.sizes.sum()
        self.loadings = loadings.repeat([len(factor) for factor in factors], axis=1)

    def quadratic_forms(self, values: Floats) -> Floats:
        """Return tr(A'K_aA) for each term, where A has the coordinates `values` (r, m)."""
        forms = self.loadings @ np.square(self.factors @ values).sum(axis=1)
        forms[: len(self.diagonals)] += self.diagonals @ np.einsum("ij,ij->i", values, values)
        return forms


@dataclass(frozen=True, eq=False)
class Whitener:
    """W with W'W = V⁻¹.

    On the axes W = (I + E'TE) diag(scale). Along the orthonormal `axes` E (k, r), the scaled V is
    `inner`, and T makes it the identity. Beyond the axes there is only `noise`. If it `keeps_rows`
    it is nearly symmetric, so that a row of WY is mostly that row of Y.
    """

    scale: Floats
    axes: Floats
    inner: Floats
    noise: float
    keeps_rows: bool

    @classmethod
    def of(cls, kernels: Kernels, theta: Floats, keeps_rows: bool = True) -> Whitener:
        """Factor the covariance at θ."""
        from scipy.linalg.lapack import dpstrf, dtrtri

        scale = theta[: len(kernels.diagonals)].dot(kernels.diagonals) ** -0.5
        weights = theta.dot(kernels.loadings)
        low, weights = kernels.factors[weights != 0], weights[weights != 0]
        low *= np.sqrt(np.abs(weights))[:, None] * scale
        if len(low) >= len(scale):
            axes, inside = np.eye(len(scale)), low
        elif len(low):
            # Its rows are made orthonormal, as far as a pivoted Cholesky resolves them.
            root, order, rank, _ = dpstrf(low @ low.T)
            inside, weights = np.triu(root[:rank]).T, weights[order - 1]
            axes = dtrtri(inside[:rank], lower=True)[0] @ low[order[:rank] - 1]
        else:
            axes, inside = low, low[:, :0]
        inner = inside.T @ (inside * np.sign(weights)[:, None]) + np.eye(len(axes))
        return cls(scale, axes, inner, float(theta[0]), keeps_rows)

    @cached_property
    def core(self) -> Floats:
        """T (k, k). A triangular one is ten times cheaper than one that keeps the rows."""
        from scipy.linalg.lapack import dpotrf, dtrtri

        identity = np.eye(len(self.inner))
        if identity.size and not self.keeps_rows:
            root, fails = dpotrf(self.inner, lower=True)
            if not fails:
                return dtrtri(root, lower=True)[0] - identity
        values, turn = np.linalg.eigh(self.inner)
        # Only rounding takes an eigenvalue below the noise's.
        values = np.maximum(values, self.noise * self.scale.min() ** 2)
        return (turn / np.sqrt(values)) @ turn.T - identity

    @cached_property
    def stretch(self) -> Floats:
        """S (k, k) such that V⁻¹ = diag(scale) (I + E'SE) diag(scale)."""
        return self.core.T @ self.core + self.core + self.core.T

    @cached_property
    def trace(self) -> float:
        """The trace of V⁻¹ on the axes."""
        scaled = self.axes * self.scale
        return float(self.scale @ self.scale + np.vdot(self.stretch, scaled @ scaled.T))

    def __call__(self, values: Floats) -> Floats:
        """Return W times coordinates (r, c)."""
        scaled = values * self.scale[:, None]
        if len(self.core):
            scaled += self.axes.T @ (self.core @ (self.axes @ scaled))
        return scaled

    def transposed(self, values: Floats) -> Floats:
        """Return W' times coordinates (r, c)."""
        if len(self.core):
            values = values + self.axes.T @ (self.core.T @ (self.axes @ values))
        return values * self.scale[:, None]

    def responses(self, raw: Responses) -> Responses:
        """Return WY."""
        return Responses(self(raw.inside), raw.source, raw.weights / self.noise**0.5)

    def residuals(self, white: Responses) -> Responses:
        """Return V⁻¹Y from WY: what the fitted random effects leave of Y, over θ₀."""
        return Responses(
            self.transposed(white.inside), white.source, white.weights / self.noise**0.5
        )
