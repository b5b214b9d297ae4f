"""The test of one block against a model that does without it, equations (6) to (12)."""

from typing import NamedTuple

import numpy as np

from nbsmodels import constants
from nbsmodels._types import Floats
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


def assumes_equal_variances(problem: Problem, k: int) -> bool:
    """Tell whether group k's null law is that of permutations."""
    law = problem.law
    # The variance of a response with two values follows its mean, so under the null it is equal.
    is_plain = law.clusters is None and not law.flips.in_order and not np.ptp(law.root)
    return (problem.two_valued and is_plain) or law.has_few_rows(k)


def whole_tail(null: Fit, k: int) -> Tail:
    """Test all of group k on all the responses."""
    problem = null.models.problem
    tail = _tail(problem, null.jointly, k)
    if not (problem.has_fixed_parts and problem.law.has_few_rows(k) and null.singly.count > 1):
        return tail
    # A factorial leaves few degrees of freedom. An effect that the responses share then passes
    # for their correlation, and decorrelating removes much of it.
    weight, pooled = constants.POOLED_WEIGHT, _tail(problem, null.pooled, k).pvalue
    total = weight / max(pooled, 1e-300) + (1 - weight) / max(tail.pvalue, 1e-300)
    return Tail(1 / total, tail.z)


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
    columns = columns[problem.singular[columns]]
    weights = part_weights(np.array([len(columns)]), null.singly.count)[:, 0]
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


def sole_response(null: Fit, k: int, alpha: float) -> int | None:
    """Return the response that shows group k's effect while the rest do not, if there is one."""
    if (q := null.singly.count) == 1:
        return None
    ratios, df = response_ratios(null, k)
    best = int(ratios.argmax())
    rest = np.delete(ratios, best)
    rest_shows = min(log_tail(rest.mean(), df * (q - 1)), log_tail(rest.max(), df) + np.log(q - 1))
    best_shows = log_tail(ratios[best], df) + np.log(q)
    return best if best_shows < np.log(alpha) and rest_shows > np.log(alpha / 2) else None
