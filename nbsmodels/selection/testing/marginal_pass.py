"""The marginal pass: every block's score and p-value, each on its own."""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.runtime.tasks import Execution, run_tasks
from nbsmodels.selection.testing.block_tests import BlockTester
from nbsmodels.selection.testing.group_spans import paper_score
from nbsmodels.selection.testing.null import null_law

_WIDE_GROUPS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Marginal:
    """Every block on its own; all arrays are (K, J), and NaN where there is nothing to test."""

    share: Floats  # H/T, the responses' mean R² on the group
    score: Floats
    pvalue: Floats
    z: Floats  # Null sds above the null mean; it orders blocks whose p-values underflow


def marginal_pass(tester: BlockTester, execution: Execution) -> Marginal:
    """Score and test all blocks."""
    spans = tester.spans
    ranks, df, responses = spans.ranks, spans.df, spans.responses
    share = spans.shares(execution)
    share[(ranks == 0) | (ranks >= df)] = np.nan
    score = paper_score(share, ranks[:, None], df)

    tasks = [(response,) for response in responses]
    summing = Execution(execution.n_jobs).for_arrays_of(spans.design.y.values.size)
    y_sums = run_tasks(attrgetter("sums"), tasks, len(tasks), summing, shared=True)
    law = null_law(spans.moment_sums(execution), np.array(y_sums), ranks, spans.design.nobs, df)
    z, pvalue = law.z(share), np.where(np.isnan(share), np.nan, law.pvalue(share))

    live = [j for j, response in enumerate(responses) if response.total > 0]
    narrow = np.flatnonzero((ranks > 0) & ~spans.wide).tolist()
    if tester.permutations is not None and len(narrow):
        bases, permute = [spans.basis(k) for k in narrow], tester.permutations.pvalues
        jobs = ((bases, responses[j]) for j in live)
        done = run_tasks(permute, jobs, len(live), execution, label="permutations", shared=True)
        pvalue[np.ix_(narrow, live)] = np.transpose(done)

    wide, step = np.flatnonzero(spans.wide), _WIDE_GROUPS_AT_ONCE
    batches = [(wide[i : i + step], j) for i in range(0, len(wide), step) for j in live]
    blocks = ((groups, responses[j]) for groups, j in batches)
    if tester.permutations is None:
        execution = execution.for_arrays_of(spans.design.nobs * spans.design.x_groups.sizes.max())
    tests = run_tasks(
        tester.test_wide, blocks, len(batches), execution, label="subsets", shared=True
    )
    for batch, test in zip(batches, tests, strict=True):
        pvalue[batch], z[batch], score[batch] = test
    return Marginal(share, score, pvalue, z)
