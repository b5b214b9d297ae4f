"""The working model, equation (4), and the best model that does without some groups."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nbsmodels.core import constants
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

    @cached_property
    def scan(self) -> Scan:
        """Every group's evidence, given the others."""
        return scan(self.fit, self.basis.groups)

    @property
    def score(self) -> float:
        """The penalised log likelihood (4)."""
        return _score(self.fit)

    def stand_ins(self, k: int) -> list[int]:
        """Return the groups that show an effect without k and lose it beside k, best first."""
        if not len(near := self.basis.nearest(k)):
            return []
        if k not in self._stand_ins:
            fit = self.fit
            if k not in fit.members:
                fit = self.models.fit(fit.terms | {k}, near=fit)
            # Fitted anew, the background would take k's place and hide the groups that could.
            evidence = scan(fit.holding(fit.terms - {k}), near).evidence
            near = near[evidence[near] >= constants.STAND_IN_EVIDENCE]
            beside = self.scan if fit is self.fit or not len(near) else scan(fit, near)
            near = near[beside.evidence[near] <= constants.STAND_IN_LOSS * evidence[near]]
            self._stand_ins[k] = near[np.argsort(-evidence[near], kind="stable")].tolist()
        return self._stand_ins[k]

    def without(self, k: int, count: int = 0) -> Fit:
        """Return the best model without group k and its first `count` stand-ins."""
        stand_ins = self.stand_ins(k)
        left_out = frozenset([k, *stand_ins[:count]])
        return self.models.fit(self.fit.terms.union(stand_ins), left_out, self.fit)


def find_working_model(models: Models) -> tuple[WorkingModel, dict[int, Fit]]:
    """Add, drop and exchange groups while (4) rises; return also each member's `without`."""
    working = _completed(models.fit(models.problem.background))
    seen = {working.fit.members}
    while True:
        nulls: dict[int, Fit] = {}
        for k in sorted(working.fit.members, key=lambda k: working.scan.evidence[k]):
            nulls[k] = null = working.without(k)
            if null.members <= working.fit.members or k in working.fit.with_outliers:
                continue
            used = frozenset(a for a, share in null.model.shares.items() if share)
            rival = models.fit(used | models.problem.background, near=null)
            if rival.model.log_likelihood > working.score:
                rival = _pruned(rival)
            if _score(rival) > working.score and rival.members not in seen:
                working = _completed(rival)
                seen |= {rival.members, working.fit.members}
                break
        else:
            return working, nulls


def _score(fit: Fit) -> float:
    return fit.model.log_likelihood - len(fit.members) * price(len(fit.models.basis.groups))


def _completed(fit: Fit) -> WorkingModel:
    """Add groups until a scan of all shows no more, then drop those no longer worth their price."""
    models, working = fit.models, WorkingModel(fit)
    while (fit := _grown(working)) is not working.fit:
        if models.n_responses > 1:
            # The responses' correlations were those of the noise and the new members together.
            models.decorrelate(fit.noise)
            fit = models.fit(fit.terms, near=fit)
        working = WorkingModel(fit)
    return working if (fit := _pruned(fit)) is working.fit else WorkingModel(fit)


def _pruned(fit: Fit) -> Fit:
    """Drop the weakest member while it is not worth its price."""
    while loose := fit.members - fit.with_outliers:
        model = fit.model
        widths = np.maximum(np.count_nonzero(model.kernels.loadings, axis=1), 1)
        # The share of its effects that the fit keeps, tr(θ_k K_k V⁻¹)/p.
        strengths = dict(
            zip(
                model.kernels.terms,
                model.theta * (model.information @ model.theta) / widths,
                strict=True,
            )
        )
        smaller = fit.models.fit(fit.terms - {min(loose, key=lambda k: strengths[k])}, near=fit)
        if _score(smaller) < _score(fit):
            break
        fit = smaller
    return fit


def _grown(working: WorkingModel) -> Fit:
    """Add the leading groups that are worth their price, or one with an outlying coefficient."""
    fit, found, models, basis = working.fit, working.scan, working.models, working.basis
    candidates, cost = basis.leading(found.evidence, but=fit.members), price(len(basis.groups))
    if not len(candidates):
        return fit
    candidates = candidates[np.argsort(-found.excess[candidates], kind="stable")]
    # Clear groups enter together, unless they resemble each other.
    clear, resembling = [], set[int]()
    for k in candidates[found.excess[candidates] > 2 * cost].tolist():
        if k not in resembling:
            clear.append(k)
            resembling.update(basis.nearest(k).tolist())
    for entering in [clear] * (len(clear) > 1) + [candidates[:1].tolist()]:
        trial = models.fit(fit.terms.union(entering), near=fit)
        if trial.model.log_likelihood > fit.model.log_likelihood + cost * len(entering):
            return trial
    sizes = basis.sizes * models.n_responses
    outliers = found.outlier[candidates] * (sizes[candidates] > 1)
    if outliers.max() <= outlying_bar(sizes.sum()):
        return fit
    return models.fit(fit.terms | {int(candidates[outliers.argmax()])}, near=fit)
