"""The working model, equation (4), and the best model that does without some groups."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nbsmodels import constants
from nbsmodels._types import Ints
from nbsmodels.selection.search.models import Fit, Models
from nbsmodels.selection.search.outlying import outlying_bar
from nbsmodels.selection.search.scan import Scan, scan


def price(n_candidates: int) -> float:
    """Return the log likelihood that a group must add, when it is the best of this many."""
    return float(np.log(max(n_candidates, 1)) + constants.ENTRY_PRICE)


class WorkingModel:
    """A model whose members are what the tests allow for. They are not the selection."""

    def __init__(self, fit: Fit, found: Scan | None = None) -> None:
        self.fit, self.models, self.basis = fit, fit.models, fit.models.basis
        self._stand_ins: dict[int, list[int]] = {}
        if found is not None:
            self.scan = found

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
        if k not in self._stand_ins:
            fit, near = self.fit, self.basis.nearest(k)
            if k not in fit.members:
                fit = self.models.fit(fit.terms | {k}, near=fit)
            # Fitted anew, the background would take k's place and hide the groups that could.
            evidence = scan(fit.dropping(k), near).evidence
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
    working = _completed(WorkingModel(models.fit(models.problem.background)))
    if working.fit.members and models.n_responses > 1:
        # The responses' correlations were those of noise and signal together.
        models.decorrelate(working.fit.noise)
        working = _completed(WorkingModel(models.fit(working.fit.terms, near=working.fit)))
    seen = {working.fit.members}
    while True:
        nulls: dict[int, Fit] = {}
        for k in sorted(working.fit.members, key=lambda k: working.scan.evidence[k]):
            nulls[k] = null = working.without(k)
            if null.members <= working.fit.members or k in working.fit.with_outliers:
                continue
            used = frozenset(a for a, share in null.model.shares.items() if share)
            rival = _pruned(models.fit(used | models.problem.background, near=null))
            if _score(rival) > working.score and rival.members not in seen:
                working = _completed(WorkingModel(rival))
                seen |= {rival.members, working.fit.members}
                break
        else:
            return working, nulls


def _score(fit: Fit) -> float:
    return fit.model.log_likelihood - len(fit.members) * price(len(fit.models.basis.groups))


def _completed(working: WorkingModel) -> WorkingModel:
    """Add groups until a scan of all shows no more, then drop those no longer worth their price."""
    groups = working.basis.groups
    while True:
        evidence = working.scan.evidence.copy()
        evidence[list(working.fit.members)] = -1.0
        fit = _grown(working.fit, working.basis.leading(evidence), price(len(groups)), working.scan)
        if fit is working.fit:
            break
        working = WorkingModel(fit)
    fit = _pruned(working.fit)
    return working if fit is working.fit else WorkingModel(fit)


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


def _grown(fit: Fit, candidates: Ints, cost: float, found: Scan | None = None) -> Fit:
    """Add the best of `candidates` while it is worth `cost`, or has an outlying coefficient."""
    models = fit.models
    sizes = models.basis.sizes * models.n_responses
    bar = outlying_bar(sizes.sum())
    while len(candidates := candidates[~np.isin(candidates, list(fit.members))]):
        found = found or scan(fit, candidates)
        larger = fit
        # Clear groups enter together; the first that fails calls for a new scan.
        for k in candidates[np.argsort(-found.excess[candidates], kind="stable")].tolist():
            trial = models.fit(larger.terms | {k}, near=larger)
            if trial.model.log_likelihood <= larger.model.log_likelihood + cost:
                break
            larger = trial
        if larger is fit:
            outliers = found.outlier[candidates] * (sizes[candidates] > 1)
            if outliers.max() <= bar:
                break
            larger = models.fit(fit.terms | {int(candidates[outliers.argmax()])}, near=fit)
        fit, found = larger, None
    return fit
