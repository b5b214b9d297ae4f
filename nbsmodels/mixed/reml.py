"""Restricted maximum likelihood for the variance components, equation (3), by Fisher scoring."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from nbsmodels import constants
from nbsmodels._types import Floats
from nbsmodels.mixed.kernels import NOISE, Kernels, Whitener
from nbsmodels.mixed.responses import Responses
from nbsmodels.runtime import stop_if_cancelled

_MOST_HALVINGS = 12
# Two kernels may be equal, as are I and G on orthogonal covariates; this keeps them solvable.
_RIDGES = np.geomspace(1e-9, 1e3, 13).tolist()


class MixedModel:
    """The model at one value of θ. Each response has the covariance s²V, with its own s².

    Attributes
    ----------
    theta : ndarray of shape (a,)
    variances : ndarray of shape (q,)
    log_likelihood : float
    converged : bool
    """

    def __init__(self, kernels: Kernels, responses: Responses, theta: Floats) -> None:
        self.kernels, self.responses, self.theta, self.converged = kernels, responses, theta, True
        self._diagonal, self._low, self._weights = diagonal, low, weights = kernels.parts(theta)
        (width, rank), df = low.shape, kernels.basis.df
        y = responses.inside / np.sqrt(diagonal)[:, None]
        # With B = I + U'CU, `_solved` is UB⁻¹; Woodbury's identity finds it from the smaller side.
        if width < rank:
            inverse, log_det = _inverted(low @ low.T * weights)
            self._solved = inverse @ low
            self._effects = self._solved @ y
            self._resid = y - low.T @ (weights[:, None] * self._effects)
        else:
            inverse, log_det = _inverted(low.T * weights @ low)
            self._solved, self._resid = low @ inverse, inverse @ y
            self._effects = low @ self._resid
        squares = np.square(self._resid).sum(axis=0) + weights @ np.square(self._effects)
        self.variances = np.maximum(squares + responses.outside_squares / theta[0], 1e-300) / df
        log_det += np.log(diagonal).sum() + (df - rank) * np.log(theta[0])
        self.log_likelihood = -0.5 * float(
            len(squares) * log_det + df * np.log(self.variances).sum()
        )

    @property
    def shares(self) -> dict[int, float]:
        """Each term's θ."""
        return dict(zip(self.kernels.terms, self.theta.tolist(), strict=True))

    @cached_property
    def whitener(self) -> Whitener:
        """The inverse root of V."""
        return Whitener.of(self.kernels, self.theta)

    @cached_property
    def information(self) -> Floats:
        """The matrix of tr(V⁻¹K_aV⁻¹K_b)."""
        kernels, low, solved = self.kernels, self._low, self._solved
        ratios, count = kernels.diagonals / self._diagonal, len(kernels.diagonals)
        information = kernels.loadings @ np.square(solved @ low.T) @ kernels.loadings.T
        mixed = ratios @ np.square(solved).T @ kernels.loadings.T
        information[:count] += mixed
        information[:, :count] += mixed.T
        # B⁻¹ = I - U'C(UB⁻¹).
        pulled = solved * self._weights[:, None]
        if 2 * len(low) < low.shape[1]:
            inner = pulled * ratios[:, None] @ low.T
            traces = ratios * (1 - 2 * np.einsum("ij,ij->j", low, pulled)) @ ratios.T
            traces += np.einsum("aij,bji->ab", inner, inner)
        else:
            traces = ratios @ np.square(np.eye(low.shape[1]) - low.T @ pulled) @ ratios.T
        information[:count, :count] += traces
        information[0, 0] += (kernels.basis.df - low.shape[1]) / self.theta[0] ** 2
        return information

    def scoring_step(self) -> tuple[Floats, float]:
        """Return the next θ, and the rise in log likelihood that it promises."""
        kernels, information = self.kernels, self.information
        weights = 1 / (len(self.variances) * self.variances)
        # The mean over the responses of y'V⁻¹K_aV⁻¹y/s².
        observed = kernels.loadings @ (np.square(self._effects) @ weights)
        on_axes = np.square(self._resid) @ weights / self._diagonal
        observed[: len(kernels.diagonals)] += kernels.diagonals @ on_axes
        observed[0] += self.responses.outside_squares @ weights / self.theta[0] ** 2
        # V must stay invertible, so the noise falls by steps.
        least = max(self.theta[0] / 100, constants.LEAST_NOISE)
        theta = _nonnegative_solution(information, observed - information[0] * least)
        theta[0] += least
        slope = observed - information @ (theta + self.theta) / 2
        return theta, len(weights) / 2 * float((theta - self.theta) @ slope)


