"""Which blocks a summary lists, and what it says of the rule that chose them."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from nbsmodels.core.notes import by_gravity, remark
from nbsmodels.core.types import DefaultInt
from nbsmodels.design.inputs.table import label_text
from nbsmodels.display import Summary, SummaryTable
from nbsmodels.display.blocks import block_table, legend
from nbsmodels.display.numbers import count_text, level_text
from nbsmodels.errors import check_count
from nbsmodels.selection.findings import equal_variances, method_note, standing_out
from nbsmodels.selection.record import MoreColumns, SelectionRecord
from nbsmodels.selection.selectors import selector_for
from nbsmodels.selection.selectors.mirror import estimated_error
from nbsmodels.selection.verdicts import TESTS

# Left open, the table lists all of a few blocks, and otherwise the selected ones.
DEFAULT_BLOCKS = DefaultInt(15)
_FEW_BLOCKS, _MOST_BLOCKS, NEAR_MISSES = 20, 40, 3
# Beyond this, response groups are listed in rows and not as headings.
FEW_RESPONSE_GROUPS = 6


def has_many_sets(selection: SelectionRecord) -> bool:
    """Tell whether the question is which of many response groups a few covariate groups move."""
    return len(selection.y_groups) > max(FEW_RESPONSE_GROUPS, 2 * len(selection.x_groups))


def not_enriched(selection: SelectionRecord) -> list[str]:
    """Say what it means that one of many sets of responses is selected, if any is."""
    has_sets = has_many_sets(selection) and selection.y_groups.sizes.max() > 1
    if not (has_sets and selection.mask.any()):
        return []
    return [
        "A selected set of responses has changed. That is not to say that it is enriched: in a "
        "strong experiment, random sets are selected too."
    ]


def selection_summary(
    selection: SelectionRecord,
    max_blocks: int | None,
    explain: bool,
    more: MoreColumns | None = None,
    others: Mapping[Hashable, Sequence[float]] | None = None,
    alpha: float = 0.05,
) -> Summary:
    """Summarise a selection; `block_table` describes `others`."""
    sides = {"response": selection.y_groups, "covariate": selection.x_groups}
    groups = (count_text(len(side), f"{role} group") for role, side in sides.items())
    facts = [("Data", "; ".join([rows_words(selection), *groups])), *rule_facts(selection)]
    table = _table(selection, max_blocks, more, others, alpha)
    tables = [] if table is None else [table]
    doubts, notes = by_gravity(cautions_of(selection))
    facts += [("Selector", selection.description)] * explain
    definitions = [*map(legend, tables), *definitions_of(selection)] if explain else []
    findings = [_headline(selection), *doubts]
    return Summary("Non-zero block selection", facts, findings, tables, notes, definitions)


def rows_words(selection: SelectionRecord, nobs: int | None = None) -> str:
    """Count the rows, and say how they belong together."""
    options, words = selection.options, count_text(nobs or selection.nobs, "row")
    if options.clusters is not None and nobs in (None, selection.nobs):
        counts = (f"{len(np.unique(codes)):,}" for codes in options.clusters.T)
        return f"{words} in {' by '.join(counts)} clusters"
    return words + f" in runs of {options.run_length}" * bool(options.run_length)


def rule_words(selection: SelectionRecord) -> str:
    """Say by which rule the blocks were selected, to follow their count."""
    options, selector = selection.options, selector_for(selection.options)
    if selector.fixed:
        return "taken as given"
    if selector.needs_score and options.threshold is None:
        return f"by the paper's Algorithm 1 with alpha = {options.alpha:g}"
    if not selector.by_pvalue:
        return f"by the rule {selection.description}"
    rate = "family-wise error rate" if options.error_control == "holm" else "false discovery rate"
    alone = ", each on its own" * (selection.details is None and len(selection.x_groups) > 1)
    rate = "level" if selection.mask.size == 1 else rate
    return f"at a {rate} of {level_text(options.alpha)}{alone}"


def rule_facts(selection: SelectionRecord) -> list[tuple[str, str]]:
    """Return the header's lines on the selection."""
    count = f"{selection.mask.sum():,} of {count_text(selection.mask.size, 'block')}"
    facts = [("Selected", f"{count}, {rule_words(selection)}")] * bool(selection.mask.size)
    if (c := selection.threshold) is not None:
        words = f"c = {c:.4g} on the score, so gamma = 1 - c = {1 - c:.4g}"
        if c > 0 and selection.mask.any():
            error = estimated_error(selection.marginal.score, np.array(c))
            words += f"; estimated error rate ER(c) = {error:.3g}"
        facts.append(("Threshold", words))
    return facts


