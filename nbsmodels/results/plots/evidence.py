"""The scale on which plots show q-values: places are −log₁₀ q, and labels are q itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.selection import Selection
from nbsmodels.selection.selectors import selector_for

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_MOST_TICKS = 7
_MOST_DECIMALS = 4
# A round tick gives way to the cut-off's, if it is within this share of the axis.
_CROWDED = 0.07


def evidence_of(qvalue: Floats, smallest: float = np.finfo(float).tiny) -> Floats:
    """Return the places of q-values; those below `smallest` share its place."""
    return -np.log10(np.maximum(qvalue, smallest))


def evidence_cut(selection: Selection) -> float | None:
    """Return the place of alpha, if the selector cuts there."""
    if not selector_for(selection.options).by_pvalue:
        return None
    return float(-np.log10(selection.options.alpha))


def label_qvalues(axis: Axis, top: float, cut: float | None) -> None:
    """Write q-values along an axis from 0 to `top`, with a tick at the cut-off."""
    powers = range(0, int(top) + 1, int(top // _MOST_TICKS) + 1)
    ticks: dict[float, str] = {
        power: f"{10.0**-power:.{power}f}" if power <= _MOST_DECIMALS else f"1e-{power}"
        for power in powers
    }
    if cut is not None and cut <= top:
        ticks = {place: text for place, text in ticks.items() if abs(place - cut) > _CROWDED * top}
        ticks[cut] = f"{10.0**-cut:.3g}"
    axis.set_ticks(sorted(ticks), [ticks[place] for place in sorted(ticks)])
