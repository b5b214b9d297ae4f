"""Standard errors on the scale of the link.

At its solution a GLM is weighted least squares on the working response η + score/weight. So each
response gets a Gaussian design of its own, and every covariance and test of `inference` serves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import ConvergenceWarning, warn
from nbsmodels.estimation import Cell, Coefficients
from nbsmodels.inference.entries import OWN_FITS
from nbsmodels.inference.linear import LinearFit
from nbsmodels.working.designs import covariates, fixed_columns, own_design
from nbsmodels.working.newton import fit_plainly, fitted_scores
from nbsmodels.working.sample import Sample


class LinkFit(NamedTuple):
    """The estimator's η (n, Q) less the offset, and its dispersions (Q,)."""

    eta: Floats
    dispersion: Floats | None

    @classmethod
    def of(cls, design: Design, coefficients: Coefficients, rows: Ints | None) -> "LinkFit | None":
        """Return those of some `rows`, if there are counts or classes."""
        if not design.linked.any():
            return None
        eta = coefficients.linear_predictors(design)
        return cls(eta if rows is None else eta[rows], coefficients.dispersion)


def working_model(
    design: Design, cell: Cell, around: LinkFit, method: str, background: bool, is_robust: bool
) -> tuple[Design, float]:
    """Return the Gaussian design of the cell's one response, and the noise that its family implies.

    It is linearised at a refit: by maximum likelihood for the `method` "ols" or "support", and
    otherwise Firth's. With a `background` it is linearised `around` the estimator's fit.
    """
    sample, is_plain = Sample.of(design, cell.responses, around.dispersion), method in OWN_FITS
    if background:
        score = sample.scores(eta := around.eta[:, cell.responses].T)
    else:
        terms = np.hstack([fixed_columns(design), covariates(design, cell.columns)])
        refit = fit_plainly(terms, sample, reduce_bias=not is_plain)
        sample, eta, score = refit.sample, refit.eta, fitted_scores(refit)
        if not refit.converged.all():
            name = design.y.labels[cell.responses[0]]
            warn(
                f"The refit behind the intervals of '{name}' did not converge.", ConvergenceWarning
            )
    # As in statsmodels, a sandwich has the observed information for its bread.
    rows = np.flatnonzero(sample.weights[0])
    weights = sample.information(eta, observed=is_robust and is_plain)[0, rows]
    columns = np.arange(len(design.x.labels)) if background else cell.columns
    own = own_design(design, rows, columns, eta[0, rows] + score[0, rows] / weights, weights)
    return own, 1 / (weights.mean() * own.y.scale[0] ** 2)


def with_known_noise(fit: LinearFit, noise: float) -> LinearFit:
    """Give a fit the noise that its family implies; at least that, beside a background.

    There the working response lies close to a penalised fit, and shows too little noise.
    """
    if fit.leak is None:
        return replace(fit, known_noise=noise)
    factor = max(noise / fit.noise.item(), 1.0)
    leak = replace(fit.leak, ratio=fit.leak.ratio / factor)
    return replace(fit, resid=fit.resid * factor**0.5, leak=leak)
