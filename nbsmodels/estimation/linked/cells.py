"""Fitting the cells of counts and classes.

`Coefficients` then gives the linear predictor less the offset. It is stored as a Gaussian fit's
mean is, in units of each response's standard deviation, so that all else reads it alike.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.estimation.background.model import BackgroundModel
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.background.weights import starting_weights
from nbsmodels.estimation.cautions import likelihood_warnings
from nbsmodels.estimation.cells import Cell, Request, find_cells, narrowed, require_room
from nbsmodels.estimation.coefficients import Coefficients, Piece, Solution
from nbsmodels.estimation.estimators import estimator_for
from nbsmodels.estimation.linked.penalized import Terms, fit_tuned
from nbsmodels.estimation.linked.trend import dispersion_trend
from nbsmodels.estimation.options import FitOptions
from nbsmodels.estimation.posing import Roles, widened
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.runtime.tasks import run_tasks
from nbsmodels.solvers.tuning import map_serially
from nbsmodels.working.designs import covariates, even_design, fixed_columns
from nbsmodels.working.newton import fit_plainly, null_predictors, with_finite_fit
from nbsmodels.working.reweighting import Fitted, reweight
from nbsmodels.working.sample import Sample, samples_of


class _CellFit(NamedTuple):
    """A cell's fit on the link's scale."""

    solution: Solution
    fixed: Floats  # (1 + A, q) The intercept and the adjusters.
    axes: Floats  # (r, q) The background's.
    ratio: float
    dispersion: Floats
    converged: Bools
    separated: Bools


def background_axes(shared: SharedBasis, variances: Floats) -> tuple[Floats, Floats]:
    """Return the background's axes: as weights on the covariates (P, r), and as rows (n, r)."""
    basis = shared.weighted(variances)
    left = basis.coordinates * (basis.weights / basis.lengths)[:, None] / basis.eigenvalues**0.5
    return left, shared.design.x.unweighted() @ left


def terms_of(design: Design, cell: Cell, roles: Roles, axes: Floats) -> Terms:
    """Return a cell's columns by their roles."""
    x = covariates(design, cell.columns) / roles.scale
    penalized = np.asfortranarray(x[:, ~roles.fixed])
    return Terms(np.hstack([fixed_columns(design), x[:, roles.fixed]]), penalized, axes)


def fit_linked(request: Request, beside: Background | None) -> Coefficients:
    """Fit the counts and classes.

    The columns' weights are those of the Gaussian responses' background `beside` them, if there is
    one. Otherwise they are learnt in the same way, with the scores in the responses' place.
    """
    shared, options, mask = request.shared, request.options, request.selection.mask
    design, y = shared.design, shared.design.y
    # A cell's responses share their penalties, whatever their gaps.
    ours = replace(design, y=replace(y, gaps=None)).only(np.flatnonzero(design.linked))
    present, is_plain = request.present & ~ours.y.constant, not estimator_for(options).penalized
    cells = posed = find_cells(ours, mask, merge=is_plain and not present.any(), separable=True)
    axes: Floats = np.empty((design.nobs, 0))
    if present.any():
        if beside is None:
            model = BackgroundModel.of(even_design(design), replace(request, present=present))
            variances = model.learn().variances if model else starting_weights(design)
        else:
            variances = beside.weights
        left, axes = background_axes(shared, variances)
        leaders = find_cells(ours, request.leading)
        posed = [narrowed(cell, leaders) if present[cell.responses[0]] else cell for cell in cells]
    held = dispersion_trend(design, cells) if options.moderate else None
    tasks = [(request, c, axes if present[c.responses[0]] else axes[:, :0], held) for c in posed]
    fits = run_tasks(_fit_cell, tasks, len(tasks), shared.products, label="estimating", shared=True)

    count, pieces = len(y.labels), []
    fixed, right = np.zeros((1 + len(design.z.labels), count)), np.zeros((axes.shape[1], count))
    (dispersion, ratio), (unsettled, separated) = np.zeros((2, count)), np.zeros((2, count), bool)
    for r in np.flatnonzero(y.constant & design.linked):
        fixed[0, r] = Sample.of(design, np.array([r])).start().item()
    for cell, part, fit in zip(cells, posed, fits, strict=True):
        own, scale = cell.responses, y.scale[cell.responses]
        fixed[:, own], dispersion[own], ratio[own] = fit.fixed, fit.dispersion, fit.ratio
        right[: len(fit.axes), own] = fit.axes / scale
        unsettled[own], separated[own] = ~fit.converged, fit.separated
        if len(cell.columns):
            solution = replace(fit.solution, coef=fit.solution.coef / scale)
            pieces.append(Piece(cell, widened(solution, ~np.isin(cell.columns, part.columns))))
    background, none = None, np.empty(0, dtype=np.intp)
    if present.any():
        sparse = none, none, np.empty(0)
        background = Background(present, left, right, *sparse, variances, ratio * present)
    notes = likelihood_warnings(y.labels[separated], y.labels[unsettled])
    intercepts, adjusters = (fixed[0] - y.mean) / y.scale, fixed[1:] / y.scale
    found = Coefficients(tuple(pieces), adjusters, ratio, notes, background, intercepts, dispersion)
    return replace(found, r_squared=explained_deviance(design, found))


