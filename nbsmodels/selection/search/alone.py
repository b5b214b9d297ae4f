"""Each block on its own, where rows depend on each other and so cannot be permuted."""

from dataclasses import replace

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.runtime import Execution, run_tasks
from nbsmodels.selection.options import SelectOptions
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
    """Return `marginal` with p-values from sign flips of whole clusters or runs."""
    pvalue, z = np.full((2, *marginal.pvalue.shape), np.nan)
    if (rows := Rows.of(spans, replace(options, background=False), draws)) is not None:
        space, live = rows.space, list(rows.responses)

        def test(j: int) -> Floats:
            white, tails = (
                rows.conditional(j).whole.whitened(frozenset()),
                np.full((len(z), 2), np.nan),
            )
            for k in np.flatnonzero(space.sizes).tolist():
                tails[k] = white.test(space.factor(k))
            return tails[spans.twin].T

        done = run_tasks(test, [(j,) for j in live], len(live), execution.serial(), label="flips")
        pvalue[:, live], z[:, live] = np.transpose(done, (1, 2, 0))
    return replace(marginal, pvalue=pvalue, z=z)
