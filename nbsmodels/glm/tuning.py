"""Choosing a penalised GLM's λ, its background's ρ and its dispersions, by held-out deviance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nbsmodels._types import Bools, Floats
from nbsmodels.estimation import FitOptions
from nbsmodels.glm.penalized import EXACT, ROUGH, Solver, Terms
from nbsmodels.glm.sample import Sample
from nbsmodels.solvers.problem import Split
from nbsmodels.solvers.tuning import L1_RATIOS, Curve, fold_summary

# Penalties fall by this factor at each step, to these shares of the largest.
_FALL, _SHALLOW, _DEEP = 0.8, 1e-2, 1e-4
# The ridges that are tried, over the information along the background's first axis.
_RIDGES = np.geomspace(30, 1e-4, 19)
# A path ends when its held-out deviance has not fallen for this many steps.
_PATIENCE = 6
_NO_COEFFICIENT = 1e100
_CHUNK_ENTRIES = 2_000_000
_WARM_UP_STEPS, _MOST_DISPERSION_FITS = 5, 50


class Prices(NamedTuple):
    """The held-out deviance, over all rows and responses, that each part of a tuned fit must save.

    The blocks were chosen on the folds' rows too, which flatters them beside a background.
    """

    background: float
    blocks: float


@dataclass(frozen=True, eq=False)
class Tuned:
    """A penalised fit of q responses.

    Attributes
    ----------
    terms : Terms
    sample : Sample
        With the dispersions that the fit took.
    lam : ndarray of shape (q,)
    curve : Curve or None
    beta : ndarray of shape (q, p)
    converged : ndarray of bool, shape (q,)
    """

    terms: Terms
    sample: Sample
    lam: Floats
    curve: Curve | None
    beta: Floats
    converged: Bools


@dataclass(frozen=True, eq=False)
class _Trial:
    """Some terms, with their held-out deviances and the held-out η (q, n) at the least of those."""

    terms: Terms
    curve: Curve
    eta: Floats

    @property
    def shared(self) -> Floats:
        """The responses' summed deviance (L,) at each step. A path that has ended stays level."""
        values, ends = self.curve.value, np.isfinite(self.curve.value).sum(axis=1) - 1
        return np.where(np.isinf(values), values[np.arange(len(ends)), ends, None], values).sum(
            axis=0
        )

    def penalties(self, one_se: bool) -> Floats:
        """Return each response's λ (q,).

        Its own curve is noisy. So it takes the step that is best for all the responses, unless
        its own best is better by two standard errors.
        """
        curve, each = self.curve, np.arange(len(self.eta))
        own, common = curve.best(one_se), int(self.shared.argmin())
        is_near = curve.value[:, common] <= (curve.value + 2 * curve.std_err)[each, curve.best()]
        return curve.penalties[each, own if one_se else np.where(is_near, common, own)]


def fit_tuned(terms: Terms, sample: Sample, options: FitOptions, prices: Prices) -> Tuned:
    """Fit at the penalties that `options` give or choose."""
    family = sample.family
    if is_free := family.has_dispersion and family.fixed_dispersion is None:
        sample = sample.with_dispersion_at(_without_blocks(_bare(terms), sample).eta)
    is_tuned, curve = options.is_cross_validated, None
    lam = np.full(len(sample), 0.0 if is_tuned else options.lam, dtype=float)
    if is_tuned or len(terms.axes):
        trial = _best_trial(terms, sample, options, prices)
        if is_free:
            # Without covariates their effects pass for dispersion, and in sample it is too small.
            sample = sample.with_dispersion_at(trial.eta)
            trial = _best_trial(terms, sample, options, prices)
        terms, is_free = trial.terms, False
        if is_tuned:
            curve, lam = trial.curve, trial.penalties(options.lam == "cv1se")
    for _ in range(_MOST_DISPERSION_FITS):
        solver = solve_at(terms, sample, lam)
        later = sample.with_dispersion_at(solver.eta) if is_free else sample
        if np.allclose(later.dispersion, sample.dispersion, 1e-6, 1e-8):
            return Tuned(terms, sample, lam, curve, solver.beta, solver.converged)
        sample = later
    return Tuned(terms, sample, lam, curve, solver.beta, np.zeros(len(lam), dtype=bool))


def solve_at(terms: Terms, sample: Sample, lam: Floats) -> Solver:
    """Fit each response at its λ, by way of a few larger ones."""
    solver = _without_blocks(terms, sample)
    largest = np.maximum(_largest(solver), lam)
    for step in np.geomspace(largest, np.maximum(lam, _DEEP * largest), _WARM_UP_STEPS)[1:]:
        solver.solve(*terms.penalties(step), ROUGH)
    solver.solve(*terms.penalties(lam), EXACT)
    return solver


def penalty_grids(terms: Terms, sample: Sample) -> Floats:
    """Return each response's falling penalties (q, L), from the least that sets all b to 0."""
    is_wide = len(terms.selected) >= sample.y.shape[1] and terms.l1_ratio == 1
    count = np.log(_SHALLOW if is_wide else _DEEP) / np.log(_FALL)
    return _largest(_without_blocks(terms, sample))[:, None] * _FALL ** np.arange(count + 1)


