"""Estimating the selected blocks under a family.

`Coefficients` then gives the linear predictor less the offset. It is stored as a Gaussian fit's
mean is, in units of each response's standard deviation, so that all else reads it alike.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import ConvergenceWarning, DataError, OptionError, name_some, warn
from nbsmodels.estimation import Cell, Coefficients, FitOptions, Piece, find_cells
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.cells import describe
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.estimation.estimate import has_room
from nbsmodels.estimation.estimators import ESTIMATORS, estimator_for
from nbsmodels.glm.newton import fit_plainly
from nbsmodels.glm.penalized import EXACT, Solver, Terms
from nbsmodels.glm.sample import Sample
from nbsmodels.glm.tuning import Prices, fit_tuned
from nbsmodels.runtime import Execution, run_tasks
from nbsmodels.selection.options import BackgroundChoice
from nbsmodels.solvers.projection import decompose
from nbsmodels.solvers.tuning import PenalizedFit, log_choose

# A background that the selector did not find must save this much held-out deviance: 3 in log
# likelihood, which chance seldom gives.
_UNSHOWN_PRICE = 6.0
# The residuals vary too much if Pearson's χ² exceeds its mean this far, and at this level.
_OVERDISPERSED, _OVERDISPERSED_LEVEL = 1.5, 0.001


def check_family_options(options: FitOptions) -> None:
    """Refuse the estimators and rules that exist for Gaussian responses only."""
    if estimator_for(options).refits:
        takers = ESTIMATORS.quoted(lambda estimator: not estimator.refits)
        raise OptionError(
            f"estimator={options.estimator!r} has no form under a family or offset; use {takers}."
        )
    if options.lam == "ebic":
        raise OptionError("lam='ebic' has no form under a family or an offset; use lam='cv1se'.")


def is_unpenalized(options: FitOptions) -> bool:
    """Tell whether the blocks are fitted by maximum likelihood."""
    return not estimator_for(options).penalized or options.lam == 0


def fixed_columns(design: Design) -> Floats:
    """Return the intercept and the standardised adjusters (n, 1 + A)."""
    return np.column_stack([np.ones(design.nobs), design.z.unweighted()])


def covariates(design: Design, columns: Ints) -> Floats:
    """Return some standardised covariates (n, p), without the weights."""
    return design.x.values[:, columns] / design.x.root[:, None]


def linear_predictors(design: Design, coefficients: Coefficients, x: Floats, z: Floats) -> Floats:
    """Return η (m, Q) less the offset, for standardised rows."""
    return coefficients.predict(x, z) * design.y.scale + design.y.mean


@dataclass(frozen=True, eq=False)
class Regressors:
    """What all the cells of a design share."""

    design: Design

    @cached_property
    def principal(self) -> tuple[Floats, Floats]:
        """The covariates on their principal axes (r, n), and those axes (P, r)."""
        parts = decompose(self.design.x.values)
        return (parts.basis * parts.singular).T / self.design.x.root, parts.axes

    def problem(self, cell: Cell, has_axes: bool, l1_ratio: float) -> tuple[Terms, Sample, Floats]:
        """Return a cell's terms and responses, and the unit (q, 1) in which those are taken."""
        design, sample = self.design, Sample.of(self.design, cell.responses)
        axes = self.principal[0] if has_axes else np.empty((0, design.nobs))
        terms = Terms(fixed_columns(design).T, covariates(design, cell.columns).T, axes, l1_ratio)
        unit: Floats = np.ones((len(sample), 1))
        if sample.family.has_free_scale:
            unit = design.y.scale[cell.responses, None]
        return terms, replace(sample, y=sample.y / unit, offset=sample.offset / unit), unit


@dataclass(frozen=True, eq=False)
class _CellFit:
    """Coefficients (q, ·) on the link's scale: of the fixed terms, the blocks and the axes."""

    fixed: Floats
    blocks: Floats
    axes: Floats
    dispersion: Floats
    converged: Bools
    separated: Bools
    lasso: PenalizedFit | None = None
    ridge: float = 0.0


