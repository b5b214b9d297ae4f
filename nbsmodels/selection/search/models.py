"""One response group's mixed models, and what they leave of the responses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nbsmodels.mixed.kernels import Kernels, Term
from nbsmodels.mixed.reml import MixedModel, fit_mixed_model
from nbsmodels.mixed.responses import Mixing, Responses, decorrelation
from nbsmodels.mixed.whole_fit import fit_from_grid
from nbsmodels.selection.search.outlying import without_outlying
from nbsmodels.selection.search.rows import Problem
from nbsmodels.selection.search.statistic import Whitened

Groups = frozenset[int]
Terms = frozenset[Term]
NO_GROUPS: Groups = frozenset()


class Cleaned(NamedTuple):
    """The responses with their gaps `filled`, and the `model` as it is fitted to those.

    The `rest` is without the outlying coefficients, which these `groups` have.
    """

    model: MixedModel
    filled: Responses
    rest: Responses
    groups: Groups


class Models:
    """Fits models to the decorrelated responses, and remembers whether all have converged."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.basis, self.converged = problem, problem.basis, True
        self.n_responses = problem.responses.inside.shape[1]
        self.decorrelate(problem.responses)

    def decorrelate(self, noise: Responses) -> None:
        """From now on, combine the responses so that `noise` would be uncorrelated."""
        self._mixing = decorrelation(noise.stacked, self.basis.independent_df)
        self._mixed = self.problem.responses.mixed(self._mixing)

    def fit(self, terms: Terms, left_out: Groups = NO_GROUPS, near: Fit | None = None) -> Fit:
        """Fit `terms` without the groups `left_out`, starting from a model `near` it."""
        kernels = Kernels(self.basis, terms, left_out)
        model = self.refit(kernels, self._mixed, near.model if near else None)
        return Fit(self, model, self._mixing)

    def refit(self, kernels: Kernels, responses: Responses, near: MixedModel | None) -> MixedModel:
        """Fit `kernels` to any `responses`."""
        if near is None:
            model = fit_from_grid(kernels, responses)
        else:
            model = fit_mixed_model(kernels, responses, near.shares)
        self.converged &= model.converged
        return model

    def clean(self, model: MixedModel, mixing: Mixing) -> Cleaned:
        """Fill the gaps with the predictions of `model`, and fit its outlying coefficients."""
        filled, gaps = self.problem.responses, self.problem.gaps
        if gaps is not None:
            # Empty gaps pass for noise, so the first fills are shrunk too far.
            for _ in range(2):
                filled = gaps.completed(model.triangular_whitener)
                model = self.refit(model.kernels, filled.mixed(mixing), model)
        return Cleaned(model, filled, *without_outlying(model, filled, self.problem.stand_alone))


@dataclass(frozen=True, eq=False)
class Fit:
    """A `model` of the responses under a `mixing`.

    It is `known` how they are cleaned if a related fit has done so. A test first decorrelates
    them under this very model and fits θ again, unless the fit `is_settled`.
    """

    models: Models
    model: MixedModel
    mixing: Mixing
    known: Cleaned | None = None
    is_settled: bool = False
    _alone: dict[int, Whitened] = field(default_factory=dict, init=False)

    @property
    def terms(self) -> Terms:
        """All its terms."""
        return frozenset(self.model.kernels.terms)

    @property
    def members(self) -> Groups:
        """The covariate groups among them."""
        return frozenset(self.model.kernels.groups)

    @cached_property
    def cleaned(self) -> Cleaned:
        """The responses as its tests see them."""
        return self.known or self.models.clean(self.model, self.mixing)

    @cached_property
    def singly(self) -> Whitened:
        """What the model leaves of each response."""
        return Whitened(self.cleaned.model, self.cleaned.rest, keeps_rows=False)

    @cached_property
    def jointly(self) -> Whitened:
        """What a test of the whole block sees."""
        fit = self._settled
        return Whitened(fit.cleaned.model, fit.cleaned.rest.mixed(fit.mixing))

    @property
    def pooled(self) -> Whitened:
        """The same with the responses' correlations left in, as a pooled F test has them."""
        return self._refitted(lambda values: values * self.singly.scale).jointly

    def alone(self, response: int) -> Whitened:
        """Return one response under variances of its own, which may be far from its fellows'."""
        if self.models.n_responses == 1:
            return self.jointly
        if response not in self._alone:
            self._alone[response] = self._refitted(lambda values: values[:, [response]]).jointly
        return self._alone[response]

    def holding(self, shares: Mapping[Term, float], left_out: Groups = NO_GROUPS) -> Fit:
        """Return the model that has these `shares`, without a fit."""
        kernels = Kernels(self.models.basis, shares, left_out)
        theta = np.array([shares[term] for term in kernels.terms])
        model = MixedModel(kernels, self.model.responses, theta / theta.sum())
        return Fit(self.models, model, self.mixing)

    def settled_without(self, k: int, shares: Mapping[Term, float]) -> Fit:
        """Return the same, to be tested as it is for its former member k."""
        fit = self.holding(shares)
        # Neither the fills nor the outlying coefficients may know of the group under test.
        is_stale = self.models.problem.gaps is not None or k in self.cleaned.groups
        known = None if is_stale else self.cleaned._replace(model=fit.model)
        return replace(fit, known=known, is_settled=True)

    def within_background(self) -> Fit:
        """Return the model with no group left out of G. The responses stay as they are here."""
        kernels = Kernels(self.models.basis, self.terms | self.models.problem.background)
        return self._settled._refitted(self._settled.mixing, kernels)

    @cached_property
    def _decorrelated(self) -> Fit:
        white = self.singly
        mixing = decorrelation(white.responses.stacked, white.basis.independent_df)
        return self._refitted(lambda values: mixing(values * white.scale))

    @property
    def _settled(self) -> Fit:
        return self if self.is_settled or self.models.n_responses == 1 else self._decorrelated

    def _refitted(self, mixing: Mixing, kernels: Kernels | None = None) -> Fit:
        near, filled = self.cleaned[:2]
        model = self.models.refit(kernels or near.kernels, filled.mixed(mixing), near)
        return Fit(self.models, model, mixing, self.cleaned._replace(model=model), True)
