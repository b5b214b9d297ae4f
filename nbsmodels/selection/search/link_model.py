"""The model of counts or classes that a block's test allows for, fitted on the link's scale.

The Gaussian search runs on `even_responses`, and proposes the members and their variances. Each
response then gets a generalised linear mixed model of its own, at the mode of its random effects.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.reml import MixedModel
from nbsmodels.selection.search.terms import built_on, fixed_in_test
from nbsmodels.solvers.projection import decompose, project_out
from nbsmodels.working.designs import covariates, even_responses
from nbsmodels.working.newton import Newton
from nbsmodels.working.reweighting import ROUGH, Fitted, reweight
from nbsmodels.working.sample import Sample


class LinkFit(NamedTuple):
    """A fit on `fixed` columns, and on `random` ones whose coefficients have `variance` (q,)."""

    fixed: Floats
    random: Floats
    variance: Floats
    fitted: Fitted


@dataclass(frozen=True, eq=False)
class LinkModel:
    """One response group of counts or classes."""

    design: Design
    basis: Eigenbasis
    sample: Sample  # With the latest fit's dispersions, and the caller's weights at a mean of 1
    eta: Floats | None = None  # The latest fit (q, n), from which others start
    _fits: dict[bytes, LinkFit] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, design: Design, basis: Eigenbasis, responses: Ints) -> LinkModel:
        """Start at the fit of the fixed terms alone."""
        sample = Sample.of(design, responses)
        model = cls(design, basis, replace(sample, weights=sample.weights / design.mean_weight))
        return model.at(model.fit(np.empty(0, dtype=np.intp)))

    def at(self, fit: LinkFit) -> LinkModel:
        """Return the model that is linearised at `fit`."""
        return replace(self, sample=fit.fitted.sample, eta=fit.fitted.eta)

    @cached_property
    def even(self) -> tuple[Floats, Floats]:
        """The adjusted responses (n, q) for the Gaussian search, and their nominal noise (q,)."""
        assert self.eta is not None
        sample = replace(self.sample, weights=self.sample.weights * self.design.mean_weight)
        values, noise = even_responses(self.design, sample, self.eta)
        return project_out(self.basis.nuisance, (values * self.design.y.root).T), noise

    @cached_property
    def room(self) -> float:
        """How many coefficients the responses can bear unpenalised."""
        return self.sample.room() - self.basis.nuisance.shape[1]

    @property
    def fits_all(self) -> bool:
        """Whether every group is a fixed term in the tests of the others, as in a plain GLM."""
        return self.basis.rank <= min(self.room, constants.FEW_COVARIATES)

    def without(self, model: MixedModel | None, k: int | None = None) -> LinkFit:
        """Fit what stands for the Gaussian `model` in the test of group k.

        Its members are fixed terms if there is room for them, and otherwise stay random.
        """
        design, members = self.design, self.design.x_groups.members
        tested = [] if k is None else [k]
        groups, left_out = self.basis.groups.tolist() * self.fits_all, frozenset[int]()
        if model is not None and not self.fits_all:
            groups = [g for g in model.kernels.groups if model.shares[g]]
        if model is not None:
            left_out = model.kernels.left_out

        def columns_of(groups: list[int]) -> Ints:
            return np.concatenate([np.empty(0, dtype=np.intp), *(members[g] for g in groups)])

        # As in a test of type II, no term is allowed for that is built on the one under test.
        others = columns_of([g for g in groups if g not in {*tested, *left_out}])
        others = np.setdiff1d(others, built_on(design, columns_of([*tested, *left_out])))
        parts = others[:0] if k is None else fixed_in_test(design, k, self.basis.df, others[:0])
        fixed = np.union1d(np.union1d(others, design.parts_of(others)), parts)
        has_room = self.fits_all or len(fixed) <= self.room
        return self.fit(fixed if has_room else parts, model, with_members=not has_room)

    def fit(
        self, columns: Ints, model: MixedModel | None = None, with_members: bool = False
    ) -> LinkFit:
        """Fit the covariates `columns`, beside the background of `model` and maybe its members."""
        n, root = self.design.nobs, self.design.y.root[:, None]
        none = np.empty((n, 0)), np.ones(len(self.sample))
        random, variance = none if model is None else self._random_terms(model, with_members)
        if not random.size and (known := self._fits.get(columns.tobytes())):
            return known
        own = project_out(self.basis.nuisance, covariates(self.design, columns) * root)
        fixed = np.hstack([self.basis.nuisance, decompose(own).basis]) * np.sqrt(n) / root
        ridge = np.outer(1 / variance, np.r_[np.zeros(fixed.shape[1]), np.ones(random.shape[1])])
        solver = Newton(np.hstack([fixed, random]), ridge, adjusts=True)
        fit = LinkFit(fixed, random, variance, reweight(self.sample, solver, self.eta, ROUGH))
        if not random.size:
            # Groups outside the model are tested one after another, against the same fit.
            self._fits.clear()
            self._fits[columns.tobytes()] = fit
        return fit

    def _random_terms(self, model: MixedModel, with_members: bool) -> tuple[Floats, Floats]:
        """Return columns U (n, r) with UU' = V less its noise, and each response's factor on it."""
        kernels, theta = model.kernels, model.theta / model.theta.sum()
        values, noise = self.even
        total = np.square(values).sum(axis=0) / self.basis.df
        # Near a close fit the working responses show less noise than their family gives them.
        variance = np.maximum(total / np.maximum(theta[0] * total, noise) * noise, 1e-12)
        diagonal = theta[1 : len(kernels.diagonals)] @ kernels.diagonals[1:]
        weights, least = theta @ kernels.loadings, constants.LEAST_SIGNAL / (variance / noise).max()
        leading = np.flatnonzero(diagonal > least)[-constants.MOST_AXES :]
        taken = kernels.factors[weights < 0][:, leading]
        background = np.diag(diagonal[leading]) + taken.T * weights[weights < 0] @ taken
        spread, turn = np.linalg.eigh(background)
        axes = np.zeros((self.basis.rank, np.count_nonzero(kept := spread > least)))
        axes[leading] = turn[:, kept] * np.sqrt(spread[kept])
        own = (weights > 0) & with_members
        axes = np.hstack([axes, kernels.factors[own].T * np.sqrt(weights[own])])
        return self.basis.rows(axes) / self.design.y.root[:, None], variance
