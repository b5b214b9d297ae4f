"""The opening of the report, in a layman's words: the question, the answer, and what limits it."""

import numpy as np
import pandas as pd

from nbsmodels.core.notes import by_gravity
from nbsmodels.core.types import Ints
from nbsmodels.display.markup import bullets, listed, name, paragraph, plain
from nbsmodels.display.numbers import count_text, level_text
from nbsmodels.inference.conditional import borderline_blocks
from nbsmodels.results.block_tables import block_shares, directions, leading_responses
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.cautions import has_outdated_tests
from nbsmodels.results.summary.report.shares import group_share_words, has_background, share_words
from nbsmodels.results.summary.wording import verb_for
from nbsmodels.selection import Selection
from nbsmodels.selection.listing import FEW_RESPONSE_GROUPS, has_many_sets, not_enriched

_NAMED = 3
_MOVES = {"up": "rises", "down": "falls", "mixed": "moves both ways", "": "changes"}


def findings_section(state: FitState, alpha: float) -> list[str]:
    """Return the paragraphs that a hurried reader needs."""
    selection, is_sets = state.selection, has_many_sets(state.selection)
    ranked, having = pd.unique(selection.ranking()[1]).tolist(), np.asarray(state.mask.any(axis=0))
    if len(ranked) > FEW_RESPONSE_GROUPS:
        ranked = [j for j in ranked if having[j]]
    described = ranked[:FEW_RESPONSE_GROUPS]
    words, (k, j) = _set_words if is_sets else _group_words, state.selected_blocks
    groups = [words(state, k[j == group], group, alpha) for group in described]
    if rest := len(having) - len(described):
        more = int(having.sum() - having[described].sum())
        groups.append(
            f"Of the {'other ' * bool(described)}{count_text(rest, 'response group')}, "
            f"{more or 'none':} {'has' if more < 2 else 'have'} a selected block."
            f"{' The tables below hold them all.' * bool(more)}"
        )
    return [
        paragraph(*_question(state)),
        paragraph(f"<b>{_headline(state)}</b>", *_rule_words(state)),
        paragraph(*_scale_words(state, alpha)),
        bullets(groups),
        paragraph(*not_enriched(selection)),
        paragraph(*_standing_out(state)),
        paragraph(_alternatives(state)),
    ]


def _question(state: FitState) -> list[str]:
    design = state.design
    x = count_text(len(design.x.labels), "covariate")
    y = count_text(len(design.y.labels), "response")
    x_groups, y_groups = (count_text(len(g), "group") for g in (design.x_groups, design.y_groups))
    adjusters = listed([name(label) for label in design.z.labels])
    return [
        "This analysis asks which groups of covariates (the explanatory variables) are associated "
        "with which groups of responses (the outcomes).",
        f"It uses {design.nobs:,} {'weighted ' * (design.weights is not None)}rows of data, "
        f"with {x} in {x_groups} and {y} in {y_groups}.",
        f"All results are adjusted for {adjusters}." * bool(adjusters),
        "A <dfn>block</dfn> is one pair of a covariate group and a response group.",
    ]


def _headline(state: FitState) -> str:
    count, total = int(state.mask.sum()), state.mask.size
    verb = verb_for(state)
    if total == 1:
        return f"The only block is {'not ' * (not count)}{verb}."
    if not count:
        return f"None of {total:,} blocks is {verb}."
    subject = "All" if count == total else f"{count:,} of"
    return f"{subject} {total:,} blocks {'is' if count == 1 else 'are'} {verb}."


def _scale_words(state: FitState, alpha: float) -> list[str]:
    """Say what the percentages are of, and what the background is, before either is used."""
    sentences = []
    if state.has_quick_shares:
        left = " that the adjustment leaves" * (state.first_covariate > 1)
        sentences.append(
            f"The percentages below are shares of the variation in a response group{left}, with "
            f"{level_text(1 - alpha)} confidence intervals in brackets."
        )
    if has_background(state):
        sentences.append(
            "The <dfn>background</dfn> is what the remaining covariate groups explain together: "
            "many small effects, or a factor that they share, which cannot be put down to any "
            "one group."
        )
    return sentences


