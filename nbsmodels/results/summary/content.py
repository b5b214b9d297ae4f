"""What a summary shows, for a whole fit and for one block."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from nbsmodels.core.notes import by_gravity, remark
from nbsmodels.core.types import DefaultInt, Ints
from nbsmodels.display import Summary
from nbsmodels.display.blocks import block_table, legend
from nbsmodels.errors import check_count, check_share
from nbsmodels.results.block_tables import block_shares, directions, leading_responses
from nbsmodels.results.random_effects import spread_table
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.cautions import fit_cautions, interval_cautions, narrow_passes
from nbsmodels.results.summary.coefficient_table import coefficient_table, with_fixed_terms
from nbsmodels.results.summary.facts import fit_facts, settings
from nbsmodels.results.summary.wording import assumptions, estimator_words
from nbsmodels.selection.listing import has_many_sets, printed_tests, selection_summary

# Left open, the table has all the coefficients of a small model, and otherwise the strongest.
DEFAULT_COEFS, _SMALL_MODEL = DefaultInt(10), 40
_SLOW_SHARES = remark("Shares of variance take a while on data of this size.", "See `anova()`.")


def _check_limits(alpha: float, max_coefs: int | None) -> None:
    check_share("alpha", alpha)
    if max_coefs is not None:
        check_count("max_coefs", max_coefs, least=0)


def summarize(
    state: FitState, alpha: float, max_blocks: int | None, max_coefs: int | None, explain: bool
) -> tuple[Summary, list[str]]:
    """Return `Results.summary`, and those of its cautions that are not about the intervals."""
    _check_limits(alpha, max_coefs)
    more, others = partial(_block_columns, state, alpha, max_coefs != 0), _others(state, alpha)
    own = selection_summary(state.selection, max_blocks, explain, more, others, alpha)
    headline, tables = own.findings[0], list(own.tables)
    of_fit, of_intervals = fit_cautions(state, [*own.findings[1:], *own.notes]), []
    headline += "" if state.mask.any() else f" The fit is {estimator_words(state)}."
    if max_coefs != 0 and (state.mask.any() or state.design.random or state.design.n_lags):
        entries = with_fixed_terms(state)
        is_small = max_coefs is DEFAULT_COEFS and 0 < len(entries.term) <= _SMALL_MODEL
        table = coefficient_table(state, entries, alpha, None if is_small else max_coefs)
        tables += [table] * bool(len(table.to_frame()))
        of_intervals = interval_cautions(state, state.entries) + narrow_passes(state)
    tables += [spread_table(state)] if state.design.random else []
    is_slow = not state.has_quick_shares
    doubts, notes = by_gravity(of_fit + of_intervals + [_SLOW_SHARES] * is_slow)
    definitions = [*own.definitions, *assumptions(state)] if explain else []
    title, facts = "Non-zero block selector results", fit_facts(state, explain)
    return Summary(title, facts, [headline, *doubts], tables, notes, definitions), of_fit


def _block_columns(
    state: FitState, alpha: float, has_errors: bool, k: Ints, j: Ints
) -> dict[str, Any]:
    columns: dict[str, Any] = block_shares(state, alpha, k, j)
    if has_errors:
        columns["direction"] = directions(state, k, j)
        if has_many_sets(state.selection):
            columns["leading"] = list(map(partial(leading_responses, state), k, j))
    return columns


def _others(state: FitState, alpha: float) -> dict[Hashable, list[float]]:
    """Return the share of the groups that are not selected, where the data show one."""
    groups, others = state.design.y_groups, {}
    if state.has_quick_shares and len(state.mask) > 1:
        for j in np.flatnonzero(~state.mask.all(axis=0)).tolist():
            share, low, high = state.shares.of_group(j, alpha)[-2].tolist()
            if low > 0 or (high > 0 and state.coefficients.has_background[groups.members[j]].any()):
                others[groups.names[j]] = [share, low, high]
    return others


def summarize_block(
    state: FitState, k: int, j: int, alpha: float, max_coefs: int | None, explain: bool
) -> Summary:
    """Return `BlockResults.summary`."""
    _check_limits(alpha, max_coefs)
    entries, selection = state.entries_of(k, j), state.selection
    x_groups, y_groups = state.design.x_groups, state.design.y_groups
    facts = [
        ("Covariates", f"{x_groups.names[k]} ({x_groups.sizes[k]})"),
        ("Responses", f"{y_groups.names[j]} ({y_groups.sizes[j]})"),
        ("Rows", f"{state.design.nobs:,}"),
        *(settings(state) * explain),
    ]
    shown = selection.shown(np.array([k]), np.array([j]), partial(block_shares, state, alpha))
    tables = [block_table("Block", shown, printed_tests(selection), alpha=alpha)]
    if len(entries.term) and max_coefs != 0:
        tables.append(coefficient_table(state, entries, alpha, max_coefs))
    doubts, notes = by_gravity([*selection.cautions, *interval_cautions(state, entries)])
    verdict = f"The block was {'not ' * (not selection.mask[k, j])}selected."
    if selection.has_background and selection.leading_mask[k, j]:
        verdict += " It stands out (*) from the background of small effects in all groups."
    definitions = [legend(tables[0]), *assumptions(state)] if explain else []
    title = f"Block {x_groups.names[k]} -> {y_groups.names[j]}"
    return Summary(title, facts, [verdict, *doubts], tables, notes, definitions)
