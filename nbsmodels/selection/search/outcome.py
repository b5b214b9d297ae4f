"""What the searches found, as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.selection.evidence import Decision
from nbsmodels.selection.search.add_drop import Found
from nbsmodels.selection.search.conditional import Conditional
from nbsmodels.selection.search.mixed_model import SMALL_EFFECTS
from nbsmodels.selection.search.scan import log_tail
from nbsmodels.selection.search_details import SearchDetails
from nbsmodels.selection.verdicts import Verdicts


@dataclass(frozen=True, eq=False)
class Outcome:
    """One response group's search; the arrays are (K,).

    Attributes
    ----------
    found : Found
    pvalue, z, qvalue : ndarray
        NaN for a group that took no part.
    carrier : dict
        For a selected group that one response carries, that response's name.
    joint_pvalue : float
        The test of all groups together, where none was selected.
    converged : bool
    """

    found: Found
    pvalue: Floats
    z: Floats
    qvalue: Floats
    carrier: dict[int, str]
    joint_pvalue: float
    converged: bool

    @classmethod
    def of(
        cls, given: Conditional, found: Found, names: list[str], factors: Floats, alpha: float
    ) -> Outcome:
        """Complete a search; `factors[i]` turns the i-th smallest p-value into a q-value."""
        space, terms = given.space, found.members | found.background
        live, selected = space.sizes > 0, np.isin(np.arange(len(space.sizes)), list(found.members))
        pvalue, z = np.full((2, len(live)), np.nan)
        if (live & ~selected).any():
            scan = given.scan(terms)
            pvalue[live] = np.exp(np.minimum(scan.log_pvalue, 0))[live]
            z[live] = ((scan.ratios.mean(axis=1) - 1) * np.sqrt(scan.df * len(names) / 2))[live]
        for k, test in found.tests.items():
            pvalue[k], z[k] = test.pvalue, test.z
        carriers = {k: _carrier(given, k, terms - {k}, alpha) for k in found.members}
        carrier = {k: names[i] for k, i in carriers.items() if i is not None}
        joint = np.nan
        if not found.members:
            everything = np.diag(np.sqrt(space.diagonals[SMALL_EFFECTS]))
            joint = given.whole.whitened(frozenset()).test(everything).pvalue
        qvalue = _qvalues(pvalue, selected, factors, alpha)
        return cls(found, pvalue, z, qvalue, carrier, joint, given.converged)


def _qvalues(pvalue: Floats, selected: Bools, factors: Floats, alpha: float) -> Floats:
    """Step up through the selected groups, then down through the others, as the search did."""
    order = np.lexsort([pvalue, ~selected])[: np.isfinite(pvalue).sum()]
    scaled, count = np.minimum(pvalue[order] * factors[: len(order)], 1.0), selected.sum()
    scaled[:count] = np.minimum(np.minimum.accumulate(scaled[:count][::-1])[::-1], alpha)
    others = np.maximum.accumulate(scaled[count:])
    # Such a group would pass, but only to fail again once the others had been tested beside it.
    scaled[count:] = np.where(others <= alpha, np.nan, others)
    qvalue = np.full(len(pvalue), np.nan)
    qvalue[order] = scaled
    return qvalue


def _carrier(given: Conditional, k: int, others: frozenset[int], alpha: float) -> int | None:
    """Return the response that shows group k's effect while the rest do not, if there is one."""
    q = given.n_responses
    if q == 1:
        return None
    ratios, df = given.ratios(k, others)
    best = int(ratios.argmax())
    rest = np.delete(ratios, best)
    rest_shows = min(log_tail(rest.mean(), df * (q - 1)), log_tail(rest.max(), df) + np.log(q - 1))
    best_shows = log_tail(ratios[best], df) + np.log(q)
    return best if best_shows < np.log(alpha) and rest_shows > np.log(alpha / 2) else None


def gather(outcomes: dict[int, Outcome], twin: Ints, n_columns: int) -> Decision:
    """Set the response groups side by side; a group shares the verdict of its `twin` (K,)."""
    shape = len(twin), n_columns
    pvalue, z, qvalue = np.full((3, *shape), np.nan)
    selected = np.zeros(shape, dtype=bool)
    joint, background = np.full(n_columns, np.nan), np.zeros(n_columns, dtype=bool)
    alternatives, carriers = [], []
    for j, outcome in outcomes.items():
        pvalue[:, j], z[:, j] = outcome.pvalue[twin], outcome.z[twin]
        qvalue[:, j] = outcome.qvalue[twin]
        carriers += [(k, j, outcome.carrier[t]) for k, t in enumerate(twin) if t in outcome.carrier]
        selected[:, j] = np.isin(twin, list(outcome.found.members))
        joint[j], background[j] = outcome.joint_pvalue, bool(outcome.found.background)
        alternatives += [
            (k, j, g)
            for k in np.flatnonzero(selected[:, j])
            for rival in outcome.found.alternatives[twin[k]]
            for g in np.flatnonzero(twin == rival)
        ]
    verdicts = Verdicts(selected, np.ones(shape, dtype=bool), pvalue, z, np.zeros(shape, np.intp))
    listed = np.array(alternatives, dtype=np.intp).reshape(-1, 3)
    return Decision(
        verdicts, qvalue, details=SearchDetails(listed, tuple(carriers), background, joint)
    )
