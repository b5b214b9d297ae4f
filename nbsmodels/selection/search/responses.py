"""A response group on the covariates' axes, and combinations of its responses.

Nothing here is n x n or q x q, so neither many rows nor many responses are dear.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels._types import Floats

# Turns values (m, q) into combinations of their columns.
Mixing = Callable[[Floats], Floats]

# No combination of the responses is magnified beyond what this variance implies.
_LEAST_VARIANCE = 0.02
_MOST_BULKS = 3


@dataclass(frozen=True, eq=False)
class Source:
    """Columns (n, c) that span some responses.

    Attributes
    ----------
    rows : ndarray of shape (n, c)
    inside : ndarray of shape (r, c)
        Their coordinates on the covariates' axes.
    outside : ndarray of shape (c, c)
        A square root of the Gram matrix of what the axes leave of them.
    """

    rows: Floats
    inside: Floats
    outside: Floats


@dataclass(frozen=True, eq=False)
class Responses:
    """Adjusted responses, parted into what the covariates span and what they do not.

    Attributes
    ----------
    inside : ndarray of shape (r, q)
        Coordinates on the axes.
    source : Source
    weights : ndarray of shape (c, q)
        The rest is that of the source times these.
    """

    inside: Floats
    source: Source
    weights: Floats

    @cached_property
    def transposed(self) -> Floats:
        """The coordinates with a row (q, r) for each response."""
        return np.ascontiguousarray(self.inside.T)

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

    def combined(self, weights: Floats) -> Responses:
        """Return the one combination with these weights (q,)."""
        return self.mixed(lambda values: values @ weights[:, None])


def unmixed(values: Floats) -> Floats:
    """Leave each response as it is."""
    return values


def decorrelate(z: Floats, df: int) -> tuple[Mixing, Floats]:
    """Return the inverse root of the correlations of z (n, q), and their leading axis (q,).

    The correlations are shrunk as far as they are uncertain (Schäfer and Strimmer, 2005).
    """
    (n, q), squares = z.shape, np.square(z)
    if q <= n:
        values, axes = np.linalg.eigh(z.T @ z / df)
    else:
        values, vectors = np.linalg.eigh(z @ z.T / df)
        values, vectors = values[values > 1e-9], vectors[:, values > 1e-9]
        axes = z.T @ vectors / np.sqrt(values * df)
    observed = values @ values - q
    fourth = np.square(squares.sum(axis=1)).sum() - np.vdot(squares, squares)
    chance = fourth / df**2 - observed / df
    shrink = min(max(chance / max(observed, 1e-300), _LEAST_VARIANCE), 1.0)
    # With about as many responses as rows, whitening the bulk of the spectrum would erase signal.
    bulks = min(q / df - 0.5, _MOST_BULKS)
    floor = shrink + ((1 - shrink) * bulks * np.median(values) if bulks > 0 else 0.0)
    stretch = ((1 - shrink) * np.maximum(values, 0) + floor) ** -0.5 - floor**-0.5
    if q <= n:
        matrix = (axes * (stretch + floor**-0.5)) @ axes.T
        return lambda y: y @ matrix, axes[:, -1]
    return lambda y: y * floor**-0.5 + (y @ axes * stretch) @ axes.T, axes[:, -1]
