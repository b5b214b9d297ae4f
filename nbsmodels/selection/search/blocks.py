"""The search over all response groups, from the design to verdicts and q-values."""

from dataclasses import replace

import numpy as np

from nbsmodels.errors import warn
from nbsmodels.runtime import run_tasks
from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.search.add_drop import Search
from nbsmodels.selection.search.outcome import Outcome, gather
from nbsmodels.selection.search.rows import Rows
from nbsmodels.selection.testing.multiplicity import multipliers

# Below this many entries of X, threads only contend for the interpreter.
_THREADED_ENTRIES = 200_000


def search_blocks(evidence: Evidence) -> Decision:
    """Select each response group's covariate groups, given each other and the background."""
    spans, options = evidence.tester.spans, evidence.options
    rows = Rows.of(spans, options, evidence.draws)
    if rows is None:
        return gather({}, spans.twin, len(spans.responses))
    n_tests = int(np.count_nonzero(rows.space.sizes)) * len(rows.responses)
    factors = multipliers(n_tests, options.error_control)

    def search(j: int) -> Outcome:
        given = rows.conditional(j)
        found = Search(given, options.alpha / factors, options.alpha).run(options.background)
        names = [str(label) for label in spans.design.y.labels[rows.responses[j]]]
        return Outcome.of(given, found, names, factors, options.alpha)

    small = spans.design.x.values.size < _THREADED_ENTRIES
    execution = evidence.execution.serial() if small else evidence.execution
    tasks = [(j,) for j in rows.responses]
    outcomes = run_tasks(search, tasks, len(tasks), execution, label="search", shared=True)
    decision = gather(
        dict(zip(rows.responses, outcomes, strict=True)), spans.twin, len(spans.responses)
    )
    if rows.flips.draws or rows.flips.smallest_pvalue * factors[0] <= options.alpha:
        return decision
    note = (
        f"The independent rows, clusters or runs are too few to show a lone block among "
        f"{n_tests:,}, however strong. Test fewer groups, or add data."
    )
    warn(note)
    return replace(decision, notes=(note,))