def _group_words(state: FitState, k: Ints, j: int, alpha: float) -> str:
    """Name a response group's blocks, and say how its variation divides."""
    selection, subject = state.selection, f"<b>{name(state.selection.y_groups.names[j])}</b>"
    parts = [name(selection.x_groups.names[group]) for group in k]
    if shares := block_shares(state, alpha, k, np.full(len(k), j)):
        values = np.column_stack(list(shares.values()))
        order = np.argsort(-values[:, 0], kind="stable")
        parts = [f"{parts[i]} {share_words(*values[i])}" for i in order]
    verb = "is modelled by" if state.selector.fixed else "is associated with"
    if not len(k):
        words = f"{subject} has no {verb_for(state)} block."
    elif len(k) > _NAMED + 1:
        lead = "The largest shares are those of" if shares else "They include"
        words = f"{subject} {verb} {len(k):,} groups. {lead} {listed(parts[:_NAMED])}."
    else:
        words = f"{subject} {verb} {listed(parts)}."
    details, n_groups = selection.details, len(selection.y_groups)
    if details is not None and details.joint_pvalue[j] <= selection.options.alpha / n_groups:
        words += " The covariate groups are associated with it together, but none on its own."
    return f"{words} {group_share_words(state, j, alpha)}".strip()


def _set_words(state: FitState, k: Ints, j: int, alpha: float) -> str:
    """Say what moves one of many response groups, which way, and which responses lead."""
    shares, parts = block_shares(state, alpha, k, np.full(len(k), j)), []
    for i, direction in enumerate(directions(state, k, np.full(len(k), j))):
        words = f"{_MOVES[direction]} with {name(state.selection.x_groups.names[k[i]])}"
        if shares:
            words += f", which explains {share_words(*(column[i] for column in shares.values()))}"
        if leaders := listed([name(label) for label in leading_responses(state, k[i], j)]):
            words += f", most clearly in {leaders}"
        parts.append(words)
    return f"<b>{name(state.selection.y_groups.names[j])}</b> {'; and '.join(parts)}."


def _standing_out(state: FitState) -> list[str]:
    selection = state.selection
    if not (selection.has_background and selection.options.against == "zero" and state.mask.any()):
        return []
    count, leading = int(selection.mask.sum()), int(selection.leading_mask.sum())
    meaning = "clearly stronger than the small effects that any group of that size may have"
    if not leading:
        return [f"No selected block stands out from the background: none is {meaning}."]
    x, y = selection.x_groups.names, selection.y_groups.names
    pairs = np.transpose(state.selected_blocks)[:leading]
    blocks = [f"{name(x[k])} with {name(y[j])}" for k, j in pairs]
    verb, they = ("stands", "it is") if leading == 1 else ("stand", "they are")
    subject = f"{leading:,} of the {count:,} selected blocks" if count > 1 else "The selected block"
    return [
        f"<b>{subject} {verb} out from the background:</b> {they} {meaning}.",
        f"{'That is' if leading == 1 else 'These are'} {listed(blocks)}." * (leading < count),
    ]


def _alternatives(state: FitState) -> str:
    """Say which findings could belong to another covariate group."""
    blocks = state.selection.blocks_at(*state.selected_blocks)
    cases = [
        f"{name(block.covariate_group)} with {name(block.response_group)} could instead be "
        + listed([name(other) for other in block.alternatives], last="or")
        for block in blocks.itertuples()
        if block.alternatives
    ]
    lead = "<b>Some covariate groups are too alike for these data to tell apart.</b>"
    rest = f" The table of blocks has {len(cases) - _NAMED:,} more such cases."
    return f"{lead} {'; '.join(cases[:_NAMED])}.{rest * (len(cases) > _NAMED)}" if cases else ""


