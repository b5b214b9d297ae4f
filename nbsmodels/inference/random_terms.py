"""Errors beside random terms: those of lmerTest, and under a family those of glmer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nbsmodels.design import Design
from nbsmodels.inference.linear import LinearFit, least_squares
from nbsmodels.inference.satterthwaite import RandomFreedom
from nbsmodels.mixed.random.fit import RandomFit
from nbsmodels.mixed.random.independent import IndependentRows


def linearised(fit: RandomFit) -> LinearFit:
    """Return the estimates as weights on each response's whitened rows."""
    design, y, own = fit.design, fit.design.y, fit.responses
    unit, estimate = np.where(design.linked, y.scale, 1.0)[own], fit.coef
    if fit.dispersion is not None:
        estimate = (estimate - np.outer(np.eye(1, len(estimate)), y.mean[own])) / unit
    weights = np.linalg.solve(fit.precision, fit.span.root.T[None])
    return replace(
        least_squares(design, fit.columns, own),
        estimate=estimate,
        influence=fit.hat @ weights / unit[:, None, None],
        resid=fit.resid,
        known_noise=fit.noise,
        own_hat=fit.hat,
        freedom=RandomFreedom(fit),
    )


def on_independent_rows(fit: RandomFit, regress: Callable[[Design], LinearFit]) -> LinearFit:
    """`regress` the fit's one response, on rows that its variances make independent."""
    rows, y, (r,) = IndependentRows(fit.whitener), fit.design.y, fit.responses
    values = fit.working if fit.dispersion is not None else fit.working * y.scale[r] + y.mean[r]
    found = regress(own := rows.design(fit.design, fit.responses, values))
    if fit.dispersion is not None:
        # The noise is at least what the family implies.
        found = found.with_least_noise(1 / (rows.size * own.y.scale[r]) ** 2)
    return replace(found, freedom=RandomFreedom(fit, rows))
