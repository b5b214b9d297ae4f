"""The paper's Algorithm 1: a cut on the score, judged by the scores that mirror it."""

import numpy as np

from nbsmodels.core.notes import Note
from nbsmodels.core.types import Floats
from nbsmodels.errors import OptionError
from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.selectors.registry import SELECTORS, Selector

UNCONTROLLED = Note(
    "A cut on the score does not control the share of false blocks. The score takes each covariate "
    "group on its own, so a group can pass by resembling a true one.",
    "selector='calibrated' tests each group given the others.",
)


def estimated_error(scores: Floats, c: Floats) -> Floats:
    """Return the paper's ER(c) = #{score < 2c/(c - 1)} / #{score > c}, for each c in (0, 1)."""
    ordered = np.sort(scores[~np.isnan(scores)])
    above = len(ordered) - np.searchsorted(ordered, c, side="right")
    mirrored = np.searchsorted(ordered, 2 * c / (c - 1), side="left")
    return np.where(above > 0, mirrored / np.maximum(above, 1), np.nan)


def mirror_threshold(scores: Floats, alpha: float) -> float | None:
    """Return the threshold of the paper's Algorithm 1, or None where it selects nothing.

    It is the smallest score c in (0, 1) with ER(c) ≤ alpha.
    """
    candidates = np.sort(scores[(scores > 0) & (scores < 1)])
    passes = estimated_error(scores, candidates) <= alpha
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
        aliases=("nbs", "paper"),
        run=_run,
        describe=lambda options: f"mirror (alpha = {options.alpha:g})",
        findings=lambda verdicts: [UNCONTROLLED],
        needs_score=True,
        allows_threshold=True,
    )
)