def _rule_words(state: FitState) -> list[str]:
    """Say why blocks were selected, and how many of them may be false."""
    selector, selection = state.selector, state.selection
    if selector.fixed:
        return ["The analyst chose the blocks, so being included is no evidence of an association."]
    if not selection.mask.any():
        return [
            "That does not show that there is no association: it may be too weak to be found in "
            f"{selection.nobs:,} rows, or spread over many groups."
        ]
    if selector.by_pvalue:
        return [_test_words(selection), _error_words(selection) * (not has_outdated_tests(state))]
    if selector.needs_score:
        return [
            f"A block is selected if its score is above {selection.threshold:.3g}.",
            "This rule does not limit the share of false findings.",
        ]
    return [f"They were selected by the analyst's rule “{plain(selection.description)}”."]


def _test_words(selection: Selection) -> str:
    if selection.has_background and selection.options.against == "background":
        return (
            "For these, the data show an association that stands out from the small effects that "
            "any group may have. Other blocks may have weaker associations."
        )
    conditional = selection.verdicts.conditional[selection.mask]
    rule = "A block is selected if the data show an association"
    if len(selection.x_groups) == 1:
        return f"{rule}."
    if conditional.all():
        return f"{rule} that the other covariate groups do not account for."
    return (
        f"{rule}. {'Some groups were' if conditional.any() else 'Each group was'} tested without "
        "regard to the others, so a group can be selected only because it resembles another."
    )


def _error_words(selection: Selection) -> str:
    level = level_text(selection.options.alpha)
    if selection.options.error_control == "holm" or selection.mask.size == 1:
        return f"The test is designed so that the risk of any chance finding is at most {level}."
    return (
        f"The tests are designed so that, on average, at most {level} of the selected blocks are "
        "chance findings."
    )


def cautions_section(state: FitState, cautions: list[str]) -> list[str]:
    """List the `cautions` that are no doubts, and then the limits of any such analysis."""
    items = [plain(note.fact) for note in by_gravity(cautions)[1]]
    return [bullets([*items, _chance(state), _rows(state), _meaning(state)])]


def _chance(state: FitState) -> str:
    """Say that what was selected has had luck on its side."""
    selection, total = state.selection, int(state.mask.sum())
    if state.selector.fixed or not total:
        return ""
    is_split = state.inference_rows is not None
    words = (
        f"{selection.nobs:,} of the rows chose the blocks, and the other "
        f"{state.inference.design.nobs:,} measured their size, so the choice does not inflate it."
    ) * is_split
    if not state.selector.by_pvalue:
        return words or "The same rows chose the blocks and measured them, which can inflate them."
    if not (count := int(borderline_blocks(selection).sum())):
        return words
    which = f"{count:,} of the {total:,} selected blocks" if total > 1 else "the selected block"
    them, size = ("it", "its size is") if count == 1 else ("them", "their sizes are")
    doubt = f"The evidence for {which} is only moderate. A repeat of the study might not select"
    return f"{doubt} {them}" + (f". {words}" if is_split else f", and {size} probably overstated.")


def _rows(state: FitState) -> str:
    options = state.selection.options
    if not state.selector.by_pvalue:
        return ""
    if options.random_terms or options.clusters is not None:
        how = "by the random terms" if options.random_terms else "in the clusters"
        return f"The tests allow for rows that belong together, {how} that the analyst gave."
    if (run := options.run_length) is not None:
        return f"The tests take the rows as a series, with a memory under {run} rows."
    return (
        "The tests take the rows as independent. Repeated measurements of one subject, cage or "
        "batch make the evidence look stronger than it is."
    )


def _meaning(state: FitState) -> str:
    mask = state.mask
    words = "An association does not prove a cause." * bool(mask.any())
    if mask.any() and not mask.all() and not state.selector.fixed:
        words += " A block that is not selected may still have an effect that these data miss."
    return words
