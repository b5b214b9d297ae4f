"""Each block on its own, where rows are dependent or uneven and so cannot be permuted."""

from dataclasses import replace

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.runtime import Execution, run_tasks
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.conditional import Conditional
from nbsmodels.selection.search.rows import Rows
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.testing.marginal_pass import Marginal


def flipped_marginal(
    marginal: Marginal,
    spans: GroupSpans,
    options: SelectOptions,
    draws: int | None,
    execution: Execution,
) -> Marginal:
    """Return `marginal` with p-values from sign flips of rows, or of whole clusters or runs."""
    pvalue, z = np.full((2, *marginal.pvalue.shape), np.nan)
    serial = execution.serial()
    for rows in Rows.of(spans, replace(options, background=False), draws, serial).prepared():
        tasks = [(rows, j) for j in rows.responses]
        done = run_tasks(_test_all, tasks, len(tasks), serial, label="flips")
        for j, tails in zip(rows.responses, done, strict=True):
            pvalue[:, j], z[:, j] = tails[spans.twin].T
    return replace(marginal, pvalue=pvalue, z=z)


def _test_all(rows: Rows, j: int) -> Floats:
    space = rows.space
    white = Conditional(space, rows.flips, *rows.group(j), False).whole.whitened(frozenset())
    tails = np.full((len(space.sizes), 2), np.nan)
    for k in np.flatnonzero(space.sizes).tolist():
        tails[k] = white.test(space.factor(k))
    return tails
