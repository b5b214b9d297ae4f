"""The search over all response groups, from the design to verdicts and q-values."""

from dataclasses import replace

import numpy as np

from nbsmodels._types import Floats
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
    small = spans.design.x.values.size < _THREADED_ENTRIES
    execution = evidence.execution.serial() if small else evidence.execution
    everything, notes = Rows.of(spans, options, evidence.draws), set()
    outcomes: dict[int, Outcome] = {}
    for rows in everything.prepared():
        n_tests = int(np.count_nonzero(rows.space.sizes)) * len(everything.responses)
        factors = multipliers(n_tests, options.error_control)
        tasks = [(rows, j, factors) for j in rows.responses]
        done = run_tasks(_search, tasks, len(tasks), execution, label="search", shared=True)
        outcomes.update(zip(rows.responses, done, strict=True))
        if not evidence.draws and rows.flips.smallest_pvalue * factors[0] > options.alpha:
            notes.add(
                "The independent rows, clusters or runs are too few to show a lone block among "
                f"{n_tests:,}, however strong. Test fewer groups, or add data."
            )
    for note in notes:
        warn(note)
    decision = gather(dict(sorted(outcomes.items())), spans.twin, len(spans.responses))
    return replace(decision, notes=tuple(notes))


def _search(rows: Rows, j: int, factors: Floats) -> Outcome:
    given, alpha = rows.conditional(j), rows.options.alpha
    found = Search(given, alpha / factors, alpha).run(rows.options.background)
    names = [str(label) for label in rows.spans.design.y.labels[rows.responses[j]]]
    return Outcome.of(given, found, names, factors, alpha)
