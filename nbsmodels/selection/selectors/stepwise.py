"""Forward selection of a small, ordered set of groups for each response group."""

import numpy as np

from nbsmodels.runtime import run_tasks
from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.search.add_drop import Search, search_execution
from nbsmodels.selection.selectors.registry import SELECTORS, Selector
from nbsmodels.selection.verdicts import Verdicts

DEFAULT_MAX_GROUPS = 5


def _run(evidence: Evidence) -> Decision:
    n_tests = max(int(np.isfinite(evidence.qvalue).sum()), 1)
    options, execution = evidence.options, search_execution(evidence)
    most = options.max_groups or DEFAULT_MAX_GROUPS

    def forward(j: int) -> Verdicts:
        return Search(evidence.tester, evidence.marginal, j).forward(options.alpha / n_tests, most)

    tasks = [(j,) for j in range(evidence.qvalue.shape[1])]
    columns = run_tasks(forward, tasks, len(tasks), execution, label="stepwise", shared=True)
    verdicts = Verdicts.stack(columns)
    return Decision(verdicts, np.minimum(verdicts.pvalue * n_tests, 1.0))


SELECTORS.register(
    Selector(
        name="stepwise",
        run=_run,
        describe=lambda options: f"stepwise (alpha = {options.alpha:g})",
        notes=(
            "Stepwise p-values are conditional on the groups that entered earlier. The set "
            "is a short description; a correlated group might have served as well.",
        ),
        by_pvalue=True,
        seeks_background=True,
        ordered=True,
        takes_max_groups=True,
    )
)
