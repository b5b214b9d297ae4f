"""The background of equation (2), with variances for each response.

A response has the covariance s²(I + ratio K), where K is G, G² or their mean, with a mean variance
of 1. All are diagonal in the eigenbasis, so the likelihood (3) of a whole grid is one product. The
candidates are then averaged, with that likelihood as weight.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Floats

RATIOS = np.geomspace(1e-3, 1e9, 37)
# The prior that the responses share counts as this many responses before it is learnt.
_PRIOR_RESPONSES, _PRIOR_STEPS = 2, 3
_TINY = 1e-200


class OnAxes(NamedTuple):
    """Responses as their coordinates `inside` (r, q), and the sums of squares `outside` (q,)."""

    inside: Floats
    outside: Floats

    @classmethod
    def of(cls, y: Floats, inside: Floats) -> OnAxes:
        """Complete the coordinates of `y` (n, q) with what they leave out."""
        outside = np.einsum("ij,ij->j", y, y) - np.einsum("ij,ij->j", inside, inside)
        return cls(inside, np.maximum(outside, 0.0))


@dataclass(frozen=True, eq=False)
class BackgroundFit:
    """The posterior over c candidates, for each response."""

    signal: Floats  # (c, r) The signal's variance along each axis, over the noise's
    loglik: Floats  # (c, q), as are the next
    posterior: Floats
    noise: Floats  # The noise's variance under each candidate

    @cached_property
    def fitted(self) -> Floats:
        """The share (r, q) of each coordinate that is fitted."""
        return (self.signal / (1 + self.signal)).T @ self.posterior


def fit_background(values: Floats, df: int, y: OnAxes, factors: bool = False) -> BackgroundFit:
    """Weigh every ratio in `RATIOS`. G has the eigenvalues `values`, and `factors` admits G²."""
    relative = values / values.max(initial=_TINY)
    small, hidden = (shape * df / (shape.sum() or 1) for shape in (relative, relative**2))
    kernels = (small, (small + hidden) / 2, hidden) if factors else (small,)
    signal = np.vstack([np.outer(RATIOS, kernel) for kernel in kernels])
    squares = (1 / (1 + signal)) @ y.inside**2 + y.outside + _TINY
    loglik = -(np.log1p(signal).sum(axis=1)[:, None] + df * np.log(squares)) / 2
    likelihood = np.exp(loglik - loglik.max(axis=0))

    # Jeffreys' prior for the signal's share of the variance.
    start = np.tile(np.sqrt(RATIOS) / (1 + RATIOS), len(kernels))
    prior = start = start / start.sum()
    for _ in range(_PRIOR_STEPS + 1):
        posterior = likelihood * prior[:, None]
        posterior /= posterior.sum(axis=0)
        prior = posterior.sum(axis=1) + _PRIOR_RESPONSES * start
    return BackgroundFit(signal, loglik, posterior, squares / df)
