"""Each block on its own, where rows are dependent or uneven and so cannot simply be permuted."""

from dataclasses import replace

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.runtime import Execution, run_tasks
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.block_test import whole_tail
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
) -> Marginal:
    """Return `marginal` with the default selector's test, given no other group."""
    pvalue, z = np.full((2, *marginal.pvalue.shape), np.nan)
    serial, options = execution.serial(), replace(options, background=False)
    for rows in Rows.of(spans, options, draws, serial).prepared():
        tasks = ((rows.problem(j),) for j in rows.responses)
        done = run_tasks(_test_all, tasks, len(rows.responses), serial, label="flips")
        for j, tails in zip(rows.responses, done, strict=True):
            pvalue[:, j], z[:, j] = tails[spans.twin].T
    return replace(marginal, pvalue=pvalue, z=z)


def _test_all(problem: Problem) -> Floats:
    null, tails = Models(problem).fit(NO_GROUPS), np.full((len(problem.basis.sizes), 2), np.nan)
    for k in problem.basis.groups.tolist():
        tails[k] = whole_tail(null, k)
    return tails
