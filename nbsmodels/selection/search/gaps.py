"""Responses with gaps, completed so that a missing cell has a residual of 0.

Such a cell adds nothing to a score, and no sign flip changes it. The residual must be that of the
groups which a test is conditional on. Otherwise a strong group's effect is missing from the gaps,
and any group that predicts where they lie can claim it.
"""

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.solvers.projection import decompose, project_out, residuals_with_gaps
from nbsmodels.solvers.ridge import fit_ridge
from nbsmodels.solvers.spectrum import Spectrum


def own_residuals(design: Design, removed: Floats, responses: Ints) -> Floats:
    """Return what the orthonormal `removed` leaves of each response, on the rows that it has."""
    y, gaps = design.y.values[:, responses], design.y.gaps
    if gaps is None:
        return project_out(removed, y)
    return residuals_with_gaps(removed, y, gaps[:, responses])


def filled(design: Design, removed: Floats, responses: Ints, groups: list[Ints]) -> Floats:
    """Return the responses less `removed`, with a ridge fit on the columns `groups` in the gaps."""
    if not groups:
        return own_residuals(design, removed, responses)
    x, y = design.x.values[:, np.unique(np.concatenate(groups))], design.y.values[:, responses]
    patterns = design.patterns[responses]
    for pattern in np.unique(patterns):
        alike = np.flatnonzero(patterns == pattern)
        if len(has := design.rows_of(responses[alike])) == design.nobs:
            continue
        nuisance, known = decompose(removed[has] * np.sqrt(design.nobs)), y[np.ix_(has, alike)]
        spectrum = Spectrum.of(x[has], np.ones(x.shape[1]), nuisance.basis)
        turned = spectrum.responses(project_out(nuisance.basis, known))
        dual = fit_ridge(spectrum.values, spectrum.df, turned).fitted * turned.inside
        fitted = x @ (spectrum.columns.T @ (dual / spectrum.values[:, None]))
        fitted += removed @ nuisance.solve(known - fitted[has]) * np.sqrt(design.nobs)
        fitted[has] = known
        y[:, alike] = fitted
    return project_out(removed, y)
