"""The search over all response groups, from the design to verdicts and q-values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.runtime import run_tasks
from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.search.add_drop import Search
from nbsmodels.selection.search.conditional import Conditional, background_residuals, decorrelate
from nbsmodels.selection.search.outcome import Outcome, gather
from nbsmodels.selection.search.rows import row_precisions, sign_units
from nbsmodels.selection.search.space import Space
from nbsmodels.selection.testing.multiplicity import multipliers
from nbsmodels.selection.testing.sign_flips import Flips
from nbsmodels.solvers.projection import adjust, decompose, project_out

# Below this many entries of X, threads only contend for the interpreter.
_THREADED_ENTRIES = 200_000


def search_blocks(evidence: Evidence) -> Decision:
    """Select each response group's covariate groups, given each other and the background."""
    spans, options = evidence.tester.spans, evidence.options
    rows = _Rows.of(evidence)
    if (precisions := rows.precisions(options.background is not False)) is not None:
        rows = _Rows.of(evidence, np.sqrt(precisions))
    live = list(rows.responses)
    factors = multipliers(int((rows.space.sizes > 0).sum()) * len(live), options.error_control)

    def search(j: int) -> Outcome:
        raw = rows.space.responses(rows.responses[j])
        background = background_residuals(rows.space, rows.flips, raw, options.background is not False)
        given = Conditional(rows.space, rows.flips, raw, background)
        found = Search(given, options.alpha / factors, options.alpha).run(options.background)
        return Outcome.of(given, found, factors, options.alpha)

    small = spans.design.x.values.size < _THREADED_ENTRIES
    execution = evidence.execution.serial() if small else evidence.execution
    tasks = [(j,) for j in live]
    outcomes = run_tasks(search, tasks, len(tasks), execution, label="search", shared=True)
    return gather(dict(zip(live, outcomes, strict=True)), spans.twin, len(spans.responses))


@dataclass(frozen=True, eq=False)
class _Rows:
    """The covariates and responses as the search sees them: weighted and adjusted."""

    space: Space
    flips: Flips
    responses: dict[int, Floats]

    @classmethod
    def of(cls, evidence: Evidence, roots: Floats | None = None) -> _Rows:
        spans, options = evidence.tester.spans, evidence.options
        design, nuisance = spans.design, spans.nuisance
        x = adjust(nuisance, design.x.values)
        responses = {j: r.values for j, r in enumerate(spans.responses) if r.total > 0}
        if options.strata is not None or roots is not None:
            if options.strata is not None:
                nuisance = np.hstack([nuisance, np.equal.outer(options.strata, np.unique(options.strata))])
            scale = np.ones((design.nobs, 1)) if roots is None else roots[:, None]
            nuisance = decompose(nuisance * scale * np.sqrt(design.nobs)).basis
            x = project_out(nuisance, x * scale)
            responses = {j: project_out(nuisance, y * scale) for j, y in responses.items()}
        members = tuple(
            columns if spans.twin[k] == k else columns[:0]
            for k, columns in enumerate(design.x_groups.members)
        )
        scheme = evidence.tester.permutations
        drawn = scheme is not None and (options.null or options.n_permutations)
        flips = Flips(
            nuisance,
            sign_units(design, spans.responses, options.block_length),
            scheme.count if scheme and drawn else None,
            options.random_state,
        )
        return cls(Space.of(x, nuisance, members), flips, responses)

    def precisions(self, seeks: bool) -> Floats | None:
        squares, count = np.zeros(len(self.space.nuisance)), 0
        for y in self.responses.values():
            z = background_residuals(self.space, self.flips, self.space.responses(y), seeks).rows
            z = z @ decorrelate(z, self.space.df)[0]
            squares += np.square(z / z.std(axis=0)).sum(axis=1)
            count += z.shape[1]
        return row_precisions(squares, count, 1 - np.square(self.space.nuisance).sum(axis=1))
