"""A response group on the covariates' axes, and combinations of its responses.

Nothing here is n x n or q x q, so neither many rows nor many responses are dear.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats

# Turns values (m, q) into combinations of their columns.
Mixing = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Source:
    """Columns that span some responses."""

    rows: Floats  # (n, c)
    inside: Floats  # Their coordinates (r, c) on the covariates' axes
    outside: Floats  # A square root (c, c) of the Gram matrix of what the axes leave of them


@dataclass(frozen=True, eq=False)
class Responses:
    """Adjusted responses, parted into what the covariates span and what they do not."""

    inside: Floats  # Coordinates (r, q) on the axes
    source: Source
    weights: Floats  # (c, q) The rest is that of the source times these

    @cached_property
    def outside(self) -> Floats:
        """Coordinates (c, q) of the rest."""
        return self.source.outside @ self.weights

    @cached_property
    def outside_squares(self) -> Floats:
        """Each response's sum of squares in the rest."""
        return np.einsum("ij,ij->j", self.outside, self.outside)

    @property
    def squares(self) -> Floats:
        """Each response's sum of squares."""
        return np.einsum("ij,ij->j", self.inside, self.inside) + self.outside_squares

    def mixed(self, mixing: Mixing) -> Responses:
        """Return combinations of the responses."""
        return Responses(mixing(self.inside), self.source, mixing(self.weights))

    @property
    def stacked(self) -> Floats:
        """All coordinates (r + c, q), which have the responses' own sums of products."""
        return np.vstack([self.inside, self.outside])


def decorrelation(z: Floats, df: float) -> Mixing:
    """Return the inverse root of the covariance of responses with the coordinates z (m, q).

    Their correlations are shrunk as far as they are uncertain (Schäfer and Strimmer, 2005).
    """
    scale = 1 / np.sqrt(np.maximum(np.einsum("ij,ij->j", z, z), 1e-300))
    z, (m, q) = z * scale, z.shape
    if q == 1:
        return lambda y: y * scale
    if q <= m:
        values, axes = np.linalg.eigh(z.T @ z)
    else:
        values, vectors = np.linalg.eigh(z @ z.T)
        values, vectors = values[values > 1e-9], vectors[:, values > 1e-9]
        axes = z.T @ vectors / np.sqrt(values)
    # A correlation r has the variance (1 - r²)²/df; the pairs' mean r² stands for each.
    observed = max(values @ values - q, 1e-300)
    chance = q * (q - 1) * (1 - observed / (q * (q - 1))) ** 2 / df
    shrink = min(max(chance / observed, constants.LEAST_RESPONSE_VARIANCE), 1.0)
    # With about as many responses as rows, whitening the bulk of the spectrum would erase signal.
    floor = shrink + (1 - shrink) * max(q / df - 0.5, 0) * np.median(values[-int(min(q, df)) :])
    stretch = ((1 - shrink) * np.maximum(values, 0) + floor) ** -0.5 - floor**-0.5
    if q <= m:
        matrix = scale[:, None] * (axes * (stretch + floor**-0.5)) @ axes.T
        return lambda y: y @ matrix
    scaled = axes * scale[:, None] * stretch
    return lambda y: y * (scale * floor**-0.5) + y @ scaled @ axes.T
