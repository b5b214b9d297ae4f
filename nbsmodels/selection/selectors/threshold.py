"""The blocks whose score exceeds ``threshold=``."""

from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.selectors.mirror import UNCONTROLLED
from nbsmodels.selection.selectors.registry import SELECTORS, Selector


def _run(evidence: Evidence) -> Decision:
    threshold = evidence.options.threshold
    assert threshold is not None
    return evidence.decide(evidence.marginal.score > threshold, threshold)


SELECTORS.register(
    Selector(
        name="threshold",
        run=_run,
        describe=lambda options: f"score > {options.threshold:g}",
        findings=lambda verdicts: [UNCONTROLLED],
        by_name=False,
        needs_score=True,
    )
)