def _bare(terms: Terms) -> Terms:
    return replace(terms, selected=terms.selected[:0], axes=terms.axes[:0])


def _without_blocks(terms: Terms, sample: Sample) -> Solver:
    solver = Solver(terms, sample)
    l1, l2 = terms.penalties(np.zeros(len(sample)))
    l1[:, terms.blocks] = _NO_COEFFICIENT
    solver.solve(l1, l2, ROUGH**2)
    return solver


def _largest(solver: Solver) -> Floats:
    # The margin covers what the fit without the blocks left unsettled.
    return (
        1.001 * np.abs(solver.pull()).max(axis=1, initial=1e-8) / max(solver.terms.l1_ratio, 1e-3)
    )


def _best_trial(terms: Terms, sample: Sample, options: FitOptions, prices: Prices) -> _Trial:
    """Choose ρ for the background alone, and then what the responses share: the mix, the axes."""
    candidates = [terms]
    if len(terms.axes):
        trial = _ridge_trial(replace(terms, selected=terms.selected[:0]), sample, options.splits)
        candidates = [replace(terms, ridge=trial.terms.ridge)]
        if not options.is_cross_validated:
            return replace(trial, terms=candidates[0])
        candidates += [replace(terms, axes=terms.axes[:0])] * (prices.background > -np.inf)
    if options.l1_ratio == "cv":
        candidates = [replace(one, l1_ratio=mix) for one in candidates for mix in L1_RATIOS]
    trials = [
        _held_out(one, sample, options.splits, penalty_grids(one, sample), one.penalties)
        for one in candidates
    ]
    n, costs = sample.y.shape[1], [prices.blocks * bool(len(terms.selected))] * len(trials)
    if len(terms.axes):
        # The first step of a path is the background alone.
        curve = trials[0].curve
        alone = np.where(np.arange(curve.value.shape[1]) == 0, curve.value, np.inf)
        trials.append(_Trial(trials[0].terms, replace(curve, value=alone), trial.eta))
        costs.append(0.0)
    scores = [
        n * one.shared.min() + cost + max(prices.background, 0.0) * bool(len(one.terms.axes))
        for one, cost in zip(trials, costs, strict=True)
    ]
    return trials[int(np.argmin(scores))]


def _ridge_trial(terms: Terms, sample: Sample, splits: Sequence[Split]) -> _Trial:
    """Choose one ρ for all the responses, as if their coefficients had one prior."""
    mu = sample.mean(sample.start()[:, None])
    information = np.median(sample.family.information(mu, mu, sample.dispersion).mean(axis=1))
    grid = _RIDGES * information * np.square(terms.axes).mean(axis=1).max()

    def penalties(ridge: Floats) -> tuple[Floats, Floats]:
        return terms.penalties(0 * ridge, ridge)

    trial = _held_out(terms, sample, splits, np.tile(grid, (len(sample), 1)), penalties)
    return replace(trial, terms=replace(terms, ridge=float(grid[trial.shared.argmin()])))


def _held_out(
    terms: Terms,
    sample: Sample,
    splits: Sequence[Split],
    grids: Floats,
    penalties: Callable[[Floats], tuple[Floats, Floats]],
) -> _Trial:
    """Follow each response's path in every fold. A fold is the same rows under weights of 0."""
    (q, n), folds = sample.y.shape, len(splits)
    trains, tests = np.zeros((2, folds, n))
    for fold, (train, test) in enumerate(splits):
        trains[fold, train], tests[fold, test] = 1.0, 1.0
    value, error, best = np.full(grids.shape, np.inf), np.zeros(grids.shape), np.zeros((q, n))
    size = max(_CHUNK_ENTRIES // (folds * max(terms.columns.shape)), 1)
    for own in np.split(np.arange(q), range(size, q, size)):
        every, shape = sample[own.repeat(folds)], (len(own), folds, n)
        solver = Solver(
            terms, replace(every, weights=every.weights * np.tile(trains, (len(own), 1)))
        )
        scale = sample.weights[own].mean(axis=1, keepdims=True) * tests.sum(axis=1)
        live = np.ones(len(own), dtype=bool)
        for step in range(grids.shape[1]):
            solver.solve(*penalties(grids[own, step].repeat(folds)), ROUGH, live.repeat(folds))
            by_fold = np.einsum("qfn,fn->qf", every.deviances(solver.eta).reshape(shape), tests)
            found = fold_summary(list((by_fold / scale)[live].T), splits)
            value[own[live], step], error[own[live], step] = found
            ago = step - value[own].argmin(axis=1)
            eta = np.einsum("qfn,fn->qn", solver.eta.reshape(shape)[ago == 0], tests)
            best[own[ago == 0]] = eta / np.maximum(tests.sum(axis=0), 1)
            if not (live := live & (ago < _PATIENCE)).any():
                break
        # Rows that no fold holds out keep their fitted values.
        unseen = ~tests.any(axis=0)
        best[np.ix_(own, unseen)] = solver.eta.reshape(shape).mean(axis=1)[:, unseen]
    return _Trial(terms, Curve(grids, value, error), best)
