"""Single entries that stand out of the background; ridge would spread them over other columns."""

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.background import OnAxes, fit_background
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.runtime.tasks import Execution, run_tasks, stop_if_cancelled
from nbsmodels.solvers.projection import Copies
from nbsmodels.working.whitening import batches

_STEPS = 8
# A less probable effect would change the predictions too little to pay for another step.
_LEAST_PROBABILITY = 0.2
# Once this many are expected of a response, those that showed none so far are asked again.
_COMMON = 1.5


def find_sparse_effects(
    basis: Eigenbasis, y: OnAxes, execution: Execution
) -> tuple[Ints, Ints, Floats, OnAxes]:
    """Add each response's strongest column, weighted by its probability, while one is probable.

    Returns the column, response and value of each effect, and what they leave of `y`.
    """
    n_responses, columns = len(y.outside), basis.coordinates.T
    active, left = np.arange(n_responses), OnAxes(y.inside.copy(), y.outside)
    precisions = 1 / (1 + fit_background(basis.eigenvalues, basis.df, y, factors=True).signal)
    lengths = precisions @ np.square(columns)
    keys, values = [np.empty(0, dtype=np.intp)], [np.empty(0)]
    for _ in range(_STEPS):
        fit = fit_background(basis.eigenvalues, basis.df, left, factors=True)
        # The more that have been found, the more are expected.
        expected = 1 + len(np.unique(np.concatenate(keys))) / n_responses
        if expected > _COMMON:
            active = np.arange(n_responses)
        parts = [active[some] for some in batches(len(active), len(basis.weights))]
        weights = fit.posterior / fit.noise
        solved = precisions.T @ weights * left.inside
        tasks = ((basis, lengths, weights[:, j], solved[:, j], expected) for j in parts)
        found = run_tasks(_strongest, tasks, len(parts), execution, label="entries", shared=True)
        column, value = (np.concatenate(parts) for parts in zip(*found, strict=True))
        active, column, value = active[value != 0], column[value != 0], value[value != 0]
        if not len(active):
            break
        left.inside[:, active] -= columns[:, column] * value
        keys.append(column * n_responses + active)
        values.append(value)
    distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
    totals = np.bincount(place, np.concatenate(values)).astype(float)
    return *_shared_by_copies(basis, *np.divmod(distinct, n_responses), totals), left


def _shared_by_copies(
    basis: Eigenbasis, column: Ints, response: Ints, value: Floats
) -> tuple[Ints, Ints, Floats]:
    """Give the copies of a column equal parts of its effect, so that their order is nothing."""
    copies = Copies.find(basis.coordinates.T)
    alike = [np.flatnonzero(copies.source == copies.source[c]) for c in column]
    effect = np.repeat(np.arange(len(column)), [len(columns) for columns in alike])
    columns = np.concatenate([column[:0], *alike])
    parts = copies.share[columns] * np.sign(copies.share[column[effect]])
    return columns, response[effect], value[effect] * parts / basis.lengths[columns]


def _strongest(
    basis: Eigenbasis, lengths: Floats, weights: Floats, solved: Floats, expected: float
) -> tuple[Ints, Floats]:
    """Return each response's best column and its posterior mean effect; 0 if it is improbable.

    `lengths` (c, p) are the columns' under each candidate covariance, which a response mixes by
    its `weights` (c, q). `solved` (m, q) is the responses times their precisions.
    """
    stop_if_cancelled()
    df, everyone = basis.df, np.arange(solved.shape[1])
    information, score = weights.T @ lengths, solved.T @ basis.coordinates.T
    # A column that the adjusters absorb has only rounding errors left.
    information += 1e-12 * information.max(axis=1, keepdims=True)
    effect = score / information
    score *= effect
    # Rounding must not choose among copies of a column.
    best = (score >= (1 - 1e-9) * score.max(axis=1, keepdims=True)).argmax(axis=1)
    z2 = np.maximum(-df * np.log(np.maximum(1 - score[everyone, best] / df, 1e-9)), 1.0)
    # The Bayes factor at the most likely prior variance, times the prior odds.
    odds = np.exp(np.minimum((z2 - 1 - np.log(z2)) / 2, 100))
    odds *= expected / np.count_nonzero(basis.weights)
    probability = odds / (1 + odds)
    shrunk = probability * (1 - 1 / z2) * effect[everyone, best]
    return best, np.where(probability > _LEAST_PROBABILITY, shrunk, 0.0)
