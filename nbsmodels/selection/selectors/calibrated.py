"""The default: p-values with error control, then each block given the other selected groups."""

import numpy as np

from nbsmodels.runtime import run_tasks
from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.search.add_drop import Search, search_execution
from nbsmodels.selection.selectors.registry import SELECTORS, Selector
from nbsmodels.selection.testing.multiplicity import adjust_pvalues, control_words, cutoff
from nbsmodels.selection.verdicts import Verdicts


def _run(evidence: Evidence) -> Decision:
    """Re-score every response group, tightening the cut-off until the selected count earns it."""
    tester, marginal, options = evidence.tester, evidence.marginal, evidence.options
    marginal_q, execution = evidence.qvalue, search_execution(evidence)
    passed, n_tests = evidence.passed, int(np.isfinite(marginal_q).sum())
    add_below = cutoff(1, n_tests, options.alpha, options.error_control)
    keep_below = cutoff(int(passed.sum()), n_tests, options.alpha, options.error_control)

    def rescore(j: int) -> Verdicts:
        return Search(tester, marginal, j).rescore(passed[:, j], keep_below, add_below)

    columns: dict[int, Verdicts] = {}
    pending = list(range(passed.shape[1]))
    while pending:
        tasks = [(j,) for j in pending]
        done = run_tasks(rescore, tasks, len(tasks), execution, label="re-scoring", shared=True)
        columns.update(zip(pending, done, strict=True))
        n_selected = sum(int(column.selected.sum()) for column in columns.values())
        earned = cutoff(n_selected, n_tests, options.alpha, options.error_control)
        if earned >= keep_below:
            break
        keep_below = earned
        pending = [j for j, c in columns.items() if (c.pvalue[c.selected] > keep_below).any()]

    verdicts = Verdicts.stack(list(columns.values()))
    # Blocks that failed the marginal rule are held to the stricter cut-off for additions.
    contenders = np.where(passed | verdicts.selected | np.isnan(marginal_q), verdicts.pvalue, 1.0)
    strict = np.minimum(verdicts.pvalue * options.alpha / add_below, 1.0)
    others = np.where(verdicts.conditional, strict, marginal_q)
    adjusted = adjust_pvalues(contenders, options.error_control)
    return Decision(verdicts, np.where(passed, adjusted, others))


def _findings(verdicts: Verdicts) -> list[str]:
    undecided = int((verdicts.selected & ~verdicts.conditional).sum())
    if not undecided:
        return []
    return [
        f"For {undecided} of the {verdicts.selected.sum()} selected blocks the verdict is only "
        "marginal: the rows are too few to separate their groups from the others, so a "
        "group may be selected merely because it is correlated with a true one."
    ]


SELECTORS.register(
    Selector(
        name="calibrated",
        run=_run,
        describe=lambda options: (
            f"calibrated ({control_words(options.error_control, options.alpha)})"
        ),
        findings=_findings,
        by_pvalue=True,
        seeks_background=True,
        allows_threshold=True,
    )
)
