"""Which way a covariate group of one column moves its responses, and which of them most."""

from collections.abc import Hashable

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.results.state import FitState
from nbsmodels.selection.testing.multiplicity import adjust_pvalues

# A direction holds this share of the squared statistics of the responses that change.
_ONE_WAY, _CHANGED, _LEADING = 0.8, 0.05, 3


def directions(state: FitState, k: Ints, j: Ints) -> list[str]:
    """Return "up", "down" or "mixed" for the selected blocks (k, j) of one column; else ""."""
    design, found = state.design, [""] * len(k)
    # The coefficient of an interaction's part depends on where the other covariate's zero lies.
    parts = design.parts_of(np.unique(state.nonzero[0]))
    for i in np.flatnonzero(state.selection.mask[k, j] & (design.x_groups.sizes[k] == 1)):
        if design.x_groups.members[k[i]][0] not in parts and len(
            z := _changed(state, k[i], j[i])[1]
        ):
            up = np.square(z[z > 0]).sum() / (z @ z)
            found[i] = "up" if up >= _ONE_WAY else "down" if up <= 1 - _ONE_WAY else "mixed"
    return found


def leading_responses(state: FitState, k: int, j: int) -> list[Hashable]:
    """Name the responses of a selected block that change most clearly, if it has several."""
    if not state.selection.mask[k, j] or state.design.y_groups.sizes[j] < 2:
        return []
    responses, z = _changed(state, k, j)
    leaders = list(dict.fromkeys(responses[np.argsort(-np.abs(z), kind="stable")]))[:_LEADING]
    return state.design.y.labels[leaders].tolist()


def _changed(state: FitState, k: int, j: int) -> tuple[Ints, Floats]:
    """Return the responses and statistics of a block's significant entries, or else of them all.

    Without inference, the standardised coefficients stand for the statistics.
    """
    columns, responses = state.design.x_groups.members[k], state.design.y_groups.members[j]
    if state.inference.options.mode == "none":
        term, owner = (a.ravel() for a in np.meshgrid(state.first_covariate + columns, responses))
        z = state.coef_at(term, owner) / state.response_units[owner]
        z *= state.design.x.scale[term - state.first_covariate]
        return owner[z != 0], z[z != 0]
    entries = state.entries
    starts, ends = np.searchsorted(entries.response, [responses, responses + 1])
    own = entries.take(np.concatenate(list(map(np.arange, starts, ends))))
    own = own.take(np.isin(own.term - state.first_covariate, columns) & (np.abs(own.statistic) > 0))
    passed = adjust_pvalues(own.pvalues, "bh") <= _CHANGED
    own = own.take(passed) if passed.any() else own
    return own.response, np.clip(own.statistic, -1e100, 1e100)
