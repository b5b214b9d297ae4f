"""Each block on its own, where rows are dependent or uneven and so cannot simply be permuted."""

from dataclasses import replace

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Floats
from nbsmodels.runtime.tasks import Execution, run_tasks
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search import dependence
from nbsmodels.selection.search.block_test import whole_tail
from nbsmodels.selection.search.link_test import Scores
from nbsmodels.selection.search.models import NO_GROUPS, Models
from nbsmodels.selection.search.rows import Problem, Rows
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.testing.marginal_pass import Marginal


def uneven_marginal(
    marginal: Marginal,
    spans: GroupSpans,
    options: SelectOptions,
    draws: int | None,
    execution: Execution,
    skipped: Bools,
) -> Marginal:
    """Return `marginal` with the default selector's test, given no other group.

    The response groups `skipped` (J,) get none.
    """
    pvalue, z = np.where(skipped, np.nan, marginal.pvalue), marginal.z.copy()
    if skipped.all():
        return replace(marginal, pvalue=pvalue, z=pvalue.copy())
    serial, options = execution.serial(), replace(options, background=False)
    rows = Rows.of(spans, options, draws, serial)
    clusters, crossed = dependence.cluster_roles(options.clusters)
    # Whitening by clusters gives power. It is kept where it changes no group's effect.
    groups = map(spans.columns, range(len(pvalue)))
    has_two = clusters is None or any(dependence.has_two_effects(x, clusters) for x in groups)
    if has_two or crossed is not None:
        rows = replace(rows, tests_alone=True)
    rows = replace(rows, responses={j: c for j, c in rows.responses.items() if not skipped[j]})
    wanted = np.ones(pvalue.shape, dtype=bool)
    if options.are_exchangeable:
        # Only the weights of counts and classes are uneven, so permutations serve as a screen.
        linked = {j: c for j, c in rows.responses.items() if rows.has_link(j)}
        rows = replace(rows, responses=linked)
        wanted = pvalue <= constants.UNPROMISING
    elif not (options.has_dependent_rows or options.uneven_rows):
        # They screen for unequal variances too, though they understate a group with quiet rows.
        places = np.argsort(np.argsort(pvalue, axis=0, kind="stable"), axis=0)
        wanted = (pvalue <= constants.UNPROMISING) | (places < constants.SHORTLIST_COVARIATES)
    pvalue[wanted & (not options.are_exchangeable)] = np.nan
    each = []
    for way in dependence.ways_to_flip(options):
        each.append(own := pvalue.copy())
        for part in replace(rows, options=way).prepared():
            tasks = ((part.problem(j), wanted[:, j]) for j in part.responses)
            done = run_tasks(_test_all, tasks, len(part.responses), serial, label="flips")
            for j, tails in zip(part.responses, done, strict=True):
                own[wanted[:, j], j], z[wanted[:, j], j] = tails[spans.twin[wanted[:, j]]].T
    pvalue = dependence.crossed_pvalues(each)
    return replace(marginal, pvalue=pvalue, z=np.where(np.isnan(pvalue), np.nan, z))


def _test_all(problem: Problem, wanted: Bools) -> Floats:
    basis, link = problem.basis, problem.link
    null, tails = Models(problem).fit(NO_GROUPS), np.full((len(basis.sizes), 2), np.nan)
    for k in basis.groups[wanted[basis.groups]].tolist():
        if link is None:
            tails[k] = whole_tail(null, k)
        else:
            bare = link.fit(basis.groups[:0])
            tails[k] = Scores.of(bare, problem.law, k, basis.factor(k).T).tail()
    return tails
