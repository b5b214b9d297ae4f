"""The default: each block given the other groups."""

from nbsmodels.selection.search.blocks import search_blocks
from nbsmodels.selection.selectors.registry import SELECTORS, Selector, control_words
from nbsmodels.selection.verdicts import Verdicts


def _findings(verdicts: Verdicts) -> list[str]:
    """Flag marginal verdicts, which only a fit saved by version 0.1 can have."""
    undecided = int((verdicts.selected & ~verdicts.conditional).sum())
    if not undecided:
        return []
    return [
        f"For {undecided} of the {verdicts.selected.sum()} selected blocks the verdict is only "
        "marginal: the rows are too few to separate their groups from the others, so a "
        "group may be selected merely because it is correlated with a true one."
    ]


SELECTORS.register(
    Selector(
        name="calibrated",
        run=search_blocks,
        describe=lambda options: f"calibrated ({control_words(options)})",
        findings=_findings,
        by_pvalue=True,
        seeks_background=True,
        allows_threshold=True,
    )
)
