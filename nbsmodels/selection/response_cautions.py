"""Say when responses that are fitted as Gaussian look like counts, shares or trials."""

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.notes import Note, doubt
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.design.inputs.table import label_text
from nbsmodels.design.outcomes import observed

_AT_CEILING = 4


def response_cautions(design: Design) -> tuple[str, ...]:
    """Return a sentence, with the spelling to use, for the first such thing that is seen."""
    y, groups, outcomes = design.y, design.y_groups, design.outcomes
    if outcomes is not None and (outcomes.offset is not None or outcomes.trials is not None):
        return ()
    # Counts and shares are never negative, which rules out most data at a glance.
    lowest = (y.values if y.weights is None else y.values / y.root[:, None]).min(axis=0)
    is_positive = y.mean / y.scale + lowest > -1e-9
    sets: list[tuple[str, Ints]] = [("", np.arange(len(y.labels)))]
    sets += zip(map(label_text, groups.names), groups.members, strict=True)
    sets = [(name, own) for name, own in sets if len(own) > 1 and is_positive[own].all()]
    for name, own in () if design.linked.any() else sets:
        if name.startswith("cbind(") and len(own) == 2 and _are_counts(observed(y, own)):
            remedy = "If they are successes and failures, pass family='binomial'."
            return (Note(f"{name} is fitted as two Gaussian responses.", remedy),)
    for name, own in sets:
        if note := _of_totals(design, own, f"The responses{f' of {name}' * bool(name)}"):
            return (note,)
    return ()


def _are_counts(values: Floats) -> bool:
    return bool(np.nanmax(values) > 1 and not (values % 1 > 0).any())


def _are_scores(values: Floats, linked: Bools) -> bool:
    """Tell ratings and rounded measurements from counts, unless a family says what they are.

    Ratings keep reaching the top of their scale, and counts vary at least as much as Poisson's.
    """
    has_ceiling = np.count_nonzero(values == values.max()) >= max(values.shape[1], _AT_CEILING)
    is_narrow = np.median(values.var(axis=0) / np.maximum(values.mean(axis=0), 1e-300)) < 1
    return bool((has_ceiling or is_narrow) and not linked.any())


def _of_totals(design: Design, responses: Ints, subject: str) -> str:
    """Say what the rows' totals show: that they are constant, or that they follow a covariate."""
    from scipy.special import stdtr

    values = observed(design.y, responses)
    totals, n = values.sum(axis=1), design.nobs
    if np.isnan(totals).any():
        return ""
    spread = np.sqrt(values.var(axis=0).sum())
    if totals.std() <= constants.CONSTANT_SUM * spread and not design.linked[responses].any():
        return doubt(
            f"{subject} sum to {totals.mean():.4g} in every row, so one that rises makes all the "
            "others fall, and blocks can be selected for that alone.",
            "For their ratios, write clr(...) around them in the formula.",
        )
    is_sample = len(responses) >= constants.COUNTS_OF_A_SAMPLE and np.ptp(totals)
    if not (is_sample and _are_counts(values)) or _are_scores(values, design.linked[responses]):
        return ""
    logs = np.log1p(totals)
    logs = (logs - np.average(logs, weights=design.y.root**2)) * design.y.root
    r = np.minimum(np.abs(logs @ design.x.values) / np.linalg.norm(logs) / n**0.5, 1 - 1e-12)
    t = r.max() * np.sqrt((n - 2) / (1 - r.max() ** 2))
    if 2 * len(r) * stdtr(n - 2, -t) > constants.TOTALS_LEVEL:
        return ""
    family = ", and pass family='negative_binomial'" * (not design.linked[responses].any())
    return doubt(
        f"{subject} are counts whose totals follow {label_text(design.x.labels[r.argmax()])}. If "
        "the totals only reflect depth or effort, blocks are selected for that.",
        f"Add offset(log(depth)) to the formula{family}.",
    )
