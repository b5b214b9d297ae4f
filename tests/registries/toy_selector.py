"""A toy selector: the covariate group with the largest R² for each response group."""

from nbsmodels.selection.selectors.registry import SELECTORS, Selector


def run(evidence):
    share = evidence.marginal.share
    return evidence.decide(share == share.max(axis=0))


SELECTORS.register(Selector(name="best", run=run, notes=("Only the best group is kept.",)))
