"""The test of one block against a model that does without it, equations (6) to (12)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats
from nbsmodels.selection.search.link_test import Scores
from nbsmodels.selection.search.models import Fit
from nbsmodels.selection.search.null_law import Tail
from nbsmodels.selection.search.rows import Problem
from nbsmodels.selection.search.scan import (
    COEFFICIENT,
    COVARIATE,
    RESPONSE,
    WHOLE,
    log_tail,
    part_weights,
)
from nbsmodels.selection.search.statistic import Whitened, tuned


class _Part(NamedTuple):
    """Columns (r, p) and one response or all, with the log p-value that Gaussian errors give."""

    kind: int
    columns: Floats
    response: int | None
    log_pvalue: float


class BlockTest(NamedTuple):
    """A block's tail, whether it took the variances as equal, and its `response_ratios`."""

    tail: Tail
    equal_variances: bool
    ratios: Callable[[], tuple[Floats, Floats]]


def block_test(null: Fit, k: int, by_parts: bool = True) -> BlockTest:
    """Test group k given `null`; for counts and classes, on the link's scale."""
    problem = null.models.problem
    if (link := problem.link) is None:
        tail = block_tail(null, k) if by_parts else whole_tail(null, k)
        return BlockTest(
            tail, assumes_equal_variances(problem, k), partial(response_ratios, null, k)
        )
    fit, members = link.without(null.model, k), problem.basis.members[k]
    null.models.converged &= bool(fit.fitted.converged.all())
    scores = singles = Scores.of(fit, problem.law, k, problem.basis.factor(k).T)
    if len(members) > problem.basis.rank:
        singles = Scores.of(fit, problem.law, k, problem.basis.coordinates[members].T)
    tail = _link_tail(problem, scores, singles, k)
    if fit.random.size and scores.has_few_rows(k) and tail.pvalue < constants.UNPROMISING:
        # The scores take the random terms' variances as known. On few rows that matters, so the
        # test of the working responses, which allows for their estimation by (7), must agree.
        tail = Tail(max(tail.pvalue, block_tail(null, k).pvalue), tail.z)
    return BlockTest(tail, False, scores.ratios)


def _link_tail(problem: Problem, scores: Scores, singles: Scores, k: int) -> Tail:
    """Do for the scores what `block_tail` does. `singles` has the covariates themselves."""
    whole, (q, _, p) = scores.tail(), singles.x.shape
    if scores.has_few_rows(k):
        return _with_pooled(whole, scores.tail(decorrelates=False)) if q > 1 else whole
    if whole.pvalue < constants.DECISIVE or scores.law.flips.draws:
        return whole
    stand_alone = problem.stand_alone[problem.basis.members[k]]
    weights = constants.LINK_PARTS * part_weights(np.array([stand_alone.sum()]), q)[:, 0]
    weights[WHOLE] += 1 - constants.LINK_PARTS
    response, column = divmod(int((singles.squares(False) * stand_alone).argmax()), p)
    shared, every = int((singles.squares(True).sum(axis=0) * stand_alone).argmax()), slice(None)
    parts = {
        COVARIATE: singles.part(every, [shared]),
        RESPONSE: scores.part([int(scores.ratios()[0].argmax())], every),
        COEFFICIENT: singles.part([response], [column]),
    }
    total = weights[WHOLE] / max(whole.pvalue, 1e-300)
    for kind in np.flatnonzero(weights)[1:].tolist():
        total += weights[kind] / max(parts[kind].tail().pvalue, 1e-300)
    return Tail(min(1 / total, 1.0), whole.z)


def _with_pooled(tail: Tail, pooled: Tail) -> Tail:
    """Join a test with the same one on responses that were not decorrelated.

    On few rows, an effect that the responses share passes for their correlation, and decorrelating
    removes much of it.
    """
    weight = constants.POOLED_WEIGHT
    total = weight / max(pooled.pvalue, 1e-300) + (1 - weight) / max(tail.pvalue, 1e-300)
    return Tail(1 / total, tail.z)


def assumes_equal_variances(problem: Problem, k: int) -> bool:
    """Tell whether group k's null law is that of permutations."""
    law = problem.law
    # The variance of a response with two values follows its mean, so under the null it is equal.
    is_plain = law.clusters is None and not law.flips.in_order and not np.ptp(law.root)
    return not law.robust and ((problem.two_valued and is_plain) or law.has_few_rows(k))


