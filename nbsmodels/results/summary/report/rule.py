"""What it means that a block is selected, for each kind of selector."""

from nbsmodels.core.types import Bools, Ints
from nbsmodels.display.numbers import level_text
from nbsmodels.inference.conditional import borderline_blocks
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.cautions import has_outdated_tests
from nbsmodels.results.summary.report.elements import plain
from nbsmodels.selection import Selection


def selected_blocks(selection: Selection) -> tuple[Ints, Ints]:
    """Return the positions (k, j) of the selected blocks, in the order of the ranking."""
    (k, j), count = selection.ranking(), selection.mask.sum()
    return k[:count], j[:count]


def verb_for(state: FitState) -> str:
    """Return the word for a block in the model; "selected" would suggest that it was tested."""
    return "included" if state.selector.fixed else "selected"


def moderate_blocks(state: FitState) -> Bools:
    """Flag the selected blocks (K, J) that passed their test without much to spare."""
    if not state.selector.by_pvalue:
        return state.selection.mask & False
    return borderline_blocks(state.selection)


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
