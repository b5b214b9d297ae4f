"""Each block on its own p-value, with error control."""

from nbsmodels.selection.selectors.registry import SELECTORS, Selector
from nbsmodels.selection.testing.multiplicity import control_words

SELECTORS.register(
    Selector(
        name="marginal",
        run=lambda evidence: evidence.decide(evidence.passed),
        describe=lambda options: (
            f"marginal ({control_words(options.error_control, options.alpha)})"
        ),
        by_pvalue=True,
        allows_threshold=True,
    )
)
