"""What a summary shows, for a whole fit and for one block."""

from dataclasses import replace
from functools import partial

import numpy as np

from nbsmodels._types import DefaultInt
from nbsmodels.design.inputs.table import label_text
from nbsmodels.display import Summary
from nbsmodels.display.blocks import block_table, legend
from nbsmodels.display.numbers import count_text
from nbsmodels.display.text import shorten
from nbsmodels.errors import check_count, check_share, name_some
from nbsmodels.inference import Entries
from nbsmodels.results.anova import block_shares
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.amounts import (
    background_words,
    borderline_words,
    leading_covariates,
    r_squared_words,
)
from nbsmodels.results.summary.coefficient_table import CoefficientTable, with_fixed_terms
from nbsmodels.results.summary.family_words import family_facts, family_findings, offset_words
from nbsmodels.results.summary.wording import (
    estimator_words,
    inference_notes,
    inference_words,
    parts_words,
)

# Tables whose length the caller left open give way, so that the summary fills about one screen.
DEFAULT_BLOCKS, DEFAULT_COEFS = DefaultInt(15), DefaultInt(10)
_LINES, _FEWEST_BLOCKS, _FEWEST_COEFS = 50, 5, 4
# Up to this many rows, a model is shown whole.
_SMALL_MODEL = 24
_LONGEST_FORMULA = 170


def _check_limits(alpha: float, **limits: int | None) -> None:
    check_share("alpha", alpha)
    for name, limit in limits.items():
        if limit is not None:
            check_count(name, limit, least=0)


def summarize(
    state: FitState, alpha: float, max_blocks: int | None, max_coefs: int | None
) -> Summary:
    """Summarise a fit; `Results.summary` describes the arguments."""
    _check_limits(alpha, max_blocks=max_blocks, max_coefs=max_coefs)
    selection, n_selected = state.selection, int(state.selection.mask.sum())
    selection_summary = partial(selection.summary_with, partial(block_shares, state, alpha))
    of_selection = selection_summary(max_blocks)
    findings, notes = list(of_selection.findings), list(of_selection.notes)
    coefficients = None
    if not n_selected:
        findings[0] += f" The fit is {estimator_words(state)}."
    elif max_coefs != 0:
        coefficients = CoefficientTable(state, with_fixed_terms(state), alpha)
        findings[1:1] = coefficients.survivors()
        findings += leading_covariates(state, alpha) + borderline_words(state)
        notes += inference_notes(state, state.entries)
        if max_coefs is DEFAULT_COEFS and 0 < len(coefficients.entries.term) <= _SMALL_MODEL:
            max_coefs = None
    findings += parts_words(state) + family_findings(state) + background_words(state, alpha)
    notes += [*state.coefficients.notes, *state.design.notes]
    text = Summary("Non-zero block selector results", _facts(state), findings, [], notes)

    def with_tables(n_blocks: int | None, n_coefs: int | None) -> Summary:
        tables = list(selection_summary(n_blocks).tables)
        if coefficients is not None and (table := coefficients.show(n_coefs)).rows:
            tables.append(table)
        return replace(text, tables=tables)

    summary = with_tables(max_blocks, max_coefs)
    excess = len(summary.as_text().splitlines()) - _LINES
    if excess <= 0:
        return summary
    # The near misses go first, then coefficients, and selected blocks last.
    n_blocks = len(summary.tables[0].rows) if max_blocks is DEFAULT_BLOCKS else 0
    spared = min(excess, max(n_blocks - n_selected - 1, 0)) if n_selected else 0
    n_blocks, excess = n_blocks - spared, excess - spared
    if max_coefs is DEFAULT_COEFS and coefficients is not None:
        max_coefs = max(DEFAULT_COEFS - excess, _FEWEST_COEFS)
        excess -= DEFAULT_COEFS - max_coefs
    if max_blocks is DEFAULT_BLOCKS:
        max_blocks = max(n_blocks - excess, min(n_blocks, _FEWEST_BLOCKS))
    return with_tables(max_blocks, max_coefs)


def _facts(state: FitState) -> list[tuple[str, str]]:
    design, selection = state.design, state.selection
    dropped = len(design.kept) - design.nobs
    rows = f"{design.nobs:,}" + (f" ({dropped:,} dropped)" if dropped else "")
    in_blocks = " in the blocks" * (state.coefficients.background is not None)
    facts = [
        ("Formula", shorten(" ".join((design.formula or "").split()), _LONGEST_FORMULA)),
        ("Rows", rows + ", weighted" * (design.weights is not None)),
        ("Selected", f"{selection.mask.sum():,} of {count_text(selection.mask.size, 'block')}"),
        ("Responses", f"{len(design.y.labels):,} in {count_text(len(design.y_groups), 'group')}"),
        ("Non-zero", count_text(len(state.nonzero[0]), "coefficient") + in_blocks),
        ("Covariates", f"{len(design.x.labels):,} in {count_text(len(design.x_groups), 'group')}"),
        *(family_facts(state) if state.has_link else [("R-squared", r_squared_words(state))]),
        ("Offset", offset_words(state.design)),
        ("Adjusters", name_some(map(label_text, design.z.labels))),
        ("Selector", selection.description),
        ("Estimator", estimator_words(state)),
        ("Inference", inference_words(state)),
    ]
    return [fact for fact in facts if fact[1]]


def summarize_block(
    state: FitState, k: int, j: int, entries: Entries, alpha: float, max_coefs: int | None
) -> Summary:
    """Summarise block (k, j), whose part of the inference table is `entries`."""
    _check_limits(alpha, max_coefs=max_coefs)
    x_groups, y_groups = state.design.x_groups, state.design.y_groups
    facts = [
        ("Covariates", f"{x_groups.names[k]} ({x_groups.sizes[k]})"),
        ("Responses", f"{y_groups.names[j]} ({y_groups.sizes[j]})"),
        ("Rows", f"{state.design.nobs:,}"),
        ("Selector", state.selection.description),
        ("Estimator", estimator_words(state)),
        ("Inference", inference_words(state)),
    ]
    shown = state.selection.shown(np.array([k]), np.array([j]), partial(block_shares, state, alpha))
    tables = [block_table(shown, "Block")]
    findings = [] if state.selection.mask[k, j] else ["The block was not selected."]
    if len(entries.term) and max_coefs != 0:
        coefficients = CoefficientTable(state, entries, alpha)
        tables.append(coefficients.show(max_coefs))
        findings += coefficients.survivors()
    notes = [legend(tables[0]), *inference_notes(state, entries)]
    return Summary(
        f"Block {x_groups.names[k]} -> {y_groups.names[j]}", facts, findings, tables, notes
    )
