"""The covariance of one response group: noise, a background, and groups as random effects.

Each response has covariance s²V, with its own s² and a shared V = Σ θ_a K_a. The θ are fitted by
restricted maximum likelihood, with Fisher scoring.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.selection.search.responses import Responses
from nbsmodels.selection.search.space import Space

# A term is a covariate group's number, or one of these: noise, small effects everywhere, and
# hidden factors along the covariates' leading axes.
NOISE, SMALL_EFFECTS, FACTORS = -3, -2, -1

_TOLERANCE = 0.02  # in log likelihood
_MOST_STEPS, _MOST_HALVINGS = 200, 12
# Below this share of noise, rounding would spoil the inverse of V.
_LEAST_NOISE = 1e-8


class Kernels:
    """The matrices K_a of some terms: diagonal ones first, then FF' for each group."""

    def __init__(self, space: Space, terms: Iterable[int]) -> None:
        self.space, self.terms = space, sorted({NOISE, *terms})
        rank = len(space.variances)
        self.diagonals = np.array(
            [np.ones(rank) if a == NOISE else space.spectra[a] for a in self.terms if a < 0]
        )
        factors = [space.factor(a) for a in self.terms if a >= 0]
        self.widths = np.array([factor.shape[1] for factor in factors], dtype=np.intp)
        self.factors = np.hstack([np.empty((rank, 0)), *factors])
        self._membership = np.repeat(np.eye(len(factors)), self.widths, axis=1)

    def by_group(self, values: Floats) -> Floats:
        """Add up rows that belong to the columns of `factors`."""
        return self._membership @ values

    def parts(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return d and B such that V = d^½ (I + BB') d^½."""
        count = len(self.diagonals)
        diagonal, weights = theta[:count] @ self.diagonals, np.repeat(theta[count:], self.widths)
        used = np.flatnonzero(weights)
        low = self.factors.take(used, axis=1)
        low *= np.sqrt(weights[used])
        low *= diagonal[:, None] ** -0.5
        return diagonal, low


class MixedModel:
    """The model at one value of θ, which sums to 1."""

    def __init__(self, kernels: Kernels, responses: Responses, theta: Floats) -> None:
        from scipy.linalg.lapack import dpotrf, dtrtri

        self.kernels, self.responses, self.theta = kernels, responses, theta
        diagonal, low = kernels.parts(theta)
        rank, width = low.shape
        # V⁻¹ = diag(_base) + _sign HH', by Woodbury's identity while B is the narrower side.
        narrow = width < rank
        inner = low.T @ low if narrow else low @ low.T
        inner.flat[:: len(inner) + 1] += 1
        root = dpotrf(inner, lower=1)[0] if width else inner
        inverse = dtrtri(root, lower=1)[0].T if width else inner
        self._half = (low @ inverse if narrow else inverse) / np.sqrt(diagonal)[:, None]
        self._base, self._sign = (1 / diagonal, -1.0) if narrow else (np.zeros(rank), 1.0)

        df = kernels.space.df
        self._solved = self.solve(responses.inside)
        squares = np.einsum("ij,ij->j", responses.inside, self._solved)
        self.variances = (squares + responses.outside_squares / theta[0]) / df
        log_det = np.log(diagonal).sum() + 2 * np.log(root.diagonal()).sum()
        log_det += (df - rank) * np.log(theta[0])
        self.log_likelihood = -0.5 * float(
            len(squares) * log_det + df * np.log(self.variances).sum()
        )

    @property
    def shares(self) -> dict[int, float]:
        """Each term's share of the variance."""
        return dict(zip(self.kernels.terms, self.theta.tolist(), strict=True))

    def solve(self, values: Floats) -> Floats:
        """Return V⁻¹ times coordinates (r, c)."""
        return self._base[:, None] * values + self._half @ (self._sign * (self._half.T @ values))

    @cached_property
    def _turned_factors(self) -> Floats:
        return self._half.T @ self.kernels.factors

    @cached_property
    def solved_factors(self) -> Floats:
        """V⁻¹ times the groups' factors."""
        solved = self._half @ self._turned_factors
        return solved if self._sign > 0 else self._base[:, None] * self.kernels.factors - solved

    @cached_property
    def information(self) -> Floats:
        """The matrix of tr(V⁻¹ K_a V⁻¹ K_b)."""
        kernels, half, count = self.kernels, self._half, len(self.kernels.diagonals)
        diagonals, solved = kernels.diagonals, self.solved_factors
        information = np.empty((len(self.theta),) * 2)
        own = self._base * (self._base + 2 * self._sign * np.einsum("ij,ij->i", half, half))
        information[:count, :count] = (diagonals * own) @ diagonals.T + _crossed(half, diagonals)
        information[0, 0] += (kernels.space.df - len(half)) / self.theta[0] ** 2
        information[count:, :count] = kernels.by_group((diagonals @ solved**2).T)
        information[:count, count:] = information[count:, :count].T
        turned = self._turned_factors
        between = turned.T @ turned if self._sign > 0 else kernels.factors.T @ solved
        between *= between
        information[count:, count:] = kernels.by_group(kernels.by_group(between).T)
        return information

    @cached_property
    def strengths(self) -> dict[int, float]:
        """The log likelihood that each group adds, while the other θ stay as they are."""
        kernels, strengths, first = self.kernels, {}, 0
        solved, count = self.solved_factors, len(kernels.diagonals)
        scores = kernels.factors.T @ self._solved / np.sqrt(self.variances)
        for k, theta, width in zip(
            kernels.terms[count:], self.theta[count:], kernels.widths, strict=True
        ):
            own, first = slice(first, first + width), first + width
            values, vectors = np.linalg.eigh(kernels.factors[:, own].T @ solved[:, own])
            left = np.maximum(1 - theta * values, 1e-12)
            explained = theta * np.square(vectors.T @ scores[own]).sum(axis=1) / left
            strengths[k] = float(explained.sum() + scores.shape[1] * np.log(left).sum()) / 2
        return strengths

    def scoring_step(self) -> tuple[Floats, float]:
        """Return the next θ, and the rise in log likelihood that it promises."""
        kernels, weights = self.kernels, 1 / (self.variances * len(self.variances))
        observed = np.concatenate(
            [
                kernels.diagonals @ (self._solved**2 @ weights),
                kernels.by_group(np.square(kernels.factors.T @ self._solved) @ weights),
            ]
        )
        observed[0] += self.responses.outside_squares @ weights / self.theta[0] ** 2
        # V must stay invertible, so the noise falls by steps.
        least = np.zeros(len(observed))
        least[0] = max(self.theta[0] / 100, _LEAST_NOISE)
        information = self.information
        theta = least + _nonnegative_solution(information, observed - information @ least)
        step = theta - self.theta
        slope = observed - information @ self.theta
        return theta, len(weights) / 2 * float(step @ (slope - information @ step / 2))


def _crossed(half: Floats, diagonals: Floats) -> Floats:
    """Return tr(HH' D_a HH' D_b) for each pair of diagonals, through the smaller product."""
    if len(half) < len(diagonals) * half.shape[1]:
        return diagonals @ np.square(half @ half.T) @ diagonals.T
    # A matrix times its own transpose costs half as much as another product.
    weighted = (half * root[:, None] for root in np.sqrt(diagonals))
    inner = np.array([(part.T @ part).ravel() for part in weighted])
    return inner @ inner.T


def fit_mixed_model(
    space: Space, responses: Responses, terms: Iterable[int], start: Mapping[int, float]
) -> tuple[MixedModel, bool]:
    """Fit the variances of `terms` and the noise from the shares `start`; say if they converged."""
    kernels = Kernels(space, terms)
    theta = np.array([start.get(term, 0.0) for term in kernels.terms])
    theta[0] = max(theta[0], _LEAST_NOISE)
    model = MixedModel(kernels, responses, theta / theta.sum())
    for _ in range(_MOST_STEPS):
        theta, promised = model.scoring_step()
        if promised < _TOLERANCE:
            return model, True
        if (better := _towards(model, theta, min(promised / 4, _TOLERANCE))) is model:
            return model, True
        model = better
    return model, False


def _towards(model: MixedModel, theta: Floats, enough: float) -> MixedModel:
    """Halve the step to `theta` until the log likelihood rises by `enough`, or has peaked.

    A step that barely gains may have leapt over the maximum, and the next would leap back.
    """
    best = model
    for _ in range(_MOST_HALVINGS):
        trial = MixedModel(model.kernels, model.responses, theta / theta.sum())
        if trial.log_likelihood > best.log_likelihood:
            best = trial
        elif best is not model:
            break
        if best.log_likelihood > model.log_likelihood + enough:
            break
        theta = (theta + model.theta) / 2
    return best


def _nonnegative_solution(matrix: Floats, target: Floats) -> Floats:
    """Minimise x'Mx/2 - t'x over x ≥ 0."""
    from scipy.optimize import nnls

    scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    # Two kernels may be equal, as are noise and small effects on orthogonal covariates.
    root = np.sqrt(np.maximum(values, 1e-9))
    rotated = vectors.T @ (target * scale) / root
    solution = vectors @ (rotated / root)
    if solution.min() < 0:
        solution = nnls(vectors.T * root[:, None], rotated, maxiter=30 * len(target))[0]
    return solution * scale


@dataclass(frozen=True, eq=False)
class Whitener:
    """W with W'W = V⁻¹. It is nearly symmetric, so that rows stay rows.

    W = (I + E diag(shrink) E') diag(scale).
    """

    scale: Floats
    axes: Floats
    shrink: Floats

    @classmethod
    def of(cls, model: MixedModel) -> Whitener:
        """Factor the model's covariance."""
        diagonal, low = model.kernels.parts(model.theta)
        narrow = low.shape[1] < len(low)
        values, vectors = np.linalg.eigh(low.T @ low if narrow else low @ low.T)
        root = np.sqrt(1 + np.maximum(values, 0))
        if narrow:
            return cls(diagonal**-0.5, low @ vectors, -1 / (root * (1 + root)))
        return cls(diagonal**-0.5, vectors, 1 / root - 1)

    def __call__(self, values: Floats) -> Floats:
        """Return W times coordinates (r, c)."""
        scaled = values * self.scale[:, None]
        if len(self.shrink):
            scaled += self.axes @ (self.shrink[:, None] * (self.axes.T @ scaled))
        return scaled

    def transposed(self, values: Floats) -> Floats:
        """Return W' times coordinates (r, c)."""
        turned = values + self.axes @ (self.shrink[:, None] * (self.axes.T @ values))
        return turned * self.scale[:, None]
