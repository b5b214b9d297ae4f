"""Restricted maximum likelihood for the variance components, equation (3), by Fisher scoring."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats
from nbsmodels.mixed.kernels import Kernels, Term, Whitener
from nbsmodels.mixed.likelihood import Likelihood, evaluate
from nbsmodels.mixed.responses import Responses
from nbsmodels.runtime.tasks import stop_if_cancelled
from nbsmodels.solvers.quadratic import minimum

_MOST_HALVINGS = 12


@dataclass(eq=False)
class MixedModel:
    """The model at one value of θ. Each response has the covariance s²V, with its own s²."""

    kernels: Kernels
    responses: Responses
    theta: Floats
    converged: bool = True

    @cached_property
    def _likelihood(self) -> Likelihood:
        return evaluate(self.kernels, self.responses, self.theta)

    @property
    def log_likelihood(self) -> float:
        """Equation (3)."""
        return self._likelihood.value

    @property
    def variances(self) -> Floats:
        """Each response's s²."""
        return self._likelihood.variances

    @property
    def information(self) -> Floats:
        """The matrix of tr(V⁻¹K_aV⁻¹K_b)."""
        return self._likelihood.information

    @cached_property
    def shares(self) -> dict[Term, float]:
        """Each term's θ."""
        return dict(zip(self.kernels.terms, self.theta.tolist(), strict=True))

    @cached_property
    def whitener(self) -> Whitener:
        """The inverse root of V under which rows stay rows."""
        return replace(self.triangular_whitener, keeps_rows=True)

    @cached_property
    def triangular_whitener(self) -> Whitener:
        """A cheaper inverse root, which gives the same sums of products."""
        return Whitener.of(self.kernels, self.theta, keeps_rows=False)

    @property
    def precision(self) -> float:
        """The trace of V⁻¹."""
        basis = self.kernels.basis
        return self.triangular_whitener.trace + (basis.df - basis.rank) / float(self.theta[0])

    def scoring_step(self) -> tuple[Floats, float]:
        """Return the next θ, and the rise in log likelihood that it promises."""
        information, observed = self._likelihood[2:]
        # V must stay invertible, so the noise falls by steps.
        least = max(self.theta[0] / 100, constants.LEAST_NOISE)
        theta = minimum(information, observed - information[0] * least, nonnegative=True)
        theta[0] += least
        slope = observed - information.dot(theta + self.theta) / 2
        return theta, len(self.variances) / 2 * float(slope.dot(theta - self.theta))


def fit_mixed_model(
    kernels: Kernels, responses: Responses, start: Mapping[Term, float]
) -> MixedModel:
    """Fit θ, which sums to 1, from the shares `start`."""
    stop_if_cancelled()
    theta = np.array([start.get(term, 0.0) for term in kernels.terms])
    # A term that has gone leaves its share to the noise, which is the safe place.
    theta[0] = max(1 - theta[1:].sum(), constants.LEAST_NOISE)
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
