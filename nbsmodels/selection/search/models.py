"""One response group's mixed models, each fitted once, and what they leave of the responses."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nbsmodels.mixed.kernels import Kernels
from nbsmodels.mixed.reml import MixedModel, fit_mixed_model
from nbsmodels.mixed.responses import Mixing, Responses, decorrelation
from nbsmodels.mixed.whole_fit import fit_from_grid
from nbsmodels.selection.search.outlying import fit_outlying
from nbsmodels.selection.search.rows import Problem
from nbsmodels.selection.search.statistic import Whitened

Groups = frozenset[int]
NO_GROUPS: Groups = frozenset()
# A perfect fit would leave rounding errors, which lie along the covariates and pass for signal.
# So this share of a fitted coefficient stays in the response, and outweighs them.
_SPARED = 1e-6


class Models:
    """Fits models to the decorrelated responses, and remembers whether all have converged."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.basis, self.converged = problem, problem.basis, True
        self.n_responses = problem.responses.inside.shape[1]
        self.decorrelate(problem.responses)

    def decorrelate(self, noise: Responses) -> None:
        """From now on, combine the responses so that `noise` would be uncorrelated."""
        self.mixing = decorrelation(noise.stacked, self.basis.independent_df)
        self._mixed = self.problem.responses.mixed(self.mixing)

    def fit(self, terms: Groups, left_out: Groups = NO_GROUPS, near: Fit | None = None) -> Fit:
        """Fit `terms` without the groups `left_out`, starting from a model `near` it."""
        kernels = Kernels(self.basis, terms, left_out)
        return Fit(self, self.refit(kernels, self._mixed, near.model if near else None))

    def refit(self, kernels: Kernels, responses: Responses, near: MixedModel | None) -> MixedModel:
        """Fit `kernels` to any `responses`."""
        if near is None:
            model = fit_from_grid(kernels, responses)
        else:
            model = fit_mixed_model(kernels, responses, near.shares)
        self.converged &= model.converged
        return model


class Fit:
    """A fitted model.

    Attributes
    ----------
    model : MixedModel
    terms, members : frozenset
        All its terms, and the covariate groups among them.
    """

    def __init__(self, models: Models, model: MixedModel) -> None:
        self.models, self.model, self.mixing = models, model, models.mixing
        self.terms, self.members = frozenset(model.kernels.terms), frozenset(model.kernels.groups)
        self._single: dict[int, Whitened] = {}

    @cached_property
    def _completed(self) -> tuple[Responses, MixedModel]:
        """The responses with this model's predictions in their gaps, and its fit to those."""
        problem, model = self.models.problem, self.model
        if problem.gaps is None:
            return problem.responses, model
        # Empty gaps pass for noise, so the first fills are shrunk too far.
        for _ in range(2):
            responses = problem.gaps.completed(model.whitener)
            model = self.models.refit(model.kernels, responses.mixed(self.mixing), model)
        return responses, model

    @cached_property
    def _cleaned(self) -> tuple[Responses, Groups]:
        """The responses less the members' outlying coefficients, and the groups that have any."""
        responses, problem = self._completed[0], self.models.problem
        basis = problem.basis
        members = [k for k in sorted(self.members) if basis.sizes[k] * self.models.n_responses > 1]
        columns = np.concatenate([np.empty(0, dtype=np.intp), *(basis.members[k] for k in members)])
        if not problem.singular[columns].any():
            return responses, NO_GROUPS
        owners = np.repeat(members, basis.sizes[members])[problem.singular[columns]]
        x = basis.coordinates[columns[problem.singular[columns]]].T
        white = self._uncleaned
        z = white.responses.inside
        coef, used = fit_outlying(white.whiten(x), z, white.variances, basis.df)
        if not len(used):
            return responses, NO_GROUPS
        inside = responses.inside - x[:, used] @ coef * (1 - _SPARED) / white.scale
        return Responses(inside, responses.source, responses.weights), frozenset(
            owners[used].tolist()
        )

    @property
    def cleaned(self) -> Responses:
        """The responses, with their gaps filled and without the outlying coefficients."""
        return self._cleaned[0]

    @property
    def with_outliers(self) -> Groups:
        """The members that have a coefficient which is fitted in full."""
        return self._cleaned[1]

    @cached_property
    def singly(self) -> Whitened:
        """What the model leaves of each response."""
        if not self.with_outliers:
            return self._uncleaned
        return Whitened(self._completed[1], self.cleaned, self._uncleaned.whiten.keeps_rows)

    @cached_property
    def _uncleaned(self) -> Whitened:
        responses, model = self._completed
        # Several responses are tested only after a further fit, by `jointly` or `alone`.
        return Whitened(model, responses, keeps_rows=self.models.n_responses == 1)

    @property
    def noise(self) -> Responses:
        """The same without the fitted random effects, on the responses' own scale."""
        return self.singly.residuals.mixed(lambda values: values / self.singly.scale)

    @cached_property
    def jointly(self) -> Whitened:
        """What a test of the whole block sees: responses decorrelated under this very model."""
        white = self.singly
        if white.count == 1:
            return white
        mixing = decorrelation(white.responses.stacked, white.basis.independent_df)
        return self._refitted(lambda values: mixing(values * white.scale))

    @property
    def pooled(self) -> Whitened:
        """The same with the responses' correlations left in, as a pooled F test has them."""
        return self._refitted(lambda values: values * self.singly.scale)

    def alone(self, response: int) -> Whitened:
        """Return one response under variances of its own, which may be far from its fellows'."""
        if self.singly.count == 1:
            return self.singly
        if response not in self._single:
            self._single[response] = self._refitted(lambda values: values[:, [response]])
        return self._single[response]

    def holding(self, terms: Groups, left_out: Groups = NO_GROUPS) -> Fit:
        """Return the model with fewer `terms`, or groups `left_out`, at the same variances."""
        kernels, shares = Kernels(self.models.basis, terms, left_out), self.model.shares
        theta = np.array([shares[term] for term in kernels.terms])
        return Fit(self.models, MixedModel(kernels, self.model.responses, theta / theta.sum()))

    def within_background(self) -> Fit:
        """Return the model with no group left out of G. The responses stay as they are here."""
        kernels = Kernels(self.models.basis, self.terms | self.models.problem.background)
        joint = self.jointly
        fit = Fit(self.models, self.models.refit(kernels, joint.model.responses, joint.model))
        fit._completed, fit._cleaned = (self._completed[0], fit.model), self._cleaned
        fit.jointly = Whitened(fit.model, joint.raw)
        return fit

    def _refitted(self, mixing: Mixing) -> Whitened:
        responses, model = self._completed
        model = self.models.refit(model.kernels, responses.mixed(mixing), model)
        return Whitened(model, self.cleaned.mixed(mixing))