def explained_deviance(design: Design, coefficients: Coefficients) -> Floats:
    """Return the share (Q,) of each count's or class's deviance that is explained; else NaN."""
    eta, explained = coefficients.linear_predictors(design).T, np.full(len(design.linked), np.nan)
    for own, sample in samples_of(design, coefficients.dispersion):
        null = np.maximum(sample.deviances(null_predictors(sample)).sum(axis=1), 1e-300)
        explained[own] = 1 - sample.deviances(eta[own]).sum(axis=1) / null
    return explained


def _fit_cell(request: Request, cell: Cell, axes: Floats, held: Floats | None) -> _CellFit:
    """Fit a cell; at the dispersions `held` (Q,), if there are any."""
    design, options = request.shared.design, request.options
    estimator, roles = estimator_for(options), Roles.of(design, cell)
    if not estimator.penalized or options.lam == 0:
        roles = Roles(np.ones(len(cell.columns), dtype=bool), np.ones(len(cell.columns)))
        require_room(design, cell, "Use estimator='nbslasso'.")
    terms, sample = terms_of(design, cell, roles, axes), Sample.of(design, cell.responses, held)
    fit = plain = fit_plainly(terms.fixed, sample if held is None else sample.held())
    lasso, used = None, roles.fixed.copy()
    if terms.penalized.size or axes.size:
        sample = with_finite_fit(plain)
        sample = replace(sample, weights=sample.weights / design.mean_weight)
        options = options.for_responses(cell.responses, design.y.labels)
        count = sum(np.isin(design.x_groups.members[k], cell.columns).all() for k in cell.groups)
        # Foster and George's (1994) price of a choice among K groups, for each block.
        flattery = count * 2 * np.log(len(design.x_groups)) * request.automatic
        terms, fit, lasso = fit_tuned(terms, sample, options, flattery)
    first, last = 1 + len(design.z.labels), terms.fixed.shape[1]

    def of_cell(fit: Fitted) -> Floats:
        return roles.coefficients(fit.coef.T[first:last], fit.coef.T[last + axes.shape[1] :])

    if lasso is not None:
        never = np.zeros(len(cell.columns), dtype=bool), lasso.fold_constant[1]
        lasso = replace(lasso, coef=of_cell(fit), fold_constant=never)
        if estimator.refits:
            kept = _supports(terms, fit, replace(options, l1_ratio=lasso.l1_ratio), lasso.penalty)
            used[~roles.fixed] = kept.any(axis=0)
            if estimator.shares_support:
                require_room(design, replace(cell, columns=cell.columns[used]), "Use a larger lam.")
            fit = _refitted(terms, fit, kept, plain.sample)
    is_shared = lasso is None or estimator.shares_support
    solution = Solution(of_cell(fit), used if is_shared and len(used) else None, lasso)
    fixed, of_axes = fit.coef[:, :first].T, fit.coef[:, last : last + axes.shape[1]].T
    separated, every = plain.separated | fit.separated, np.hstack([terms.fixed, terms.penalized])
    if terms.penalized.size and constants.AMPLE_ROWS * every.shape[1] <= design.nobs:
        # A penalty keeps these terms finite, but the refit behind their intervals has none.
        separated |= fit_plainly(every, plain.sample.held()).separated
    alphas = fit.sample.dispersion[:, 0]
    return _CellFit(solution, fixed, of_axes, terms.ratio, alphas, fit.converged, separated)


def _supports(terms: Terms, fit: Fitted, options: FitOptions, lam: Floats) -> Bools:
    """Return the penalised columns (q, p) that the estimator keeps in each working model."""
    estimator, kept = estimator_for(options), []
    for r, penalty in enumerate(lam.tolist()):
        posed, own = terms.posed(fit.sample[[r]], fit.eta[[r]]), replace(options, lam=penalty)
        kept.append(estimator.fit(*posed, own, map_serially).coef[:, 0] != 0)
    return np.array([np.any(kept, axis=0)] * len(kept) if estimator.shares_support else kept)


def _refitted(terms: Terms, fit: Fitted, kept: Bools, sample: Sample) -> Fitted:
    """Fit each response's `kept` columns without a penalty."""
    count, rank = terms.fixed.shape[1], terms.axes.shape[1]
    coef, flags = np.zeros(fit.coef.shape), np.zeros((2, len(kept)), bool)
    alphas = sample.dispersion.copy()
    for r, columns in enumerate(kept):
        own = replace(terms, fixed=np.hstack([terms.fixed, terms.penalized[:, columns]]))
        if rank:
            refit = reweight(fit.sample[[r]], own.ridge(1), fit.eta[[r]])
        else:
            refit = fit_plainly(own.fixed, sample[[r]])
        places: Ints = np.r_[:count, count + rank + np.flatnonzero(columns), count : count + rank]
        coef[r, places], alphas[r] = refit.coef[0], refit.sample.dispersion[0]
        flags[:, r] = refit.converged[0], refit.separated[0]
    return Fitted(replace(sample, dispersion=alphas), coef, fit.eta, fit.leverage, *flags)