def fit_mixed_model(
    kernels: Kernels, responses: Responses, start: Mapping[int, float]
) -> MixedModel:
    """Fit θ, which sums to 1, from the shares `start`."""
    stop_if_cancelled()
    theta = np.array([start.get(term, 0.0) for term in kernels.terms])
    # A term that has gone leaves its share to the noise, which is the safe place.
    theta[kernels.terms.index(NOISE)] = max(1 - theta[1:].sum(), constants.LEAST_NOISE)
    model, tolerance = MixedModel(kernels, responses, theta), constants.LIKELIHOOD_TOLERANCE
    for _ in range(constants.MOST_SCORING_STEPS):
        theta, promised = model.scoring_step()
        if promised < tolerance:
            return model
        if (better := _towards(model, theta, min(promised / 4, tolerance))) is model:
            return model
        model = better
    model.converged = False
    return model


def _towards(model: MixedModel, theta: Floats, enough: float) -> MixedModel:
    """Halve the step to `theta` until the log likelihood rises by `enough`, or has peaked.

    A step that barely gains may have leapt over the maximum, and the next would leap back.
    """
    best = model
    for _ in range(_MOST_HALVINGS):
        shares = theta / theta.sum()
        shares[0] = max(shares[0], constants.LEAST_NOISE)
        trial = MixedModel(model.kernels, model.responses, shares)
        if trial.log_likelihood > best.log_likelihood:
            best = trial
        elif best is not model:
            break
        if best.log_likelihood > model.log_likelihood + enough:
            break
        theta = (theta + model.theta) / 2
    return best


def _inverted(matrix: Floats) -> tuple[Floats, float]:
    """Return the inverse of I + `matrix`, and its log determinant."""
    from scipy.linalg.lapack import dgetrf, dgetri

    if not len(matrix):
        return matrix, 0.0
    matrix.flat[:: len(matrix) + 1] += 1
    factors, pivots, _ = dgetrf(matrix.T, overwrite_a=True)
    log_det = float(np.log(np.abs(factors.diagonal())).sum())
    return dgetri(factors, pivots, 64 * len(matrix), overwrite_lu=True)[0].T, log_det


def scaled_root(matrix: Floats) -> tuple[Floats, Floats]:
    """Return L and s such that LL' is diag(s) `matrix` diag(s), with ones on its diagonal."""
    from scipy.linalg.lapack import dpotrf

    scale = np.maximum(matrix.diagonal(), 1e-300) ** -0.5
    scaled = matrix * scale * scale[:, None]
    for ridge in _RIDGES:
        root, failed = dpotrf(scaled + ridge * np.eye(len(scale)), lower=1)
        if not failed:
            return root, scale
    raise np.linalg.LinAlgError("The information of the mixed model is not positive definite.")


def _nonnegative_solution(matrix: Floats, target: Floats) -> Floats:
    """Minimise x'Mx/2 - t'x over x ≥ 0."""
    from scipy.linalg.lapack import dpotrs
    from scipy.optimize import nnls

    root, scale = scaled_root(matrix)
    solution = dpotrs(root, target * scale, lower=1)[0]
    if solution.min() < 0:
        solution = nnls(root.T, solution @ root, maxiter=30 * len(target))[0]
    return solution * scale
