"""The working model, equation (4), and the best model that does without some groups."""

from functools import cached_property

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Ints
from nbsmodels.mixed.kernels import Term
from nbsmodels.selection.search.block_test import BlockTest, block_test
from nbsmodels.selection.search.models import Fit, Models
from nbsmodels.selection.search.outlying import outlying_bar
from nbsmodels.selection.search.scan import Scan, scan


def price(n_candidates: int) -> float:
    """Return the log likelihood that a group must add, when it is the best of this many."""
    return float(np.log(max(n_candidates, 1)) + constants.ENTRY_PRICE)


class WorkingModel:
    """A model whose members are what the tests allow for. They are not the selection."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.models, self.basis = fit, fit.models, fit.models.basis
        self._stand_ins: dict[int, list[int]] = {}
        self._decisive: dict[int, BlockTest | None] = {}
        self._nulls: dict[tuple[int, int], Fit] = {}

    @cached_property
    def scan(self) -> Scan:
        """Every group's evidence, given the others."""
        return scan(self.fit, self.basis.groups)

    @property
    def score(self) -> float:
        """The penalised log likelihood (4)."""
        return _score(self.fit)

    def decisive(self, k: int) -> BlockTest | None:
        """Return the test of a clear member at this model's θ, if no refit could undo it.

        Each group that resembles k is given k's variance, and so can take its place. The group
        itself stays in G, so the one test is against zero and against the background (14).
        """
        if k not in self._decisive:
            fit, self._decisive[k] = self.fit, None
            is_clear = k in fit.members and self.scan.evidence[k] > -np.log(constants.DECISIVE)
            # On few rows, θ and the decorrelation depend too much on the group itself.
            if is_clear and not self.models.problem.law.has_few_rows(k):
                shares = _less(fit, k)
                for alike in self.scan.resembling(fit, k).tolist():
                    shares[alike] = shares.get(alike, 0.0) + fit.model.shares[k]
                test = block_test(fit.settled_without(k, shares), k, by_parts=False)
                self._decisive[k] = test if test.tail.pvalue < constants.DECISIVE else None
        return self._decisive[k]

    def keeps(self, k: int) -> bool:
        """Tell whether member k is beyond doubt. On the link's scale that is too dear to ask."""
        return self.models.problem.link is None and self.decisive(k) is not None

    def stand_ins(self, k: int) -> list[int]:
        """Return the groups that show an effect without k and lose it beside k, best first."""
        if not len(near := self.basis.nearest(k)):
            return []
        if k not in self._stand_ins:
            fit = self.fit
            if k not in fit.members:
                fit = self.models.fit(fit.terms | {k}, near=fit)
            # Fitted anew, the background would take k's place and hide the groups that could.
            evidence = scan(fit.holding(_less(fit, k)), near).evidence
            near = near[evidence[near] >= constants.STAND_IN_EVIDENCE]
            beside = self.scan if fit is self.fit or not len(near) else scan(fit, near)
            near = near[beside.evidence[near] <= constants.STAND_IN_LOSS * evidence[near]]
            self._stand_ins[k] = near[np.argsort(-evidence[near], kind="stable")].tolist()
        return self._stand_ins[k]

    def without(self, k: int, count: int = 0, keep: bool = False) -> Fit:
        """Return the best model without group k and its first `count` stand-ins.

        Such a model can be large, so only one that will be asked for again is to `keep`.
        """
        stand_ins = self.stand_ins(k)
        terms, left_out = self.fit.terms.union(stand_ins), frozenset([k, *stand_ins[:count]])
        null = self._nulls.pop((k, count), None) or self.models.fit(terms, left_out, self.fit)
        if keep:
            self._nulls[k, count] = null
        return null


