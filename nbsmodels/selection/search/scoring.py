"""Fisher scoring: from a model's derivatives to its next variances."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from nbsmodels._types import Bools, Floats
from nbsmodels.selection.search.inversion import shifted_factor

# Below this share of noise, rounding would spoil the inverse of V.
LEAST_NOISE = 1e-8
_RIDGE = 1e-9


class Derivatives(NamedTuple):
    """What scoring needs of a model. The first of its terms is the noise.

    Attributes
    ----------
    terms : list of int
    theta : ndarray of shape (a,)
    observed : ndarray of shape (a,)
        The mean of y'V⁻¹K_aV⁻¹y / s² over the responses.
    information : ndarray of shape (a, a)
        tr(V⁻¹ K_a V⁻¹ K_b).
    """

    terms: list[int]
    theta: Floats
    observed: Floats
    information: Floats

    def step(self) -> tuple[Floats, float]:
        """Return the next θ, and the rise that it promises in one response's log likelihood."""
        theta = self._solve(slice(None))
        slope = self.observed - self.information @ (theta + self.theta) / 2
        return theta, float((theta - self.theta) @ slope) / 2

    def start_for(self, terms: Collection[int]) -> dict[int, float]:
        """Return the shares from which to fit other terms."""
        kept = np.array([True, *(a in terms for a in self.terms[1:])])
        theta, dropped = self.theta * kept, self.theta[~kept].sum()
        if dropped > theta[0]:
            # So much variance is beyond what derivatives foresee, and noise is the safe place.
            theta[0] += dropped
        elif dropped:
            theta[kept] = self._solve(kept)
        return dict(zip(self.terms, theta.tolist(), strict=True))

    def _solve(self, free: Bools | slice) -> Floats:
        information, observed = self.information[free][:, free], self.observed[free]
        # V must stay invertible, so the noise falls by steps.
        least = max(self.theta[0] / 100, LEAST_NOISE)
        theta = _nonnegative_solution(information, observed - information[0] * least)
        theta[0] += least
        return theta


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
