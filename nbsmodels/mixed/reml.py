"""Restricted maximum likelihood for the variance components, equation (3), by Fisher scoring."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, plain
from nbsmodels.mixed.kernels import NOISE, Kernels, Whitener
from nbsmodels.mixed.responses import Responses
from nbsmodels.runtime.tasks import stop_if_cancelled

_MOST_HALVINGS = 12


class MixedModel:
    """The model at one value of θ. Each response has the covariance s²V, with its own s².

    Attributes
    ----------
    theta : ndarray of shape (a,)
    variances : ndarray of shape (q,)
    log_likelihood : float
    information : ndarray of shape (a, a)
        The matrix of tr(V⁻¹K_aV⁻¹K_b).
    converged : bool
    """

    variances: Floats
    log_likelihood: float
    information: Floats

    def __init__(self, kernels: Kernels, responses: Responses, theta: Floats) -> None:
        from nbsmodels.mixed.likelihood import evaluate

        self.kernels, self.responses, self.theta, self.converged = kernels, responses, theta, True
        terms = kernels.diagonals, kernels.factors, kernels.loadings
        data = plain(responses.inside), responses.outside_squares, kernels.basis.df
        self.log_likelihood, self.variances, self.information, self._observed = evaluate(
            *terms, *data, theta
        )

    @property
    def shares(self) -> dict[int, float]:
        """Each term's θ."""
        return dict(zip(self.kernels.terms, self.theta.tolist(), strict=True))

    @cached_property
    def whitener(self) -> Whitener:
        """The inverse root of V under which rows stay rows."""
        return Whitener.of(self.kernels, self.theta)

    @cached_property
    def triangular_whitener(self) -> Whitener:
        """A cheaper inverse root, which gives the same sums of products."""
        return Whitener.of(self.kernels, self.theta, keeps_rows=False)

    def scoring_step(self) -> tuple[Floats, float]:
        """Return the next θ, and the rise in log likelihood that it promises."""
        from nbsmodels.solvers.quadratic import nonnegative_minimum

        information, observed = self.information, self._observed
        # V must stay invertible, so the noise falls by steps.
        least = max(self.theta[0] / 100, constants.LEAST_NOISE)
        theta = nonnegative_minimum(information, observed - information[0] * least, self.theta)
        theta[0] += least
        slope = observed - information.dot(theta + self.theta) / 2
        return theta, len(self.variances) / 2 * float(slope.dot(theta - self.theta))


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
