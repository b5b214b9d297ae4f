"""Ridge regression as a mixed model: penalties are weighed by their restricted likelihood.

A response has covariance s²(I + ratio K), where K is diagonal in a `Spectrum` and has mean
variance 1. So `ratio` is the variance of the signal over that of the noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.solvers.spectrum import Responses, Spectrum, principal_axes

RATIOS = np.geomspace(1e-3, 1e9, 37)
# The prior that the responses share counts as this many responses before it is learnt.
_PRIOR_RESPONSES, _PRIOR_STEPS = 2, 3
_TINY = 1e-200


@dataclass(frozen=True, eq=False)
class RidgeFit:
    """The posterior over candidate models, for each response.

    Attributes
    ----------
    signal : ndarray of shape (c, m)
        Each candidate's signal variance along each axis, over the noise variance.
    loglik, posterior, noise : ndarray of shape (c, q)
        Each candidate's log-likelihood and probability, and the noise variance under it.
    """

    signal: Floats
    loglik: Floats
    posterior: Floats
    noise: Floats

    @cached_property
    def fitted(self) -> Floats:
        """The share (m, q) of each coordinate that is fitted."""
        return (self.signal / (1 + self.signal)).T @ self.posterior


def candidate_signals(values: Floats, df: int, powers: tuple[float, ...]) -> Floats:
    """Return the `signal` (c, m) of the candidates that `fit_ridge` weighs."""
    shapes = [(values / values.max(initial=_TINY)) ** power for power in powers]
    return np.vstack([np.outer(RATIOS, shape * df / (shape.sum() or 1)) for shape in shapes])


def fit_ridge(
    values: Floats, df: int, y: Responses, powers: tuple[float, ...] = (1.0,)
) -> RidgeFit:
    """Weigh every ratio in `RATIOS`, with the eigenvalues of K raised to each of `powers`.

    A power above 1 puts the signal along the leading axes, as hidden factors do.
    """
    signal = candidate_signals(values, df, powers)
    squares = (1 / (1 + signal)) @ y.inside**2 + y.outside + _TINY
    loglik = -(np.log1p(signal).sum(axis=1)[:, None] + df * np.log(squares)) / 2
    likelihood = np.exp(loglik - loglik.max(axis=0))

    # Jeffreys' prior for the signal's share of the variance.
    start = np.tile(np.sqrt(RATIOS) / (1 + RATIOS), len(powers))
    prior = start = start / start.sum()
    for _ in range(_PRIOR_STEPS + 1):
        posterior = likelihood * prior[:, None]
        posterior /= posterior.sum(axis=0)
        prior = posterior.sum(axis=1) + _PRIOR_RESPONSES * start
    return RidgeFit(signal, loglik, posterior, squares / df)


@dataclass(frozen=True, eq=False)
class BlockFit:
    """Some columns as a random effect, with the most likely variance for each response.

    Attributes
    ----------
    basis : ndarray of shape (m, k)
        The orthonormal axes of the columns.
    along, fitted : ndarray of shape (k, q)
        The responses' coordinates on them, and the share of each that is fitted.
    ratio, squares, loglik : ndarray of shape (q,)
        `squares` is y'V⁻¹y.
    """

    basis: Floats
    along: Floats
    fitted: Floats
    ratio: Floats
    squares: Floats
    loglik: Floats


def fit_block(columns: Floats, y: Responses, df: int) -> BlockFit:
    """Fit the covariance s²(I + ratio CC'), for `columns` C (m, p)."""
    if columns.shape[1] < len(columns):
        values, vectors = principal_axes(columns.T @ columns)
        basis: Floats = columns @ (vectors / np.sqrt(values))
    else:
        values, basis = principal_axes(columns @ columns.T)
    along = basis.T @ y.inside
    beyond = np.square(y.inside - basis @ along).sum(axis=0) + y.outside + _TINY
    ratios = np.r_[0.0, RATIOS] * df / (values.sum() or 1)
    signal = np.outer(ratios, values)
    squares = (1 / (1 + signal)) @ along**2 + beyond
    loglik = -(np.log1p(signal).sum(axis=1)[:, None] + df * np.log(squares)) / 2
    best = loglik.argmax(axis=0), np.arange(len(beyond))
    chosen = signal[best[0]].T
    fitted = chosen / (1 + chosen)
    return BlockFit(basis, along, fitted, ratios[best[0]], squares[best], loglik[best])


def fit_block_on_ridge(spectrum: Spectrum, columns: Floats, y: Responses) -> tuple[float, Floats]:
    """Fit s²(I + ratio K + τCC'), with one ratio for all the responses and a τ for each.

    Returns the ratio and the block's fitted values (m, q). The block is left out unless it pays
    the price that BIC sets on its τ: where it only stands in for K, the ratio would be too low.
    """
    alone = fit_ridge(spectrum.values, spectrum.df, y).loglik
    ratio, fitted = RATIOS[alone.mean(axis=1).argmax()], np.zeros_like(y.inside)
    best, last = alone.max(axis=0).mean() + np.log(spectrum.df) / 2, -np.inf
    # The block can only take signal from K, so the search runs downwards.
    for lower in RATIOS[ratio >= RATIOS][::-2] if columns.size else ():
        signal = lower * spectrum.unit * spectrum.values
        root = (1 + signal[:, None]) ** -0.5
        white = Responses(root * y.inside, y.outside)
        block = fit_block(root * columns, white, spectrum.df)
        loglik = block.loglik.mean() - np.log1p(signal).sum() / 2
        if loglik < last:
            break
        if (last := loglik) > best:
            ratio, fitted = lower, block.basis @ (block.fitted * block.along) / root
    return float(ratio), fitted
