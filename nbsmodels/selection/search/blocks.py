"""The default selector: from the design to every block's p-value, and one adjustment of them."""

import numpy as np
import pandas as pd

from nbsmodels.core import constants
from nbsmodels.core.notes import Note, doubt
from nbsmodels.core.types import Floats, Ints
from nbsmodels.errors import ConvergenceWarning, name_some, warn
from nbsmodels.runtime.tasks import run_tasks
from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.last_word import confirm
from nbsmodels.selection.search.response_group import Outcome, judge_again, judge_blocks
from nbsmodels.selection.search.rows import Rows
from nbsmodels.selection.search.terms import fixed_in_test
from nbsmodels.selection.testing.multiplicity import adjust_pvalues
from nbsmodels.selection.verdicts import SearchDetails, Verdicts


def search_blocks(evidence: Evidence) -> Decision:
    """Test each block given the other groups, and select by the adjusted p-values."""
    spans, options = evidence.tester.spans, evidence.options
    design = spans.design
    everything = Rows.of(spans, options, evidence.draws, evidence.execution, evidence.shared)
    notes: set[Note] = set()
    outcomes = _search(everything, evidence, notes)
    for note in notes:
        warn(note)
    if unsettled := [design.y_groups.names[j] for j in outcomes if not outcomes[j].converged]:
        note = doubt(
            f"The variances behind the block tests of {name_some(unsettled)} did not converge.",
            "Check the selection with stability().",
        )
        notes.add(note)
        warn(note, ConvergenceWarning)
    shape = len(design.x_groups), len(design.y_groups)
    verdicts, qvalue, details = _decide(outcomes, design.y.labels, spans.twin, shape, options)
    return Decision(verdicts, qvalue, details=details, notes=tuple(sorted(notes)))


def _search(everything: Rows, evidence: Evidence, notes: set[Note]) -> dict[int, Outcome]:
    """Test the blocks of each response group, and add to the `notes`."""
    options, marginal, outcomes = evidence.options, evidence.marginal.pvalue, dict[int, Outcome]()
    sharing: list[tuple[Rows, int]] = []
    for rows in everything.prepared():
        tasks = ((rows.problem(j, marginal[:, j]),) for j in rows.responses)
        done = run_tasks(judge_blocks, tasks, len(rows.responses), rows.searching, label="blocks")
        for j, outcome in zip(rows.responses, done, strict=True):
            outcomes[j] = outcome
            outcome.converged &= rows.converged
            sharing += [(rows, j)] * (options.random_terms or options.clusters is not None)
        flips, n_tests = rows.law.flips, len(rows.basis.groups) * len(everything.responses)
        if flips.in_order and flips.smallest_pvalue > rows.strict and not rows.draws:
            fact = f"The runs of rows are too few to show a single block among {n_tests:,}."
            notes.add(Note(fact, "Test fewer groups, use shorter runs, or add data."))
    if not options.random_terms:
        _test_interactions(everything, outcomes)
    for rows, j in sharing:
        confirm(outcomes[j], rows, j, evidence.shared, marginal[:, j])
    return outcomes


def _test_interactions(everything: Rows, outcomes: dict[int, Outcome]) -> None:
    """Test the leading groups that have parts again, with those parts as fixed terms.

    As random effects, strong parts pass for noise where rows are few. A test on the link's scale
    has fixed them already.
    """
    design, df = everything.spans.design, everything.spans.df
    groups = range(len(design.x_groups)) if design.parts else ()
    # Among few covariates, the test is the one of type II that an analysis of variance makes.
    beside = np.flatnonzero(~design.x.constant & (len(design.x.labels) < constants.MANY_COVARIATES))
    parts = {k: columns for k in groups if len(columns := fixed_in_test(design, k, df, beside))}
    wanted: dict[int, list[int]] = {}
    largest = 1.0 if df < constants.FLIPS_NEED else constants.UNPROMISING
    for j, outcome in ((j, o) for j, o in outcomes.items() if not everything.has_link(j)):
        tested = sorted((p, k) for k in parts if (p := outcome.pvalue[k]) <= largest)
        for place, (pvalue, k) in enumerate(tested):
            if place < constants.SHORTLIST_GROUPS or pvalue <= everything.strict * len(tested):
                wanted.setdefault(k, []).append(j)
    for k, responses in wanted.items():
        fixed = design.x.values[:, parts[k]] / np.sqrt(design.nobs)
        for rows in (r for r in everything.less(fixed, responses).prepared() if r.basis.sizes[k]):
            tasks = ((rows.problem(j), outcomes[j], k) for j in rows.responses)
            done = run_tasks(judge_again, tasks, len(rows.responses), rows.searching, label="parts")
            outcomes.update(zip(rows.responses, done, strict=True))


def _decide(
    outcomes: dict[int, Outcome],
    labels: pd.Index,
    twin: Ints,
    shape: tuple[int, int],
    options: SelectOptions,
) -> tuple[Verdicts, Floats, SearchDetails]:
    """Set the response groups side by side. Groups of one span count once, as their `twin` (K,)."""
    pvalue, z, beyond = np.full((3, *shape), np.nan)
    equal_variances, joint = np.zeros(shape, dtype=bool), np.full(shape[1], np.nan)
    for j, outcome in outcomes.items():
        pvalue[:, j], z[:, j], beyond[:, j] = outcome.pvalue, outcome.z, outcome.background_pvalue
        equal_variances[:, j], joint[j] = outcome.equal_variances, outcome.joint_pvalue
    n_groups = np.isfinite(pvalue).any(axis=1).sum()
    if options.against == "background":
        pvalue = beyond
    qvalue = adjust_pvalues(pvalue, options.error_control)[twin]
    selected = qvalue <= options.alpha
    stands_out = adjust_pvalues(beyond, options.error_control)[twin] <= options.alpha
    joint[selected.any(axis=0)] = np.nan

    alternatives, sole_responses = [], []
    for k, j in np.argwhere(selected).tolist():
        outcome, first = outcomes[j], int(twin[k])
        for group in (first, *outcome.alternatives.get(first, ())):
            alternatives += [(k, j, g) for g in np.flatnonzero(twin == group) if g != k]
        if first in outcome.sole_response:
            sole_responses.append((k, j, str(labels[outcome.sole_response[first]])))
    details = SearchDetails(
        np.array(alternatives, dtype=np.intp).reshape(-1, 3),
        tuple(sole_responses),
        np.zeros(shape[1], dtype=bool),
        joint,
        stands_out if n_groups >= constants.BACKGROUND_GROUPS and options.background else None,
        equal_variances[twin],
    )
    conditional, step = np.ones(shape, dtype=bool), np.zeros(shape, dtype=np.intp)
    return Verdicts(selected, conditional, pvalue[twin], z[twin], step), qvalue, details
