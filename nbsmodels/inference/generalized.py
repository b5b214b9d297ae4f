"""Generalised least squares, with the columns that are not being estimated as a background.

Their coefficients are taken as independent draws, on the standardised scale. An estimate then
errs by the rows' noise, and by what it takes up of those coefficients.

All responses of a cell share the estimator, at their typical ratio of background to noise. It is
unbiased at any ratio, and each response's variance is that at its own.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.estimation import Cell
from nbsmodels.inference.debiased import aliased_columns
from nbsmodels.inference.linear import BackgroundError, LinearFit, least_squares
from nbsmodels.mixed.background import RATIOS, OnAxes, fit_background
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import SMALL_EFFECTS
from nbsmodels.mixed.whole_fit import fit_as_one_member
from nbsmodels.solvers.projection import VARIANCE_FLOOR, Copies, principal_axes
from nbsmodels.working.designs import adjusted

# A column adds nothing if the others leave less of its sd than this, as in `decompose`.
_ALIASED = 1e-8


class _Components(NamedTuple):
    """The variances of noise and background, from residuals on a kernel's eigenvalues and axes."""

    inside: Floats  # (k, q) The residuals on the axes.
    noise: Floats  # (q,) A posterior mean, as is the next.
    ratio: Floats  # (q,) The kernel's factor over the noise.
    typical: float  # The responses' typical `ratio`.
    white: Floats  # (n, q) Residuals that behave as least squares', so that every sandwich serves.

    @classmethod
    def fit(cls, basis: Eigenbasis, values: Floats, axes: Floats, resid: Floats, df: int) -> Self:
        y = OnAxes.of(resid, axes.T @ basis.coordinates_of(resid))
        ridge, ratios = fit_background(values, df, y), RATIOS * df / values.sum()
        noise = (weighted := ridge.posterior * ridge.noise).sum(axis=0)
        typical = np.exp(np.log(ratios) @ ridge.posterior.mean(axis=1))
        taken = (1 - np.sqrt(np.maximum(1 - ridge.fitted, 0.0))) * y.inside
        white = resid - basis.rows(axes @ taken)
        white *= np.sqrt(noise * df / np.maximum(np.square(white).sum(axis=0), 1e-300))
        return cls(y.inside, noise, ratios @ weighted / noise, typical, white)


def estimate_together(
    design: Design, basis: Eigenbasis, columns: Ints, responses: Ints, leading: Ints | None = None
) -> LinearFit:
    """Estimate `columns` together; the `basis` has the others' prior variances.

    If only the `leading` columns stand out, the others are the largest of the background's effects.
    Its variance is then measured with them, since what they leave is too small.
    """
    plain = least_squares(design, columns, responses)
    values, axes = _axes_beyond(basis, columns)
    if not len(values):
        return plain
    parts = _Components.fit(basis, values, axes, plain.resid, plain.noise_df)
    if leading is not None:
        fewer = least_squares(design, leading, responses)
        whole = _Components.fit(basis, *_axes_beyond(basis, leading), fewer.resid, fewer.noise_df)
        parts = parts._replace(typical=whole.typical, ratio=whole.ratio * whole.noise / parts.noise)

    # What the estimates take up of each unit-length covariate is `of_fixed` for the intercept and
    # the adjusters. For the others it is known from `along` the axes, without a pass over X.
    first, prior, values = 1 + len(design.z.labels), basis.weights[:, None], values[:, None]
    of_fixed = design.x.values.T @ plain.influence[:, :first]
    # The intercept is the mean response where the other columns are 0, not at their means.
    of_fixed[:, 0] += np.where(design.x.constant, 0.0, design.x.mean / design.x.scale)
    of_fixed /= basis.lengths[:, None]
    of_fixed[columns] = 0.0
    along = basis.coordinates_of(plain.influence)
    along[:, :first] = 0.0
    shared = basis.eigenvalues[:, None] * along
    shared[:, :first] = basis.coordinates.T @ (prior * of_fixed)
    taken = axes.T @ shared / (1 / parts.typical + values)
    moved = axes @ taken
    weights = basis.coordinates @ (along - moved)
    weights[:, :first] += of_fixed
    weights[columns] = 0.0
    weights *= np.sqrt(prior)
    return replace(
        plain,
        estimate=plain.estimate - taken.T @ parts.inside,
        influence=plain.influence - basis.rows(moved),
        resid=parts.white,
        from_background=BackgroundError(weights, parts.ratio),
    )


def _axes_beyond(basis: Eigenbasis, columns: Ints) -> tuple[Floats, Floats]:
    """Return the eigenvalues and axes of what `columns` leave of the background's kernel."""
    if not len(columns):
        return basis.eigenvalues, np.eye(basis.rank)
    turn, triangle, _ = scipy.linalg.qr(
        basis.covariates(columns), pivoting=True, check_finite=False
    )
    rest = turn[:, np.count_nonzero(np.abs(triangle.diagonal()) > _ALIASED * basis.df**0.5) :]
    root = rest * np.sqrt(basis.eigenvalues)[:, None]
    values, axes = principal_axes(root.T @ root, VARIANCE_FLOOR * basis.eigenvalues.max(initial=0))
    return values, rest @ axes


def with_own_variance(design: Design, basis: Eigenbasis, cell: Cell) -> Eigenbasis:
    """Return the basis in which the cell's columns have a prior variance of their own."""
    if not basis.rank:
        return basis
    y = basis.responses(adjusted(design, design.y, cell.responses))
    model = fit_as_one_member(basis, cell.columns, y, (SMALL_EFFECTS,))
    weights = basis.weights / basis.weights.sum() * max(model.theta[1], RATIOS[0] * model.theta[0])
    weights[cell.columns] += model.theta[2:].sum() / len(cell.columns)
    return basis.reweighted(weights)[0]


def debiased_ridge(design: Design, basis: Eigenbasis, cell: Cell) -> LinearFit:
    """Estimate each of the cell's columns alone, where they are too many to estimate together.

    The cell's other columns then join the background, with a variance of their own.
    """
    x, y = adjusted(design, design.x, cell.columns), adjusted(design, design.y, cell.responses)
    basis = with_own_variance(design, basis, cell)
    block, df, axes = basis.covariates(cell.columns), basis.df, np.eye(basis.rank)
    parts = _Components.fit(basis, basis.eigenvalues, axes, y, df)

    solved = block / (1 + parts.typical * basis.eigenvalues[:, None])
    solved /= np.maximum(np.einsum("ij,ij->j", solved, block), 1e-100)
    weights = basis.coordinates @ solved * np.sqrt(basis.weights)[:, None]
    weights[cell.columns, np.arange(len(cell.columns))] = 0.0
    return LinearFit(
        design,
        terms=1 + len(design.z.labels) + cell.columns,
        responses=cell.responses,
        estimate=solved.T @ parts.inside,
        influence=basis.rows(solved),
        resid=parts.white,
        noise_df=df,
        df_resid=np.full(len(cell.responses), float(df)),
        aliased=aliased_columns(design, cell, x, Copies.find(x)),
        from_background=BackgroundError(weights, parts.ratio),
    )