def find_working_model(models: Models) -> WorkingModel:
    """Add, drop and exchange groups while (4) rises."""
    fit, leads = models.fit(models.problem.background), models.problem.leads
    # Where few groups show an effect on their own, the first step need not scan the others.
    if 0 < len(leads) <= constants.SHORTLIST_GROUPS:
        fit = _grown(fit, scan(fit, leads), leads)
    working = _completed(fit)
    seen = {working.fit.members}
    while True:
        members = working.fit.members
        for k in sorted(members - working.fit.cleaned.groups, key=working.scan.evidence.item):
            if working.keeps(k) or members.issuperset(working.stand_ins(k)):
                continue
            null = working.without(k, keep=True)
            used = frozenset(a for a, share in null.model.shares.items() if share)
            rival = models.fit(used | models.problem.background, near=null)
            if rival.model.log_likelihood > working.score:
                rival = _pruned(rival)
            if _score(rival) > working.score and rival.members not in seen:
                working = _completed(rival)
                seen |= {rival.members, working.fit.members}
                break
        else:
            return working


def _less(fit: Fit, k: int) -> dict[Term, float]:
    return {term: share for term, share in fit.model.shares.items() if term != k}


def _score(fit: Fit) -> float:
    return fit.model.log_likelihood - len(fit.members) * price(len(fit.models.basis.groups))


def _completed(fit: Fit) -> WorkingModel:
    """Add groups until a scan of all shows no more, then drop those no longer worth their price."""
    working = WorkingModel(fit)
    while (fit := _grown(working.fit, working.scan, working.basis.groups)) is not working.fit:
        working = WorkingModel(fit)
    if all(map(working.keeps, fit.members)) or (fit := _pruned(fit)) is working.fit:
        return working
    return WorkingModel(fit)


def _pruned(fit: Fit) -> Fit:
    """Drop the weakest member while it is not worth its price."""
    while loose := fit.members - fit.cleaned.groups:
        model = fit.model
        widths = np.maximum(np.count_nonzero(model.kernels.loadings, axis=1), 1)
        # The share of its effects that the fit keeps, tr(θ_k K_k V⁻¹)/p.
        kept = model.theta * (model.information @ model.theta) / widths
        strengths = dict(zip(model.kernels.terms, kept, strict=True))
        smaller = fit.models.fit(fit.terms - {min(loose, key=lambda k: strengths[k])}, near=fit)
        if _score(smaller) < _score(fit):
            break
        fit = smaller
    return fit


def _grown(fit: Fit, found: Scan, scanned: Ints) -> Fit:
    """Return `fit` with more members, and the responses decorrelated anew; or as it is."""
    models, larger = fit.models, _with_leaders(fit, found, scanned)
    if larger is fit or models.n_responses == 1:
        return larger
    # The responses' correlations were those of the noise and the new members together.
    models.decorrelate(larger.singly.noise)
    return models.fit(larger.terms, near=larger)


def _with_leaders(fit: Fit, found: Scan, scanned: Ints) -> Fit:
    """Add the leading groups that are worth their price, or one with an outlying coefficient."""
    models, basis = fit.models, fit.models.basis
    candidates, cost = basis.leading(found.evidence, but=fit.members), price(len(basis.groups))
    candidates = candidates[np.isin(candidates, scanned)]
    if not len(candidates):
        return fit
    candidates = candidates[np.argsort(-found.excess[candidates], kind="stable")]
    # Clear groups enter together, unless they resemble each other.
    clear, resembling, strong = [], set[int](), candidates[found.excess[candidates] > 2 * cost]
    for k in strong.tolist():
        if k not in resembling:
            clear.append(k)
            resembling.update(basis.nearest(k, strong).tolist())
    best = [k for k in candidates[:1].tolist() if found.evidence[k] > cost / 2]
    for entering in filter(None, [clear * (len(clear) > 1), best]):
        trial = models.fit(fit.terms.union(entering), near=fit)
        if trial.model.log_likelihood > fit.model.log_likelihood + cost * len(entering):
            return trial
    sizes = basis.sizes * models.n_responses
    outliers = found.outlier[candidates] * (sizes[candidates] > 1)
    if outliers.max() <= outlying_bar(sizes.sum()):
        return fit
    return models.fit(fit.terms | {int(candidates[outliers.argmax()])}, near=fit)
