"""The covariance of one response group: noise, a background, and groups as random effects.

Each response has covariance s²V, with its own s² and a shared V = Σ θ_a K_a. The θ are fitted by
restricted maximum likelihood, with Fisher scoring.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.selection.search.inversion import Inverted, inverse_factor, invert, shifted_factor
from nbsmodels.selection.search.responses import Responses
from nbsmodels.selection.search.space import Space

# A term is a covariate group's number, or one of these: noise, small effects everywhere, and
# hidden factors along the covariates' leading axes.
NOISE, SMALL_EFFECTS, FACTORS = -3, -2, -1

_TOLERANCE = 0.02  # in log likelihood
_MOST_STEPS, _MOST_HALVINGS = 200, 12
# Below this share of noise, rounding would spoil the inverse of V.
_LEAST_NOISE = 1e-8
# A group at θ = 0 stays in V with this variance, so that its derivatives come with the others'.
_NO_VARIANCE = 1e-60
_RIDGE = 1e-9


class Kernels:
    """The matrices K_a of some terms: diagonal ones first, then F'F for each group."""

    def __init__(self, space: Space, terms: Iterable[int]) -> None:
        self.space, self.terms = space, sorted({NOISE, *terms})
        self.diagonals = space.diagonals[[a for a in self.terms if a < 0]]
        self.groups = self.terms[len(self.diagonals) :]
        factors = [space.factor(k).T for k in self.groups]
        self.widths = np.array([len(factor) for factor in factors], dtype=np.intp)
        edges = [0, *accumulate(map(len, factors))]
        self.places = [slice(*pair) for pair in pairwise(edges)]
        self.factors = np.empty((edges[-1], len(space.variances)))
        if factors:
            np.concatenate(factors, out=self.factors)
        # Adds up values that belong to the rows of `factors`.
        self.by_group = np.eye(len(factors)).repeat(self.widths, axis=1)

    def parts(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return d and B such that V = d^½ (I + BB') d^½."""
        count = len(self.diagonals)
        diagonal, weights = theta[:count] @ self.diagonals, theta[count:].repeat(self.widths)
        used = weights > 0
        low = self.factors[used]
        low *= np.sqrt(weights[used, None])
        low *= diagonal**-0.5
        return diagonal, low.T


class MixedModel:
    """The model at one value of θ, which sums to 1.

    Attributes
    ----------
    variances : ndarray of shape (q,)
    log_likelihood : float
    information : ndarray of shape (a, a)
        tr(V⁻¹ K_a V⁻¹ K_b).
    """

    def __init__(self, kernels: Kernels, responses: Responses, theta: Floats) -> None:
        self.kernels, self.responses, self.theta = kernels, responses, theta
        count, df, noise = len(kernels.diagonals), kernels.space.df, float(theta[0])
        diagonal = theta[:count] @ kernels.diagonals
        scale, ratios = 1 / np.sqrt(diagonal), kernels.diagonals / diagonal
        shares = np.maximum(theta[count:], _NO_VARIANCE)
        low = kernels.factors * scale
        low *= np.sqrt(shares).repeat(kernels.widths)[:, None]
        inverted = invert(low, responses.transposed * scale, ratios)
        self._own = [inverted.between[part, part].copy() for part in kernels.places]
        self._effects = inverted.effects

        solved, effects = np.square(inverted.solved), np.square(inverted.effects)
        # Beyond the covariates' axes there is only noise.
        outside, beyond = responses.outside_squares / noise, df - len(diagonal)
        self.variances = (solved.sum(axis=1) + effects.sum(axis=1) + outside) / df
        log_det = np.log(diagonal).sum() + inverted.log_det + beyond * np.log(noise)
        q = len(outside)
        self.log_likelihood = -0.5 * float(q * log_det + df * np.log(self.variances).sum())

        weights, by_group = 1 / (q * self.variances), kernels.by_group / shares[:, None]
        observed = ratios @ (weights @ solved), by_group @ (weights @ effects)
        self._observed = np.concatenate(observed)
        self._observed[0] += outside @ weights / noise
        self.information = _information(inverted, by_group)
        self.information[0, 0] += beyond / noise**2

    @property
    def shares(self) -> dict[int, float]:
        """Each term's share of the variance."""
        return dict(zip(self.kernels.terms, self.theta.tolist(), strict=True))

    def lengths(self) -> Floats:
        """Return the length in V⁻¹ of each row of the groups' factors."""
        widths, count = self.kernels.widths, len(self.kernels.diagonals)
        squares = np.concatenate([own.diagonal() for own in self._own])
        squares /= np.maximum(self.theta[count:], _NO_VARIANCE).repeat(widths)
        # V has trace df, so only rounding can go below this.
        return np.sqrt(np.maximum(squares, 1 / widths.max()))

    @cached_property
    def strengths(self) -> dict[int, float]:
        """The log likelihood that each group adds, while the other θ stay as they are."""
        kernels, shares = self.kernels, self.shares
        strengths = dict.fromkeys(kernels.groups, 0.0)
        scores = self._effects.T / np.sqrt(self.variances)
        for k, place, own in zip(kernels.groups, kernels.places, self._own, strict=True):
            if shares[k]:
                root, log_det = inverse_factor(-own)
                turned = root @ scores[place]
                strengths[k] = float(np.vdot(turned, turned) + scores.shape[1] * log_det) / 2
        return strengths

    def scoring_step(self) -> tuple[Floats, float]:
        """Return the next θ, and the rise in log likelihood that it promises."""
        information, observed = self.information, self._observed
        # V must stay invertible, so the noise falls by steps.
        least = max(self.theta[0] / 100, _LEAST_NOISE)
        theta = _nonnegative_solution(information, observed - information[0] * least)
        theta[0] += least
        slope = observed - information @ (theta + self.theta) / 2
        return theta, len(self.variances) / 2 * float((theta - self.theta) @ slope)


def _information(inverted: Inverted, by_group: Floats) -> Floats:
    """Gather the information along the axes; `by_group` also divides by the groups' θ."""
    if not len(by_group):
        return inverted.traces
    count = len(inverted.traces)
    information = np.empty((count + len(by_group),) * 2)
    information[:count, :count] = inverted.traces
    information[count:, :count] = by_group @ inverted.spread.T
    information[:count, count:] = information[count:, :count].T
    squares = np.square(inverted.between, out=inverted.between)
    information[count:, count:] = by_group @ squares @ by_group.T
    return information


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
    from scipy.linalg.lapack import dpotrs
    from scipy.optimize import nnls

    scale = np.maximum(matrix.diagonal(), 1e-300) ** -0.5
    # Two kernels may be equal, as are noise and small effects on orthogonal covariates.
    root = shifted_factor(matrix * scale * scale[:, None], _RIDGE)
    solution = dpotrs(root, target * scale, lower=1)[0]
    if solution.min() < 0:
        solution = nnls(root.T, solution @ root, maxiter=30 * len(target))[0]
    return solution * scale


@dataclass(frozen=True, eq=False)
class Whitener:
    """W with W'W = V⁻¹. It is nearly symmetric, so that rows stay rows.

    W = (I + E diag(shrink) E') diag(scale). The groups' part of WVW' is E diag(lost) E', and
    W'W = diag(scale) (I - E diag(lost) E') diag(scale).
    """

    scale: Floats
    axes: Floats
    shrink: Floats
    lost: Floats

    @classmethod
    def of(cls, model: MixedModel) -> Whitener:
        """Factor the model's covariance."""
        diagonal, low = model.kernels.parts(model.theta)
        scale, (rank, width) = diagonal**-0.5, low.shape
        if not width:
            return cls(scale, low, scale[:0], scale[:0])
        values, vectors = np.linalg.eigh(low.T @ low if width < rank else low @ low.T)
        values = np.maximum(values, 0)
        root = np.sqrt(1 + values)
        if width < rank:
            return cls(scale, low @ vectors, -1 / (root * (1 + root)), 1 / (1 + values))
        return cls(scale, vectors, 1 / root - 1, values / (1 + values))

    @property
    def lost_factor(self) -> Floats:
        """E diag(lost)^½."""
        return self.axes * np.sqrt(self.lost)

    def __call__(self, values: Floats) -> Floats:
        """Return W times coordinates (r, c)."""
        scaled = values * self.scale[:, None]
        if len(self.shrink):
            scaled += self.axes @ (self.shrink[:, None] * (self.axes.T @ scaled))
        return scaled

    def transposed(self, values: Floats) -> Floats:
        """Return W' times coordinates (r, c)."""
        if len(self.shrink):
            values = values + self.axes @ (self.shrink[:, None] * (self.axes.T @ values))
        return values * self.scale[:, None]
