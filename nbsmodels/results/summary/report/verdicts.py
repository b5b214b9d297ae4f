"""What it means that a block is selected, and what limits the findings, in a layman's words."""

from nbsmodels.core.notes import by_gravity
from nbsmodels.display.numbers import level_text
from nbsmodels.display.page import bullets, plain
from nbsmodels.inference.conditional import borderline_blocks
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.cautions import has_outdated_tests
from nbsmodels.selection import Selection


def verb_for(state: FitState) -> str:
    """Return the word for a block in the model; "selected" would suggest that it was tested."""
    return "included" if state.selector.fixed else "selected"


def rule_words(state: FitState) -> list[str]:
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
    if len(selection.x_groups) == 1:
        return "A block is selected if the data show an association."
    if conditional.all():
        return (
            "A block is selected if the data show an association that the other covariate groups "
            "do not account for."
        )
    return (
        "A block is selected if the data show an association. "
        f"{'Some groups were' if conditional.any() else 'Each group was'} tested without regard "
        "to the others, so a group can be selected only because it resembles another."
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
    if options.clusters is not None:
        return (
            "The tests allow for rows that belong together, in the clusters that the analyst gave."
        )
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
