"""Many groups against one model at once, as if the errors were Gaussian and θ were known.

These p-values say which groups deserve a model of their own. The others keep them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import SMALL_EFFECTS, Whitener
from nbsmodels.runtime.tasks import stop_if_cancelled
from nbsmodels.selection.search.models import Fit
from nbsmodels.selection.search.statistic import Whitened, ridge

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
    from nbsmodels.selection.search.ridge_scores import taken_out

    single, stand_alone = fit.singly, fit.models.problem.stand_alone
    basis, model, whiten, q = single.basis, single.model, single.whiten, single.count
    joint = Whitened(model, fit.cleaned.rest.mixed(fit.mixing), keeps_rows=False)
    z = np.hstack([w.residuals.inside / np.sqrt(w.variances) for w in (single, joint)])
    probes = np.hstack([z / whiten.scale[:, None], whiten.axes.T])
    independent = min(q**2 / max(np.vdot(joint.gram, joint.gram) - q**2 / basis.df, 1e-300), q)
    shares = model.shares
    theta = shares.get(SMALL_EFFECTS, 0.0) * basis.sizes / basis.sizes.sum()
    theta[model.kernels.groups] += [shares[k] for k in model.kernels.groups]

    # The four parts, and the whole block again as the model has it.
    ratios, df = np.zeros((5, len(theta))), np.ones((5, len(theta)))
    counts = np.zeros(len(theta), dtype=np.intp)
    for stack, columns in _stacks(basis.members, basis.sizes, groups, basis.rank):
        stop_if_cancelled()
        x, weight = basis.coordinates[columns], theta[stack] * basis.df / columns.shape[1]
        if columns.shape[1] <= basis.rank:
            grams, scores = _products(x, whiten, probes)
            lengths, singles = grams.diagonal(axis1=1, axis2=2), scores
        else:
            # A group with more covariates than there are axes is tested through a smaller factor.
            lengths, singles = _products(x.reshape(-1, 1, basis.rank), whiten, probes)
            lengths, singles = lengths.reshape(columns.shape), singles.reshape(*columns.shape, -1)
            x, weight = np.array([basis.factor(k) for k in stack.tolist()]), theta[stack]
            grams, scores = _products(x, whiten, probes)
        singles, scale = np.square(singles), stand_alone[columns] / np.maximum(lengths, 1e-300)
        ratios[COVARIATE, stack] = (singles[:, :, q:].mean(axis=2) * scale).max(axis=1)
        ratios[COEFFICIENT, stack] = (singles[:, :, :q].max(axis=2) * scale).max(axis=1)
        counts[stack] = stand_alone[columns].sum(axis=1)

        means, df[4, stack] = _pooled(basis, grams, scores)
        ratios[4, stack], df[WHOLE, stack] = means[:, q:].mean(axis=1), df[4, stack]
        taken_out(grams, scores, weight)
        if (held := weight > 0).any():
            means[held], df[WHOLE, stack[held]] = _pooled(basis, grams[held], scores[held])
        ratios[WHOLE, stack] = means[:, q:].mean(axis=1)
        if q > 1:
            ratios[RESPONSE, stack] = means[:, :q].max(axis=1)
            df[RESPONSE, stack] = df[WHOLE, stack]

    df[[WHOLE, COVARIATE, 4]] *= independent
    evidence = np.zeros(ratios.shape)
    evidence[:, groups] = -log_tail(ratios[:, groups], df[:, groups])
    with np.errstate(divide="ignore"):
        weighted = evidence[:4] + np.log(part_weights(counts, q))
    combined = np.maximum(np.logaddexp.reduce(weighted), 0)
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


def _products(x: Floats, whiten: Whitener, probes: Floats) -> tuple[Floats, Floats]:
    """Return X'V⁻¹X and the scores of groups (g, p, r), which are overwritten.

    The `probes` (r, m + k) are the responses' side of the scores, and the whitener's axes.
    """
    x *= whiten.scale
    count, grams = probes.shape[1] - len(whiten.axes), x @ x.transpose(0, 2, 1)
    products = x.reshape(-1, x.shape[2]) @ probes
    if len(whiten.axes):
        along, shape = products[:, count:], (*x.shape[:2], -1)
        grams += (along @ whiten.stretch).reshape(shape) @ along.reshape(shape).transpose(0, 2, 1)
    return grams, np.ascontiguousarray(products[:, :count]).reshape(*x.shape[:2], count)


def _pooled(basis: Eigenbasis, grams: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return each response's T (g, 2q) over its null mean, and its degrees of freedom (g,)."""
    from nbsmodels.selection.search.ridge_scores import ridge_forms

    forms, total, spread = ridge_forms(grams, scores, ridge(basis, grams, scores.shape[2] // 2))
    total = np.maximum(total, 1e-300)
    # Scaling the responses to variance 1 takes some of the statistic's variance.
    variance = np.maximum(spread - total**2 / basis.df, (1 - constants.MOST_ABSORBED) * spread)
    return forms / total[:, None], np.maximum(total**2 / np.maximum(variance, 1e-300), 1)


def log_tail(ratio: Floats, df: Floats) -> Floats:
    """Return log P(χ²/df > ratio); Chernoff's bound where that underflows."""
    from scipy.special import chdtrc

    tail, above = chdtrc(df, ratio * df), np.maximum(ratio, 1)
    bound = -df / 2 * (above - 1 - np.log(above))
    return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), np.minimum(bound, -691))
