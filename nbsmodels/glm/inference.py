"""Standard errors on the scale of the link.

At its solution a GLM is weighted least squares on the working response η + score/weight. So each
response gets a Gaussian design of its own, and every covariance and test of `inference` serves.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.design import Columns, Design
from nbsmodels.errors import ConvergenceWarning, OptionError, warn
from nbsmodels.estimation import Cell, Coefficients, FitOptions, find_cells
from nbsmodels.estimation.background.whitening import spectrum_of
from nbsmodels.glm.estimate import covariates, fixed_columns, is_unpenalized, linear_predictors
from nbsmodels.glm.newton import fit_plainly
from nbsmodels.glm.sample import Sample
from nbsmodels.inference import Inference, InferenceOptions
from nbsmodels.inference.generalized import debiased_ridge, generalized_least_squares
from nbsmodels.inference.linear import LinearFit, least_squares
from nbsmodels.inference.plan import Target, check_targets, method_for
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.runtime import single_threaded_blas

_MODES = ("auto", "blocks", "none")
# The methods that fit again, where the estimator's own errors do not serve.
_REFITS = ("blocks", "debiased")


def check_family_inference(options: InferenceOptions) -> None:
    """Refuse the methods that exist for Gaussian responses only."""
    if options.mode not in _MODES:
        raise OptionError(
            f"inference={options.mode!r} has no form under a family or an offset; use 'auto'."
        )


@dataclass(eq=False)
class FamilyInference(Inference):
    """The standard errors of a GLM, with a target for each response."""

    coefficients: Coefficients = field(kw_only=True)

    @classmethod
    def of(
        cls,
        shared: SharedBasis,
        mask: Bools,
        shown: Bools,
        coefficients: Coefficients,
        fit: FitOptions,
        options: InferenceOptions,
    ) -> FamilyInference:
        """Choose the methods, and refuse now what could not be computed later.

        The responses `shown` (Q,) allow for a background, whether or not their predictions use it.
        """
        design, targets = shared.design, []
        for cell in [] if options.mode == "none" else find_cells(design, mask):
            background = bool(shown[cell.responses[0]])
            method = method_for(design, cell, options.mode)
            method = "ols" if is_unpenalized(fit) and not background else method
            # Too many columns for a refit are taken as random, as a background's are.
            background |= method == "debiased"
            alone = (replace(cell, responses=r) for r in cell.responses[:, None])
            targets += [Target(method, one, -1, background) for one in alone]
        check_targets(design, targets, options)
        return cls(shared, options, targets, (), coefficients=coefficients)

    def fit(self, target: Target) -> LinearFit:
        """Run one response's weighted regression."""
        cell, (r,) = target.cell, target.cell.responses
        with single_threaded_blas():
            sample, eta, score = self._solution(target)
            rows, mu = np.flatnonzero(sample.weights[0]), sample.mean(eta)
            # As in statsmodels, a sandwich has the observed information for its bread.
            is_observed = self.options.cov_type != "nonrobust" and target.method not in _REFITS
            information = sample.family.information(
                sample.y if is_observed else mu, mu, sample.dispersion
            )
            weights = (sample.weights * information)[0, rows]
            working = eta[0, rows] + score[0, rows] / weights
            columns = np.arange(len(self.design.x.labels)) if target.background else cell.columns
            design = _working_design(self.design, rows, columns, working, weights)
            if not target.background:
                fit = least_squares(design, cell.columns, cell.responses)
            elif target.method == "debiased":
                fit = debiased_ridge(design, spectrum_of(design, 1.0 * ~design.x.constant), cell)
            else:
                spectrum = spectrum_of(design, 1.0 * ~design.x.constant)
                fit = generalized_least_squares(design, spectrum, cell.columns, cell.responses)
        if not sample.family.has_free_scale:
            fit = _with_known_noise(fit, 1 / (weights.mean() * design.y.scale[r] ** 2))
        return self._placed(fit)

    def _solution(self, target: Target) -> tuple[Sample, Floats, Floats]:
        """Return the response, and the η and scores (1, n) around which it is linearised."""
        design, cell = self.design, target.cell
        sample = Sample.of(design, cell.responses, self.coefficients.dispersion)
        if target.background:
            eta = self._fitted[cell.responses]
            score = sample.family.score(sample.y, sample.mean(eta), sample.dispersion)
            return sample, eta, sample.weights * score
        columns = np.hstack([fixed_columns(design), covariates(design, cell.columns)])
        refit = fit_plainly(columns, sample, reduce_bias=target.method in _REFITS)
        if not refit.converged:
            name = design.y.labels[cell.responses[0]]
            warn(
                f"The refit behind the intervals of '{name}' did not converge.", ConvergenceWarning
            )
        return refit.sample, refit.eta, refit.score

    @cached_property
    def _fitted(self) -> Floats:
        x, z = self.design.x.unweighted(), self.design.z.unweighted()
        return linear_predictors(self.design, self.coefficients, x, z).T

    def regress(self, cell: Cell, background: bool, leading: Ints | None = None) -> LinearFit:
        """Refit one response on the cell's columns; a GLM's targets have no `leading` ones."""
        if len(cell.responses) > 1:
            return self.regress_among(cell.columns, cell)
        method = "ols" if self.uses_own_errors else "blocks"
        background = any(target.background for target in self.targets_of(cell.responses[0]))
        return self.fit(Target(method, cell, -1, background))

    def regress_among(self, columns: Ints, cell: Cell) -> LinearFit:
        """Refuse, since the responses of a GLM share no regression."""
        raise OptionError(
            "Under a family each response has its own weights, so there is no joint Wald test of "
            "a block. Test one response= at a time, or read the block's p-value in `blocks`."
        )


def _with_known_noise(fit: LinearFit, noise: float) -> LinearFit:
    """Give a fit the noise that its family implies; at least that, beside a background.

    There the working response lies close to a penalised fit, and shows too little noise.
    """
    if fit.leak is None:
        return replace(fit, known_noise=noise)
    factor = max(noise / fit.noise.item(), 1.0)
    leak = replace(fit.leak, ratio=fit.leak.ratio / factor)
    return replace(fit, resid=fit.resid * factor**0.5, leak=leak)


def _working_design(
    design: Design, rows: Ints, columns: Ints, working: Floats, weights: Floats
) -> Design:
    """Return a design with these rows and `columns`, in which every response is `working`."""
    one = Columns.standardize(np.array(working[:, None], order="F"), design.y.labels[:1], weights)
    count, whole = len(design.y.labels), design.x
    y = Columns(
        np.broadcast_to(one.values, (len(rows), count)),
        design.y.labels,
        one.mean.repeat(count),
        one.scale.repeat(count),
        one.constant.repeat(count),
        weights,
    )
    mean, scale, constant = whole.mean[columns], whole.scale[columns], whole.constant[columns]
    labels, values = whole.labels[columns], whole.values[:, columns]
    some = Columns(values, labels, mean, scale, constant, whole.weights)
    some = some.take(rows, weights)
    # Untouched pages of zeros take no memory.
    values, mean = np.zeros((len(whole.labels), len(rows))).T, whole.mean.copy()
    scale, constant = whole.scale.copy(), np.ones(len(whole.labels), dtype=bool)
    values[:, columns], mean[columns] = some.values, some.mean
    scale[columns], constant[columns] = some.scale, some.constant
    x, z = (
        Columns(values, whole.labels, mean, scale, constant, weights),
        design.z.take(rows, weights),
    )
    return replace(design, y=y, x=x, z=z, index=design.index[rows], outcomes=None)
