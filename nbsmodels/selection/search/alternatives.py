"""The groups that could stand in for a selected one, as a credible set in fine-mapping."""

import numpy as np

from nbsmodels._types import Ints
from nbsmodels.selection.search.conditional import BlockTest, Conditional, Terms
from nbsmodels.selection.search.scan import ENTRY

_CREDIBLE = 0.95
# In the selected group's absence a rival must show, with at least this share of its log p-value.
_RIVAL_PVALUE, _RIVAL_SHARE = 0.05, 0.25
# Rivals are refitted, nearest first, until this many in a row have proved negligible.
_PATIENCE = 2
_KEPT_SHARE = 0.75


def stand_ins(
    given: Conditional, k: int, test: BlockTest, others: Terms, outside: Ints, cutoff: float
) -> list[int]:
    """Return the fewest groups that hold most of the likelihood of member k's place, best first.

    `test` is k's, given the terms `others`, and passed at `cutoff`.
    """
    from scipy.special import ndtri

    models = given.models_for(test.view, test.response)

    def gain(group: int, terms: Terms) -> float:
        if test.view == ENTRY:
            return given.best_entry(group, models.whitened(terms))[1] - np.log(
                given.space.sizes[group]
            )
        return models.log_likelihood(terms | {group}) - models.log_likelihood(terms)

    if not len(outside):
        return [k]
    nearness = given.scan_leaders(others, k).log_pvalues[:, test.view]
    bar = min(np.log(_RIVAL_PVALUE), _RIVAL_SHARE * nearness[k])
    gains, negligible = {k: gain(k, others)}, 0
    # Where k stays significant beside a rival, or loses little, the two explain different things.
    distinct = min(ndtri(cutoff) ** 2 / 2, _KEPT_SHARE * gains[k])
    for rival in outside[np.argsort(nearness[outside], kind="stable")].tolist():
        if nearness[rival] > bar or negligible == _PATIENCE:
            break
        own = gain(rival, others)
        negligible = negligible + 1 if own < max(gains.values()) + np.log(0.01) else 0
        if not negligible and gain(k, others | {rival}) < distinct:
            gains[rival] = own
    ranked = sorted(gains, key=lambda g: -gains[g])
    weights = np.exp([gains[g] - gains[ranked[0]] for g in ranked])
    return ranked[: int(np.searchsorted(np.cumsum(weights), _CREDIBLE * weights.sum())) + 1]