def whole_tail(null: Fit, k: int) -> Tail:
    """Test all of group k on all the responses."""
    problem = null.models.problem
    tail = _tail(problem, null.jointly, k)
    if not (
        problem.has_fixed_parts and problem.law.has_few_rows(k) and null.models.n_responses > 1
    ):
        return tail
    return _with_pooled(tail, _tail(problem, null.pooled, k))


def _tail(problem: Problem, white: Whitened, k: int) -> Tail:
    statistic = white.statistic(problem.basis.factor(k).T)
    if not assumes_equal_variances(problem, k):
        return problem.law.flip_tail(white, statistic)
    has = None if problem.gaps is None else 1 - problem.gaps.missing.mean(axis=1)
    return problem.law.permutation_tail(white, statistic, has)


def block_tail(null: Fit, k: int) -> Tail:
    """Test group k as a whole and by its best parts, and join the p-values by equation (12)."""
    problem, whole = null.models.problem, whole_tail(null, k)
    law, columns = problem.law, problem.basis.members[k]
    # A part needs p-values so small that few rows, or Monte Carlo draws, cannot give them.
    if whole.pvalue < constants.DECISIVE or law.has_few_rows(k) or law.flips.draws:
        return whole
    columns = columns[problem.stand_alone[columns]]
    weights = part_weights(np.array([len(columns)]), null.models.n_responses)[:, 0]
    total = weights[WHOLE] / whole.pvalue
    for part in _best_parts(null, k, problem.basis.coordinates[columns].T, weights):
        negligible = constants.NEGLIGIBLE_PART * max(total, 1 / constants.UNPROMISING)
        if np.log(weights[part.kind] / negligible) > part.log_pvalue:
            white = null.jointly if part.response is None else null.alone(part.response)
            pvalue = law.flip_tail(white, white.statistic(part.columns)).pvalue
        else:
            pvalue = np.exp(part.log_pvalue)
        total += weights[part.kind] / max(pvalue, 1e-300)
    return Tail(min(1 / total, 1.0), whole.z)


def _best_parts(null: Fit, k: int, columns: Floats, weights: Floats) -> list[_Part]:
    parts, one = [], np.ones(1)
    if weights[RESPONSE]:
        ratios, df = response_ratios(null, k)
        factor, best = null.singly.basis.factor(k).T, int(ratios.argmax())
        parts.append(_Part(RESPONSE, factor, best, log_tail(ratios[best], df).item()))
    if weights[COVARIATE]:
        means = _squared_scores(null.jointly, columns).mean(axis=1)
        tail = log_tail(means.max(), one * null.jointly.count).item()
        parts.append(_Part(COVARIATE, columns[:, [means.argmax()]], None, tail))
    if weights[COEFFICIENT]:
        squares = _squared_scores(null.singly, columns)
        column, response = divmod(int(squares.argmax()), squares.shape[1])
        tail = log_tail(squares.max(), one).item()
        parts.append(_Part(COEFFICIENT, columns[:, [column]], response, tail))
    return sorted(parts, key=lambda part: part.log_pvalue - np.log(weights[part.kind]))


def _squared_scores(white: Whitened, columns: Floats) -> Floats:
    """Return the squared z (p, q) of each coefficient on its own."""
    x = white.whiten(columns)
    lengths = np.maximum(np.square(x).sum(axis=0), 1e-300)
    return np.square(x.T @ white.responses.inside) / np.outer(lengths, white.variances)


def response_ratios(null: Fit, k: int) -> tuple[Floats, Floats]:
    """Return what group k explains of each response over what chance would, and the df (1,)."""
    white = null.singly
    factor, weights = tuned(white.basis, white.whiten(white.basis.factor(k).T), 1)
    squares, total = np.square(factor.T @ white.responses.inside).sum(axis=0), weights.sum()
    variance = max(weights @ weights - total**2 / white.basis.df, 1e-12)
    return squares / (total * white.variances), np.array([total**2 / variance])


def sole_response(ratios: Floats, df: Floats, alpha: float) -> int | None:
    """Return the response that shows a group's effect while the rest do not, if there is one."""
    q = len(ratios)
    best = int(ratios.argmax())
    rest = np.delete(ratios, best)
    rest_shows = min(log_tail(rest.mean(), df * (q - 1)), log_tail(rest.max(), df) + np.log(q - 1))
    best_shows = log_tail(ratios[best], df) + np.log(q)
    return best if best_shows < np.log(alpha) and rest_shows > np.log(alpha / 2) else None