def estimate_family(
    design: Design,
    mask: Bools,
    options: FitOptions,
    background: BackgroundChoice,
    shown: Bools,
    execution: Execution,
) -> Coefficients:
    """Fit every response. For those `shown` (Q,), the selector has found a background."""
    shared, cells, forced = Regressors(design), list(_cells(design, mask)), background is True
    prices = np.where(shown, 0.0, _UNSHOWN_PRICE if options.is_cross_validated else np.inf)
    if background != "auto":
        prices[:] = -np.inf if forced else np.inf
    _ = shared.principal if prices.min() < np.inf else None  # Once, and not in each thread.
    tasks = [(shared, cell, options, float(prices[cell.responses].min())) for cell in cells]
    execution = execution.for_arrays_of(design.x.values.size)
    fits = run_tasks(_fit_cell, tasks, len(tasks), execution, label="estimating", shared=True)
    coefficients = _joined(shared, cells, fits, forced)
    notes = _warnings(design, cells, fits)
    explained, excess = _goodness(design, coefficients, cells)
    return replace(coefficients, r_squared=explained, notes=(*notes, *excess))


def _cells(design: Design, mask: Bools) -> Iterator[Cell]:
    """Yield the cells, with their responses together whatever their gaps."""
    return iter(find_cells(replace(design, y=replace(design.y, gaps=None)), mask))


def _fit_cell(shared: Regressors, cell: Cell, options: FitOptions, price: float) -> _CellFit:
    design, is_plain, has_axes = shared.design, is_unpenalized(options), price < np.inf
    mix = 1.0 if isinstance(options.l1_ratio, str) else options.l1_ratio
    terms, sample, unit = shared.problem(cell, has_axes, mix)
    if is_plain and not all(
        has_room(design, replace(cell, responses=r), 1) for r in _one_of_each(design, cell)
    ):
        raise DataError(
            f"A GLM cannot fit {len(cell.columns)} covariates to {design.nobs} rows without a "
            f"penalty, as {describe(design, cell)} asks. Use estimator='nbslasso'."
        )
    # A penalty keeps the blocks finite, so then only the adjusters can separate a response.
    unpenalized = terms.columns[: terms.blocks.stop if is_plain else terms.blocks.start].T
    is_enough = not has_axes and (is_plain or not len(cell.columns))
    plain = []
    if is_enough or unpenalized.shape[1] > 1:
        plain = [fit_plainly(unpenalized, sample[[r]], False) for r in range(len(sample))]
    separated = np.array([fit.separated for fit in plain] or [False] * len(sample))
    if is_enough:
        beta, lasso = np.array([fit.coef for fit in plain]), None
        dispersion = np.array([fit.sample.dispersion.item() for fit in plain])
        converged = np.array([fit.converged for fit in plain])
    else:
        if separated.any():
            sample = replace(sample, y=np.vstack([fit.finite_responses for fit in plain]))
        own = options.for_responses(cell.responses, design.y.labels)
        # Picking m of K groups gains about log C(K, m) in log likelihood by chance.
        prices = Prices(price, 2 * float(log_choose(len(design.x_groups), len(cell.groups))))
        tuned = fit_tuned(terms, sample, replace(own, lam=0.0) if is_plain else own, prices)
        terms, beta, converged = tuned.terms, tuned.beta, tuned.converged
        dispersion, lasso = tuned.sample.dispersion[:, 0], None
        if estimator_for(options).penalized:
            never = np.zeros(len(cell.columns), dtype=bool), np.zeros(len(sample), dtype=bool)
            coef = beta[:, terms.blocks].T.copy()
            lasso = PenalizedFit(coef, tuned.lam, terms.l1_ratio, tuned.curve, converged, never)
    parts = np.split(beta * unit, [terms.blocks.start, terms.blocks.stop], axis=1)
    return _CellFit(
        parts[0], parts[1], parts[2], dispersion, converged, separated, lasso, terms.ridge
    )


def _one_of_each(design: Design, cell: Cell) -> Ints:
    """Return one response (·, 1) for each of the cell's sets of rows."""
    return cell.responses[np.unique(design.patterns[cell.responses], return_index=True)[1], None]


