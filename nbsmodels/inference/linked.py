"""Standard errors on the scale of the link.

At its solution a GLM is weighted least squares on the working response η + score/weight. So it is
a `LinearFit` in which each response has weights of its own, and every covariance and test serves.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import ConvergenceWarning, name_some, warn
from nbsmodels.estimation import Cell, Coefficients
from nbsmodels.inference.linear import LinearFit, least_squares
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.solvers.projection import decompose
from nbsmodels.working.designs import own_design, plain_terms
from nbsmodels.working.newton import Newton, fit_plainly, fitted_scores
from nbsmodels.working.reweighting import Fitted, reweight
from nbsmodels.working.sample import Sample

# Where the likelihood has no maximum, the fit runs off until the separated rows err by less.
_SEPARATED = 1e-6


class LinearPredictors(NamedTuple):
    """The estimator's η (n, Q) less the offset, and its dispersions (Q,)."""

    eta: Floats
    dispersion: Floats | None

    @classmethod
    def of(cls, design: Design, coefficients: Coefficients, rows: Ints | None) -> Self | None:
        """Return those of some `rows`, if there are counts or classes."""
        if not design.linked.any():
            return None
        eta = coefficients.linear_predictors(design)
        return cls(eta if rows is None else eta[rows], coefficients.dispersion)

    def of_cell(self, design: Design, cell: Cell, rows: Ints) -> Fitted:
        """Return the fit of a cell on the `rows` that it has, which are those of `design`."""
        sample = Sample.of(design, cell.responses, self.dispersion)
        eta, yes = self.eta[np.ix_(rows, cell.responses)].T, np.ones(len(sample), dtype=bool)
        return Fitted(sample, eta[:, :0], eta, np.zeros(eta.shape), yes, ~yes)


def maximum(terms: Floats, sample: Sample, adjusts: bool = False) -> Fitted:
    """Maximise the likelihood, or follow it as far as it rises."""
    return reweight(sample, Newton(decompose(terms).basis * len(terms) ** 0.5, adjusts=adjusts))


def refit(
    design: Design, cell: Cell, around: LinearPredictors, is_plain: bool, options: InferenceOptions
) -> Fitted:
    """Fit a cell without gaps: by maximum likelihood if `is_plain`, and otherwise by Firth's."""
    terms = plain_terms(design, cell.columns)
    sample = Sample.of(design, cell.responses, around.dispersion)
    fit = fit_plainly(terms, sample.held() if options.moderate else sample, not is_plain)
    if is_plain and fit.sample.family.estimates_dispersion and options.use_t is None:
        df = np.array([len(terms) - decompose(terms).rank], dtype=float)
        if np.isfinite(options.law(df)[0]):
            # On few rows the likeliest dispersion is too small, as RSS/n is. Cox and Reid's is not.
            fit = replace(fit, sample=maximum(terms, fit.sample, adjusts=True).sample)
    if not fit.converged.all():
        names = name_some(design.y.labels[cell.responses[~fit.converged]])
        warn(f"The refit behind the intervals of {names} did not converge.", ConvergenceWarning)
    return fit


def linearised(
    design: Design, cell: Cell, fit: Fitted, is_plain: bool, options: InferenceOptions
) -> LinearFit:
    """Return the working models at a `refit`."""
    terms, sample, y = plain_terms(design, cell.columns), fit.sample, design.y
    is_robust, responses = options.cov_type != "nonrobust", cell.responses
    # As in statsmodels, a sandwich has the observed information for its bread.
    root = np.sqrt(sample.information(fit.eta, observed=is_robust and is_plain))
    whole = decompose(terms)
    weighted = root[:, :, None] * whole.basis
    values, axes = np.linalg.eigh(weighted.transpose(0, 2, 1) @ weighted)
    inverse_root = axes / np.sqrt(np.maximum(values, 1e-15 * values[:, -1:]))[:, None]
    hat = weighted @ inverse_root
    influence = hat @ (whole.root @ inverse_root).transpose(0, 2, 1)
    estimate = fit.coef.T - np.outer(np.eye(1, terms.shape[1]), y.mean[responses])
    resid = (fitted_scores(fit) / root).T
    return replace(
        least_squares(design, cell.columns, responses),
        estimate=estimate / y.scale[responses],
        influence=influence / y.scale[responses, None, None],
        resid=_with_separated(resid, 1.0, terms, sample) if is_robust else resid,
        known_noise=np.ones(len(responses)),
        is_known=not (is_robust or sample.family.estimates_dispersion or options.moderate),
        own_hat=hat,
    )


def beside_background(
    design: Design,
    cell: Cell,
    at: Fitted,
    regress: Callable[[Design], LinearFit],
    options: InferenceOptions,
) -> tuple[LinearFit, float]:
    """`regress` one response's working model, `at` a refit or at the estimator's own fit.

    Returns also the noise that the family implies. The fit has at least that, since close to a
    penalised fit the working response shows too little.
    """
    sample, weights = at.sample, at.sample.information(at.eta)[0]
    own = own_design(design, at.eta[0] + fitted_scores(at)[0] / weights, weights)
    fit, noise = regress(own), 1 / (weights.mean() * own.y.scale[0] ** 2)
    fit = fit if options.moderate else fit.with_least_noise(noise)
    if options.cov_type != "nonrobust" and fit.span is not None:
        terms = plain_terms(design, cell.columns)
        fit = replace(fit, resid=_with_separated(fit.resid, noise**0.5, terms, sample))
    return fit, noise


def _with_separated(resid: Floats, sd: float, terms: Floats, sample: Sample) -> Floats:
    """Give rows that are predicted perfectly the residual `sd`, which their family implies.

    Their own is near 0 however uncertain the estimate is, and a sandwich would believe it.
    """
    fit = maximum(terms, sample.held())
    error = sample.y - sample.mean(fit.eta)
    is_separated = fit.separated[:, None] & (np.abs(error) < _SEPARATED)
    return np.where(is_separated.T, np.where(sample.y > 0, sd, -sd).T, resid)