def cautions_of(selection: SelectionRecord) -> list[str]:
    """Return what a reader must know of this selection on these data."""
    notes = [*selection.remarks, *selection.design_notes, *selector_for(selection.options).notes]
    if selection.details is not None and (assumed := selection.details.equal_variances) is not None:
        names = [selection.x_groups.names[k] for k in np.flatnonzero(assumed.any(axis=1))]
        notes += [equal_variances(names)] if names else []
    return notes


def definitions_of(selection: SelectionRecord) -> list[str]:
    """Say where the p-values come from."""
    terms = selection.verdicts.terms
    if selector_for(selection.options).needs_score or (terms is not None and terms.test.any()):
        return []
    notes = [method_note(selection.options, selection.n_permutations, selection.details)]
    if selection.details is None and selection.verdicts.conditional.any():
        notes.append("But a block that `blocks` calls conditional was tested given others.")
    return notes


def _headline(selection: SelectionRecord) -> str:
    selector, count = selector_for(selection.options), int(selection.mask.sum())
    if not count:
        return "No block was selected." if selection.mask.size else "There are no covariates."
    k, j = (positions[0] for positions in selection.ranking())
    names = selection.x_groups.names[k], selection.y_groups.names[j]
    block = " on ".join(map(label_text, names))
    words = f"The evidence is strongest for {block}."
    if selector.needs_score:
        words = f"The score is highest for {block}."
    if selector.fixed:
        words = "No test chose these blocks."
    elif count == 1:
        words = f"One block is selected: {block}."
    if selection.has_background:
        leaders = int(selection.leading_mask.sum())
        words += f" {standing_out(leaders, count, selection.options, ' (*)')}"
    return words


def printed_tests(selection: SelectionRecord) -> list[str]:
    """Return the columns of p-values that belong beside the rule."""
    selector = selector_for(selection.options)
    if selector.needs_score:
        return []
    if not selector.by_pvalue or selection.mask.size == 1:
        return ["p_value"]
    return ["p_value", "q_value"][selection.mask.size > _FEW_BLOCKS :]


def _table(
    selection: SelectionRecord,
    max_blocks: int | None,
    more: MoreColumns | None,
    others: Mapping[Hashable, Sequence[float]] | None,
    alpha: float,
) -> SummaryTable | None:
    n_selected, (k, j) = int(selection.mask.sum()), selection.ranking()
    tests = printed_tests(selection)
    count = len(k) if len(k) <= _FEW_BLOCKS or max_blocks is None else n_selected + NEAR_MISSES
    if max_blocks is DEFAULT_BLOCKS and len(k) > _FEW_BLOCKS:
        count = min(n_selected, _MOST_BLOCKS) or NEAR_MISSES
    elif max_blocks is not None and max_blocks is not DEFAULT_BLOCKS:
        count = min(check_count("max_blocks", max_blocks, least=0), count)
    if not count:
        return None
    blocks, is_sets = selection.shown(k[:count], j[:count], more), has_many_sets(selection)
    title = "Blocks" if n_selected or count >= len(k) else "Closest blocks"
    title = "Selected blocks" if count <= n_selected else title
    facts = not_enriched(selection)
    facts += test_words(selection) if tests and selection.details is None else []
    if rest := max(n_selected - count, 0):
        facts += [f"{rest:,} more selected block{'s are' if rest > 1 else ' is'} not listed."]
    table = title, blocks, tests, remark(" ".join(facts), "See `blocks`." * bool(rest))
    return block_table(*table, by_covariate=is_sets, others=others, alpha=alpha)


def test_words(selection: SelectionRecord) -> list[str]:
    """Say which tests a selector made that does not search."""
    verdicts, has_others = selection.verdicts, len(selection.x_groups) > 1
    is_alone = has_others and (np.isfinite(verdicts.pvalue) & ~verdicts.conditional).any()
    if verdicts.terms is None or not verdicts.conditional.any():
        alone = "Each p-value is that of the group on its own, not given the others."
        return [alone] if is_alone else []
    kinds = np.unique(verdicts.terms.test[verdicts.conditional])
    names = " or ".join(TESTS[kind].replace("LR", "likelihood-ratio") for kind in kinds)
    return [
        f"The p-values are from {names} tests{' given the other groups (type II)' * has_others}.",
        *["Where the rows are too few for that, a group is tested on its own."] * bool(is_alone),
    ]
