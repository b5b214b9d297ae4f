"""The search over all response groups, from the design to verdicts and q-values."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.errors import ConvergenceWarning, name_some, warn
from nbsmodels.runtime import run_tasks
from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.add_drop import Search
from nbsmodels.selection.search.conditional import Conditional, Refill
from nbsmodels.selection.search.outcome import Outcome, gather
from nbsmodels.selection.search.responses import Responses
from nbsmodels.selection.search.rows import Rows
from nbsmodels.selection.search.space import Space
from nbsmodels.selection.testing.multiplicity import multipliers
from nbsmodels.selection.testing.sign_flips import Flips


def search_blocks(evidence: Evidence) -> Decision:
    """Select each response group's covariate groups, given each other and the background."""
    spans, options = evidence.tester.spans, evidence.options
    y = spans.design.y
    execution = evidence.execution.for_arrays_of(spans.design.x.values.size)
    everything, notes = Rows.of(spans, options, evidence.draws, execution), set()
    outcomes: dict[int, Outcome] = {}
    unsettled: list[Hashable] = []
    for rows in everything.prepared():
        n_tests = int(np.count_nonzero(rows.space.sizes)) * len(everything.responses)
        factors = multipliers(n_tests, options.error_control)
        names = {j: list(map(str, y.labels[columns])) for j, columns in rows.responses.items()}
        tasks = (
            (rows.space, rows.flips, *rows.group(j), names[j], factors, options) for j in names
        )
        # Filling gaps reads the whole design, so that stays on this machine.
        shared = y.gaps is not None
        done = run_tasks(_search, tasks, len(names), execution, label="search", shared=shared)
        outcomes.update(zip(rows.responses, done, strict=True))
        failed = (j for j in names if not (rows.converged and outcomes[j].converged))
        unsettled += [spans.design.y_groups.names[j] for j in failed]
        if not evidence.draws and rows.flips.smallest_pvalue * factors[0] > options.alpha:
            notes.add(
                "The independent rows, clusters or runs are too few to show a lone block among "
                f"{n_tests:,}, however strong. Test fewer groups, or add data."
            )
    for note in notes:
        warn(note)
    if unsettled:
        note = (
            f"The variances behind the block tests of {name_some(unsettled)} did not converge; "
            "check the selection with stability()."
        )
        notes.add(note)
        warn(note, ConvergenceWarning)
    decision = gather(dict(sorted(outcomes.items())), spans.twin, len(spans.responses))
    return replace(decision, notes=tuple(sorted(notes)))


def _search(
    space: Space,
    flips: Flips,
    raw: Responses,
    refill: Refill | None,
    names: list[str],
    factors: Floats,
    options: SelectOptions,
) -> Outcome:
    given = Conditional(space, flips, raw, refill, options.background is not False)
    found = Search(given, options.alpha / factors, options.alpha).run(options.background)
    return Outcome.of(given, found, names, factors, options.alpha)
