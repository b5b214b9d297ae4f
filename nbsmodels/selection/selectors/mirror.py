"""The paper's Algorithm 1: a cut on the score, judged by the scores that mirror it."""

import numpy as np

from nbsmodels._types import Bools, Floats
from nbsmodels.errors import OptionError
from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.selectors.registry import SELECTORS, Selector


def mirror_threshold(scores: Floats, alpha: float) -> float | None:
    """Return the threshold of the paper's Algorithm 1, or None where it selects nothing.

    It is the smallest score c in (0, 1) with #{score < 2c/(c - 1)} ≤ alpha #{score > c}.
    """
    ordered = np.sort(scores[~np.isnan(scores)])
    candidates = ordered[(ordered > 0) & (ordered < 1)]
    above = len(ordered) - np.searchsorted(ordered, candidates, side="right")
    mirrored = np.searchsorted(ordered, 2 * candidates / (candidates - 1), side="left")
    passes: Bools = (above > 0) & (mirrored / np.maximum(above, 1) <= alpha)
    return float(candidates[passes.argmax()]) if passes.any() else None


def _run(evidence: Evidence) -> Decision:
    scores = evidence.marginal.score
    if scores.size == 1:
        raise OptionError(
            "selector='mirror' searches among blocks for its threshold, and there is only one "
            "block. Use selector='calibrated' or threshold=."
        )
    threshold = mirror_threshold(scores, evidence.options.alpha)
    return evidence.decide(scores > (np.inf if threshold is None else threshold), threshold)


SELECTORS.register(
    Selector(
        name="mirror",
        run=_run,
        describe=lambda options: f"mirror (alpha = {options.alpha:g})",
        findings=lambda verdicts: [
            "The mirror rule does not control the share of false blocks; the default, "
            "selector='calibrated', does."
        ],
        needs_score=True,
        allows_threshold=True,
    )
)
