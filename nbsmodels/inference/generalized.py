"""Generalised least squares, with the columns that are not being estimated as a background.

Their coefficients are taken as independent draws, on the standardised scale. An estimate then
errs by the rows' noise, and by what leaks in from those coefficients.

All responses of a cell share the estimator, at their typical ratio of background to noise. It is
unbiased at any ratio, and each response's variance is that at its own.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.estimation import Cell
from nbsmodels.inference.debiased import aliased_columns
from nbsmodels.inference.linear import Leak, LinearFit, least_squares
from nbsmodels.mixed.kernels import SMALL_EFFECTS, Kernels
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.mixed.whole_fit import fit_from_grid
from nbsmodels.solvers.projection import Copies, adjust, decompose, project_out, take_columns
from nbsmodels.solvers.ridge import RATIOS, fit_ridge
from nbsmodels.solvers.spectrum import Spectrum, principal_axes, split_responses

# What is left of an eigenvalue below this share of the largest is rounding error.
_ROUNDING = 1e-12
# The variance of a selected column's coefficient, over that of another's.
_BOOSTS = np.geomspace(1, 1e6, 13)


@dataclass(frozen=True, eq=False)
class _Components:
    """The variances of noise and background, from residuals on a kernel's eigenvalues and axes.

    Attributes
    ----------
    inside : ndarray of shape (k, q)
        The residuals on the axes.
    loglik : float
    typical : float
        The responses' typical `ratio`.
    noise, ratio : ndarray of shape (q,)
        Posterior means; `ratio` is the kernel's factor over the noise.
    taken : ndarray of shape (k, q)
        What whitening takes from `inside`.
    """

    inside: Floats
    loglik: float
    typical: float
    noise: Floats
    ratio: Floats
    taken: Floats

    @classmethod
    def fit(cls, spectrum: Spectrum, values: Floats, axes: Floats, resid: Floats, df: int) -> Self:
        y = split_responses(resid, axes.T @ spectrum.from_rows(resid))
        ridge, ratios = fit_ridge(values, df, y), RATIOS * df / values.sum()
        weighted = ridge.posterior * ridge.noise
        return cls(
            y.inside,
            ridge.loglik.max(axis=0).sum(),
            np.exp(np.log(ratios) @ ridge.posterior.mean(axis=1)),
            weighted.sum(axis=0) * df / max(df - 2, 1),
            ratios @ weighted / weighted.sum(axis=0),
            (1 - np.sqrt(np.maximum(1 - ridge.fitted, 0.0))) * y.inside,
        )

    def whitened(self, spectrum: Spectrum, axes: Floats, resid: Floats, df: int) -> Floats:
        """Return residuals that behave as least squares' on `df`, so that every sandwich serves."""
        white = resid - spectrum.to_rows(axes @ self.taken)
        return white * np.sqrt(self.noise * df / np.maximum(np.square(white).sum(axis=0), 1e-300))


def generalized_least_squares(
    design: Design, spectrum: Spectrum, columns: Ints, responses: Ints, leading: Ints | None = None
) -> LinearFit:
    """Estimate `columns` together; `spectrum` is the design's, at the others' prior variances.

    If only the `leading` columns stand out, the others are the largest of the background's effects.
    Its variance is then measured with them, since what they leave is too small.
    """
    plain = least_squares(design, columns, responses)
    values, axes = _axes_beyond(spectrum, columns)
    if not len(values):
        return plain
    parts = _Components.fit(spectrum, values, axes, plain.resid, plain.noise_df)
    if leading is not None:
        fewer = least_squares(design, leading, responses)
        whole = _Components.fit(
            spectrum, *_axes_beyond(spectrum, leading), fewer.resid, fewer.noise_df
        )
        parts = replace(parts, typical=whole.typical, ratio=whole.ratio * whole.noise / parts.noise)

    leak = design.x.values.T @ plain.influence
    # The intercept is the mean response where the other columns are 0, not at their means.
    leak[:, 0] += np.where(design.x.constant, 0.0, design.x.mean / design.x.scale)
    leak[columns], prior = 0.0, spectrum.weights[:, None]
    taken = axes.T @ (spectrum.columns @ (prior * leak)) / (1 / parts.typical + values[:, None])
    leak = np.sqrt(prior) * (leak - spectrum.columns.T @ (axes @ taken))
    return replace(
        plain,
        estimate=plain.estimate - taken.T @ parts.inside,
        influence=plain.influence - spectrum.to_rows(axes @ taken),
        resid=parts.whitened(spectrum, axes, plain.resid, plain.noise_df),
        leak=Leak(leak, parts.ratio),
    )


def _axes_beyond(spectrum: Spectrum, columns: Ints) -> tuple[Floats, Floats]:
    """Return the eigenvalues and axes of what `columns` leave of the background's kernel."""
    basis = decompose(spectrum.columns[:, columns]).basis
    gram = project_out(basis, project_out(basis, np.diag(spectrum.values)).T)
    return principal_axes(gram, _ROUNDING * spectrum.values.max(initial=0.0))


def group_variances(shared: SharedBasis, cell: Cell) -> Floats:
    """Return the columns' prior variances (P,), if each of the cell's groups has a term in V."""
    basis, groups = shared.basis, cell.groups[shared.basis.sizes[cell.groups] > 0].tolist()
    y = adjust(basis.nuisance, take_columns(shared.design.y.values, cell.responses))
    theta = fit_from_grid(Kernels(basis, [SMALL_EFFECTS, *groups]), basis.responses(y)).shares
    variances = np.zeros(len(shared.design.x.labels))
    for k in basis.groups.tolist():
        own = theta.get(k, 0.0) / basis.sizes[k]
        variances[basis.members[k]] += (
            own + max(theta[SMALL_EFFECTS], RATIOS[0]) / basis.sizes.sum()
        )
    return variances / variances.max()


def debiased_ridge(design: Design, spectrum: Spectrum, cell: Cell) -> LinearFit:
    """Estimate each of the cell's columns alone, where they are too many to estimate together.

    The cell's other columns then join the background, with a variance of their own.
    """
    y = adjust(spectrum.nuisance, take_columns(design.y.values, cell.responses))
    block, df, best = spectrum.columns[:, cell.columns], spectrum.df, None
    kernel = block @ block.T
    for boost in _BOOSTS:
        values, axes = principal_axes(np.diag(spectrum.values) + (boost - 1) * kernel)
        parts = _Components.fit(spectrum, values, axes, y, df)
        if best is not None and parts.loglik < best[0].loglik:
            break
        best = parts, boost, values, axes
    assert best is not None
    parts, boost, values, axes = best

    pulled = axes @ (axes.T @ block / (1 + parts.typical * values[:, None]))
    pulled /= np.maximum(np.einsum("ij,ij->j", pulled, block), 1e-100)
    leak = spectrum.columns.T @ pulled
    leak[cell.columns] *= np.sqrt(boost)
    leak[cell.columns, np.arange(len(cell.columns))] = 0.0
    x = adjust(spectrum.nuisance, take_columns(design.x.values, cell.columns))
    return LinearFit(
        design,
        terms=1 + design.z.values.shape[1] + cell.columns,
        responses=cell.responses,
        estimate=pulled.T @ (axes @ parts.inside),
        gain=np.ones((len(cell.columns), len(cell.responses))),
        influence=spectrum.to_rows(pulled),
        resid=parts.whitened(spectrum, axes, y, df),
        noise_df=df,
        df_resid=np.full(len(cell.responses), float(df)),
        aliased=aliased_columns(design, cell, x, Copies.find(x), df),
        span=None,
        leak=Leak(leak, parts.ratio),
    )
