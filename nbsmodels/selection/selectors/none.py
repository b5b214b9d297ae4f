"""No selection: every block is estimated."""

from nbsmodels.selection.selectors.registry import SELECTORS, Selector

SELECTORS.register(
    Selector(
        name="none",
        run=lambda evidence: evidence.decide(evidence.existing),
        fixed=True,
        keeps_all=True,
    )
)
