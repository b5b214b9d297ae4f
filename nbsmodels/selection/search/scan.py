"""Many groups against one model at once, as if the errors were Gaussian and θ were known.

These p-values say which groups deserve a model of their own. The others keep them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nbsmodels import constants
from nbsmodels._types import Floats, Ints
from nbsmodels.mixed.kernels import SMALL_EFFECTS
from nbsmodels.runtime import stop_if_cancelled
from nbsmodels.selection.search.models import Fit
from nbsmodels.selection.search.statistic import Whitened, direction_weights

WHOLE, COVARIATE, RESPONSE, COEFFICIENT = range(4)
_STACK_ENTRIES = 200_000


def part_weights(n_covariates: Ints, n_responses: int) -> Floats:
    """Return the weights (4, K) in (12) of a block's parts, each over the number of such parts.

    A part that repeats another hands its weight on.
    """
    whole, covariate, response, coefficient = constants.PART_WEIGHTS
    p, q = np.maximum(n_covariates, 1), n_responses
    if q == 1:
        wide = (1 - whole) * (p > 1)
        return np.array([1 - wide, 0 * p, 0 * p, wide / p])
    one = np.array([whole, 0, (1 - whole) / q, 0])[:, None]
    several = np.array([whole + 0 * p, covariate / p, response / q + 0 * p, coefficient / (p * q)])
    return np.where(p > 1, several, one)


@dataclass(frozen=True, eq=False)
class Scan:
    """The outcome for all K groups. Evidence is -log p, and 0 for a group that was not scanned.

    Attributes
    ----------
    evidence : ndarray
        That the block is not zero, given the other terms.
    z : ndarray
        The whole block's, in null standard deviations.
    excess : ndarray
        The evidence that the whole block is larger than the model has it.
    outlier : ndarray
        The largest squared z of one coefficient.
    """

    evidence: Floats
    z: Floats
    excess: Floats
    outlier: Floats


def scan(fit: Fit, groups: Ints) -> Scan:
    """Test `groups`, each taken out of the fitted V by equation (5)."""
    from scipy.special import logsumexp

    single, singular = fit.singly, fit.models.problem.singular
    basis, model, q = single.basis, single.model, single.count
    joint = Whitened(model, fit.cleaned.mixed(fit.mixing))
    z = np.hstack([w.responses.inside / np.sqrt(w.variances) for w in (single, joint)])
    independent = min(q**2 / max(np.vdot(joint.gram, joint.gram) - q**2 / basis.df, 1e-300), q)
    shares = model.shares
    theta = shares.get(SMALL_EFFECTS, 0.0) * basis.sizes / basis.sizes.sum()
    theta[model.kernels.groups] += [shares[k] for k in model.kernels.groups]

    # The four parts, and the whole block again as the model has it.
    ratios, df = np.zeros((5, len(theta))), np.ones((5, len(theta)))
    counts = np.zeros(len(theta), dtype=np.intp)
    for stack, columns in _stacks(basis.members, basis.sizes, groups, basis.rank):
        stop_if_cancelled()
        x = model.whitener(basis.coordinates[columns.ravel()].T).T
        scores, x = (x @ z).reshape(*columns.shape, -1), x.reshape(*columns.shape, -1)
        values, squares = _directions(x, z, scores)
        left = 1 - values * (theta[stack] * basis.df / columns.shape[1])[:, None]
        left = np.maximum(left, 1e-12)
        whole = squares[:, :, q:].mean(axis=2)
        weights = direction_weights(basis, values, q)
        ratios[4, stack], df[4, stack] = _pooled(weights, whole[..., None], basis.df)
        weights = direction_weights(basis, values / left, q)
        ratios[WHOLE, stack], df[WHOLE, stack] = _pooled(
            weights, (whole / left)[..., None], basis.df
        )
        if q > 1:
            each = squares[:, :, :q] / left[..., None]
            ratios[RESPONSE, stack], df[RESPONSE, stack] = _pooled(weights, each, basis.df)
        lengths = np.maximum(np.einsum("gpr,gpr->gp", x, x), 1e-300)
        scores = np.square(scores) * (singular[columns] / lengths)[..., None]
        ratios[COVARIATE, stack] = scores[:, :, q:].mean(axis=2).max(axis=1)
        ratios[COEFFICIENT, stack] = scores[:, :, :q].max(axis=(1, 2))
        counts[stack] = singular[columns].sum(axis=1)

    df[[WHOLE, COVARIATE, 4]] *= independent
    evidence = np.zeros(ratios.shape)
    evidence[:, groups] = -log_tail(ratios[:, groups], df[:, groups])
    combined = np.maximum(logsumexp(evidence[:4], axis=0, b=part_weights(counts, q)), 0)
    sds = (ratios[WHOLE] - 1) * np.sqrt(df[WHOLE] / 2)
    return Scan(combined, sds, evidence[4], ratios[COEFFICIENT])


def _stacks(
    members: tuple[Ints, ...], sizes: Ints, groups: Ints, rank: int
) -> Iterator[tuple[Ints, Ints]]:
    """Yield some groups (g,) of one size at a time, with their columns (g, p)."""
    for size in np.unique(sizes[groups]).tolist():
        alike, most = groups[sizes[groups] == size], max(_STACK_ENTRIES // (size * rank), 1)
        for first in range(0, len(alike), most):
            stack = alike[first : first + most]
            yield stack, np.array([members[k] for k in stack.tolist()])


def _directions(x: Floats, z: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues of whitened groups (g, p, r), and z's squares along their axes."""
    if x.shape[1] > x.shape[2]:
        values, axes = np.linalg.eigh(x.transpose(0, 2, 1) @ x)
        return values, np.square(axes.transpose(0, 2, 1) @ z)
    values, vectors = np.linalg.eigh(x @ x.transpose(0, 2, 1))
    floor = 1e-12 * values[:, -1:] + 1e-300
    squares = np.square(vectors.transpose(0, 2, 1) @ scores) / np.maximum(values, floor)[..., None]
    return values * (values > floor), squares


def _pooled(weights: Floats, squares: Floats, df: int) -> tuple[Floats, Floats]:
    """Return the largest weighted mean of `squares` (g, p, m), and its degrees of freedom."""
    total, spread = np.maximum(weights.sum(axis=1), 1e-300), np.square(weights).sum(axis=1)
    # Scaling the responses to variance 1 takes some of the statistic's variance.
    variance = np.maximum(spread - total**2 / df, (1 - constants.MOST_ABSORBED) * spread)
    means = (weights[:, None, :] @ squares)[:, 0].max(axis=1) / total
    return means, np.maximum(total**2 / np.maximum(variance, 1e-300), 1)


def log_tail(ratio: Floats, df: Floats) -> Floats:
    """Return log P(χ²/df > ratio); Chernoff's bound where that underflows."""
    from scipy.special import chdtrc

    tail, above = chdtrc(df, ratio * df), np.maximum(ratio, 1)
    bound = -df / 2 * (above - 1 - np.log(above))
    return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), np.minimum(bound, -691))
