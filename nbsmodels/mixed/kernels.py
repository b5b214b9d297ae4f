"""The terms of the covariance V, equations (2) and (5), and the whitening that V implies."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.responses import Responses

# A term is a covariate group's number, or one of these: I, G and G².
NOISE, SMALL_EFFECTS, FACTORS = -3, -2, -1


class Kernels:
    """The matrices K_a in V = Σ θ_a K_a, as a diagonal part and a part of low rank.

    Parameters
    ----------
    basis : Eigenbasis
    terms : iterable of int
    left_out : iterable of int
        Groups that are taken out of G, equation (5). They enter with a negative weight.

    Attributes
    ----------
    terms : list of int
        The c diagonal ones first.
    diagonals : ndarray of shape (c, r)
    factors : ndarray of shape (w, r)
    loadings : ndarray of shape (len(terms), w)
        K_a is its diagonal plus F' diag(loadings[a]) F.
    """

    def __init__(
        self, basis: Eigenbasis, terms: Iterable[int], left_out: Iterable[int] = ()
    ) -> None:
        self.basis, self.left_out = basis, frozenset(left_out)
        wanted = {NOISE, *terms} - self.left_out
        if len(self.left_out) == len(basis.groups):
            wanted.discard(SMALL_EFFECTS)
        if not basis.has_many_covariates:
            wanted.discard(FACTORS)
        self.terms = sorted(wanted)
        self.groups = [a for a in self.terms if a >= 0]
        self.diagonals = basis.diagonals[[a for a in self.terms if a < 0]]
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

    On the axes W = (I + E'TE) diag(scale), with the orthonormal `axes` E (k, r) and the `core` T.
    Beyond them there is only `noise`. If it `keeps_rows` it is nearly symmetric, so that a row of
    WY is mostly that row of Y.
    """

    scale: Floats
    axes: Floats
    core: Floats
    noise: float
    keeps_rows: bool

    @classmethod
    def of(cls, kernels: Kernels, theta: Floats, keeps_rows: bool = True) -> Whitener:
        """Factor the covariance at θ."""
        diagonal = theta[: len(kernels.diagonals)].dot(kernels.diagonals)
        scale, weights = 1 / np.sqrt(diagonal), theta.dot(kernels.loadings)
        low, weights = kernels.factors[weights != 0], weights[weights != 0]
        low *= np.sqrt(np.abs(weights))[:, None]
        low *= scale
        axes, core = _inverse_root(low, np.sign(weights), theta[0] / diagonal.max(), keeps_rows)
        return cls(scale, axes, core, float(theta[0]), keeps_rows)

    @cached_property
    def stretch(self) -> Floats:
        """S (k, k) such that V⁻¹ = diag(scale) (I + E'SE) diag(scale)."""
        return self.core.T @ self.core + self.core + self.core.T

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


def _inverse_root(
    low: Floats, signs: Floats, floor: float, symmetric: bool
) -> tuple[Floats, Floats]:
    """Return E (k, r) and T such that W = I + E'TE has W'W = (I + U' diag(signs) U)⁻¹.

    No eigenvalue is below `floor`, but for rounding. A triangular T is ten times cheaper than a
    `symmetric` one.
    """
    from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri, dtrtrs

    if not low.size:
        return low, np.empty((0, 0))
    if len(low) >= low.shape[1]:
        axes = np.eye(low.shape[1])
    else:
        # The rows of U are made orthonormal, as far as the pivoted Cholesky of UU' resolves them.
        root, order, rank, _ = dpstrf(low @ low.T)
        axes = dtrtrs(root[:rank, :rank], low[order[:rank] - 1], trans=1)[0]
    inside, identity = low @ axes.T, np.eye(len(axes))
    core = inside.T @ (inside * signs[:, None]) + identity
    if not symmetric and not (triangle := dpotrf(core, lower=True))[1]:
        return axes, dtrtri(triangle[0], lower=True)[0] - identity
    values, turn = np.linalg.eigh(core)
    return axes, (turn / np.sqrt(np.maximum(values, floor))) @ turn.T - identity
