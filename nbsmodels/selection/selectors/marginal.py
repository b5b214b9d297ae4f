"""Each block on its own p-value, with error control."""

from nbsmodels.selection.selectors.registry import SELECTORS, Selector, control_words

SELECTORS.register(
    Selector(
        name="marginal",
        run=lambda evidence: evidence.decide(evidence.passed),
        describe=lambda options: f"marginal ({control_words(options)})",
        by_pvalue=True,
        allows_threshold=True,
    )
)