def _joined(
    shared: Regressors, cells: list[Cell], fits: list[_CellFit], forced: bool
) -> Coefficients:
    design, y = shared.design, shared.design.y
    count, pieces = len(y.labels), []
    fixed, dispersion = np.zeros((1 + len(design.z.labels), count)), np.zeros(count)
    for r in np.flatnonzero(y.constant):
        fixed[0, r] = Sample.of(design, np.array([r])).start().item()
    rank = max(fit.axes.shape[1] for fit in fits)
    right, ridge = np.zeros((rank, count)), np.zeros(count)
    for cell, fit in zip(cells, fits, strict=True):
        responses, scale = cell.responses, y.scale[cell.responses]
        fixed[:, responses], dispersion[responses] = fit.fixed.T, fit.dispersion
        if fit.axes.size:
            right[:, responses], ridge[responses] = fit.axes.T / scale, fit.ridge
        if len(cell.columns):
            used = np.ones(len(cell.columns), dtype=bool) if fit.lasso is None else None
            pieces.append(Piece(cell, Solution(fit.blocks.T / scale, used, fit.lasso)))
    background = None
    if rank:
        none, weights = np.empty(0, dtype=np.intp), 1.0 * ~design.x.constant
        ratio = np.divide(1, ridge, out=np.zeros(count), where=ridge > 0)
        left = shared.principal[1] * weights[:, None]
        background = Background(
            ridge > 0, left, right, none, none, np.empty(0), weights, ratio, not forced
        )
    intercepts, adjusters = (fixed[0] - y.mean) / y.scale, fixed[1:] / y.scale
    return Coefficients(
        tuple(pieces), adjusters, np.empty(count), (), background, intercepts, dispersion
    )


def _warnings(design: Design, cells: list[Cell], fits: list[_CellFit]) -> list[str]:
    pairs, notes = list(zip(cells, fits, strict=True)), []
    if separated := [r for cell, fit in pairs for r in cell.responses[fit.separated]]:
        notes.append(
            f"Separation in {name_some(design.y.labels[separated])}: some rows are predicted "
            "perfectly, so the likelihood has no maximum. Firth's bias reduction "
            "keeps the numbers finite; read the large ones as lower bounds."
        )
        warn(notes[-1])
    if unsettled := [r for cell, fit in pairs for r in cell.responses[~fit.converged]]:
        notes.append(
            f"The fit did not converge for {name_some(design.y.labels[unsettled])}. Use a larger "
            "lam, or remove nearly identical covariates."
        )
        warn(notes[-1], ConvergenceWarning)
    return notes


def null_predictors(sample: Sample) -> Floats:
    """Return η (m, n) under the intercept and the offset alone."""
    n = sample.y.shape[1]
    terms = Terms(np.ones((1, n)), np.empty((0, n)), np.empty((0, n)))
    solver = Solver(terms, sample)
    solver.solve(np.zeros((len(sample), 1)), np.zeros((len(sample), 1)), EXACT)
    return solver.eta


def _goodness(
    design: Design, coefficients: Coefficients, cells: list[Cell]
) -> tuple[Floats, list[str]]:
    """Return the share (Q,) of the deviance that is explained, and warn of overdispersion."""
    from scipy.special import chdtrc

    eta = linear_predictors(design, coefficients, design.x.unweighted(), design.z.unweighted()).T
    explained, remedies = np.full(len(eta), np.nan), dict[str, list[int]]()
    for cell in cells:
        sample, own = (
            Sample.of(design, cell.responses, coefficients.dispersion),
            eta[cell.responses],
        )
        null = sample.deviances(null_predictors(sample)).sum(axis=1)
        explained[cell.responses] = 1 - sample.deviances(own).sum(axis=1) / np.maximum(null, 1e-300)
        family, mu = sample.family, sample.mean(own)
        if family.overdispersed_remedy and design.weights is None:
            pearson = sample.weights * (sample.y - mu) ** 2 / family.variance(mu, sample.dispersion)
            squares, counts = pearson.sum(axis=1), np.count_nonzero(sample.weights, axis=1)
            # One trial has no room for extra variance.
            can = sample.weights.max(axis=1) > 1 if family.counts_trials else True
            is_large = can & (squares > _OVERDISPERSED * counts)
            is_large &= chdtrc(counts, squares) < _OVERDISPERSED_LEVEL
            remedies.setdefault(family.overdispersed_remedy, []).extend(cell.responses[is_large])
    return explained, [
        f"{name_some(design.y.labels[responses])} var{'ies' if len(responses) == 1 else 'y'} more "
        f"than the family allows, which makes classical errors too small; {remedy}."
        for remedy, responses in remedies.items()
        if responses
    ]
