"""Generalised least squares on a cell's columns, with all the other columns as a background.

The others' coefficients are taken as independent draws of one variance, on the standardised
scale. An estimate then errs by the rows' noise, and by what leaks in from those coefficients.
"""

from dataclasses import replace

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.inference.linear import Leak, LinearFit, least_squares
from nbsmodels.solvers.projection import decompose, project_out
from nbsmodels.solvers.ridge import RATIOS, fit_ridge
from nbsmodels.solvers.spectrum import Responses, Spectrum, principal_axes

# What is left of an eigenvalue below this share of the largest is rounding error.
_ROUNDING = 1e-12


def generalized_least_squares(
    design: Design, spectrum: Spectrum, columns: Ints, responses: Ints
) -> LinearFit:
    """Correct least squares for the background; `spectrum` is the design's, at equal weights.

    All responses share the estimator, at their typical ratio of background to noise. It is
    unbiased at any ratio, and each response's variance is that at its own.
    """
    plain = least_squares(design, columns, responses)
    values, axes = _beside(spectrum, columns)
    if not len(values):
        return plain
    inside = axes.T @ spectrum.from_rows(plain.resid)
    outside = np.einsum("ij,ij->j", plain.resid, plain.resid) - np.square(inside).sum(axis=0)
    ridge = fit_ridge(values, plain.noise_df, Responses(inside, np.maximum(outside, 0.0)))
    ratios = RATIOS * plain.noise_df / values.sum()
    typical = np.exp(np.log(ratios) @ ridge.posterior.mean(axis=1))

    leak = design.x.values.T @ plain.influence
    # The intercept is the mean response where the other columns are 0, not at their means.
    leak[:, 0] += np.where(design.x.constant, 0.0, design.x.mean / design.x.scale)
    leak[columns] = 0.0
    taken = (typical / (1 + typical * values))[:, None] * (axes.T @ (spectrum.columns @ leak))
    leak -= spectrum.columns.T @ (axes @ taken)

    # Whitened residuals behave as those of least squares do, so every sandwich serves.
    resid = plain.resid - spectrum.to_rows(axes @ ((1 - np.sqrt(1 - ridge.fitted)) * inside))
    noise = (ridge.posterior * ridge.noise).sum(axis=0)
    resid *= np.sqrt(noise * plain.noise_df / np.maximum(np.square(resid).sum(axis=0), 1e-300))
    return replace(
        plain,
        estimate=plain.estimate - taken.T @ inside,
        influence=plain.influence - spectrum.to_rows(axes @ taken),
        resid=resid,
        leak=Leak(leak, ratios @ (ridge.posterior * ridge.noise) / noise),
    )


def _beside(spectrum: Spectrum, columns: Ints) -> tuple[Floats, Floats]:
    """Return the eigenvalues and axes (m, k) of what `columns` leave of the others."""
    basis = decompose(spectrum.columns[:, columns]).basis
    gram = project_out(basis, project_out(basis, np.diag(spectrum.values)).T)
    return principal_axes(gram, _ROUNDING * spectrum.values.max(initial=0.0))
