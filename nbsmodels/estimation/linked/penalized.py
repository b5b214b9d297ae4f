"""A cell's penalised fit on the link's scale.

Each response minimises

    deviance/(2 Σw) + λ (a |b|₁ + (1 − a) |b|²/2) + ρ |u|²/2,

where b belongs to the selected covariates and u to the background. Without u that is glmnet's
objective. The Gaussian lasso solves each working model, and its tuner chooses λ on it. That is
Gu's (1992) performance iteration, but linearised at held-out predictions: around a row's own fit
the working model hides its error, and λ would fall from round to round.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.estimation.options import FitOptions
from nbsmodels.solvers.paths import solve_at
from nbsmodels.solvers.problem import Problem, Split
from nbsmodels.solvers.projection import Copies, nuisance_basis, project_out, take_columns
from nbsmodels.solvers.tuning import L1_RATIOS, Curve, PenalizedFit, fit_penalized
from nbsmodels.working.newton import Newton, fit_plainly, steadied
from nbsmodels.working.reweighting import ROUGH, Fitted, Solver, Step, reweight
from nbsmodels.working.sample import Sample
from nbsmodels.working.whitening import OwnRows, batches

# The penalties are chosen again, at most this often, while that lowers the held-out deviance.
_MOST_ROUNDS = 5
# A fold's fit ends with a step of this squared length, in standard errors.
_FOLD_TOLERANCE = 0.5
# The variances that are tried for the background's part of the linear predictor.
_BACKGROUND_VARIANCES = np.geomspace(1e-4, 30, 40)
# REML on a working model finds too small a variance where each row says little (Breslow and Lin,
# 1995). So that is raised by this factor, while the held-out deviance falls.
_RAISE = 3.0


@dataclass(frozen=True, eq=False)
class Terms:
    """The columns (n, ·) of a fit: `fixed` with the intercept first, `penalized`, and `axes`.

    The axes are the background's, and `ratio` is 1/ρ. The samples' weights have a mean of 1.
    """

    fixed: Floats
    penalized: Floats
    axes: Floats
    ratio: float = 1.0

    @cached_property
    def smooth(self) -> Floats:
        """The columns without a lasso: the fixed terms, then the axes."""
        return np.asfortranarray(np.hstack([self.fixed, self.axes]))

    @property
    def precision(self) -> Floats:
        """The prior precision of each of those."""
        of_axes = np.full(self.axes.shape[1], len(self.axes) / self.ratio)
        return np.r_[np.zeros(self.fixed.shape[1]), of_axes]

    def ridge(self, count: int) -> Newton:
        """Return the solver of the fixed terms and the axes, for this many responses."""
        return Newton(self.smooth, np.tile(self.precision, (count, 1)), adjusts=True)

    def _rows(self, weights: Floats) -> OwnRows:
        variance = np.full(len(weights), self.ratio / len(self.axes))
        return OwnRows(weights, self.fixed, self.axes, variance)

    def posed(self, one: Sample, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return one response's working model as an estimator takes it: x, y and the nuisance."""
        weights = one.information(eta)
        working = one.working(eta, weights)
        both = self._rows(weights)(np.hstack([self.penalized, working.T]))[0]
        root = np.sqrt(weights[0] / weights.mean())
        others = project_out(root[:, None] / len(root) ** 0.5, root[:, None] * self.fixed[:, 1:])
        return np.asfortranarray(both[:, :-1]), both[:, -1:], nuisance_basis(others, root)

    def with_likeliest_ratio(self, fit: Fitted, lasso_part: Floats, least_noise: Floats) -> Self:
        """Choose one ρ for all the responses by REML, as if their coefficients had one prior."""
        variances = _BACKGROUND_VARIANCES / np.square(self.axes).mean(axis=0).sum()
        weights, total = fit.sample.information(fit.eta), np.zeros(len(variances))
        working = fit.sample.working(fit.eta, weights) - lasso_part
        for some in batches(len(weights), self.smooth.size):
            rows = self._rows(weights[some])
            total += rows.log_likelihoods(working[some], variances, least_noise[some]).sum(axis=0)
        return replace(self, ratio=float(variances[total.argmax()] * len(self.axes)))


def _solver(terms: Terms, lasso: PenalizedFit | None, latest: Floats) -> Solver:
    """Return the solver at the penalties of `lasso`, whose `latest` coefficients are (q, p).

    Its `coef` has the fixed terms, the axes, then the others.
    """
    if lasso is None:
        return terms.ridge(len(latest))
    (n, p), smooth, prior = terms.penalized.shape, terms.smooth.T, np.diag(terms.precision**0.5)
    df = np.count_nonzero(latest, axis=1) * lasso.l1_ratio
    copies: dict[int, Copies] = {}  # Each response's are found in its first step.

    def solve(live: Ints, sample: Sample, eta: Floats) -> Step:
        weights, scores = sample.slopes(eta, observed=True)
        working = eta + scores / np.maximum(weights, 1e-300)
        coef, leverage = np.empty((len(live), len(smooth) + p)), np.zeros(eta.shape)
        for i, (r, root) in enumerate(zip(live.tolist(), np.sqrt(weights), strict=True)):
            # Ridge regression is least squares with one more row for each coefficient. What it
            # leaves of the penalised columns and of the response is a plain lasso's problem.
            ridge, rows = np.hstack([smooth * root, prior]), np.zeros((p + 1, n + len(prior)))
            np.multiply(terms.penalized.T, root, out=rows[:p, :n])
            rows[p, :n] = working[i] * root
            information = steadied(ridge @ ridge.T)
            fits = np.linalg.solve(information, ridge @ rows.T)
            rows -= np.dot(fits.T, ridge)
            penalty = lasso.penalty[[r]] * n / rows.shape[1]
            mix = lasso.l1_ratio if penalty[0] else 1.0
            if r not in copies:
                copies[r] = Copies.find(rows[:p].T, mix)
            problem = Problem.of(take_columns(rows[:p].T, copies[r].distinct), rows[p:].T)
            sparse = copies[r].spread(solve_at(problem, np.array([0]), penalty, mix)[0].T)[:, 0]
            coef[i] = np.append(fits[:, p] - fits[:, :p] @ sparse, sparse)
            if sample.family.estimates_dispersion:
                leverage[i] = np.einsum("ki,ki->i", ridge, np.linalg.inv(information) @ ridge)[:n]
        # Each coefficient that the lasso keeps costs a degree of freedom.
        leverage += df[live, None] * sample.weights / n
        return Step(coef, coef[:, :-p] @ smooth + coef[:, -p:] @ terms.penalized.T, leverage)

    return solve


class _Trial(NamedTuple):
    """Some penalties, the fit that they give, and the same with each row's η held out."""

    terms: Terms
    lasso: PenalizedFit | None
    fit: Fitted
    held_out: Fitted

    @property
    def coef(self) -> Floats:
        """The penalised columns' coefficients (q, p)."""
        return self.fit.coef[:, self.fit.coef.shape[1] - self.terms.penalized.shape[1] :]

    @property
    def losses(self) -> Floats:
        """Each row's held-out deviance (n,)."""
        return self.fit.sample.deviances(self.held_out.eta).sum(axis=0)

    def beats(self, other: "_Trial") -> bool:
        """Tell whether the held-out deviance is less by a standard error."""
        gains = other.losses - self.losses
        return bool(np.mean(gains) > np.std(gains) / np.sqrt(len(gains)))

    def tried(self, terms: Terms, lasso: PenalizedFit | None, splits: Sequence[Split]) -> "_Trial":
        """Return the trial of other penalties, starting from this one."""
        solver = _solver(terms, lasso, self.coef)
        fit = reweight(self.fit.sample, solver, self.fit.eta, ROUGH)
        return _Trial(terms, lasso, fit, _held_out(fit, solver, splits))


def fit_tuned(
    terms: Terms, sample: Sample, options: FitOptions, flattery: float
) -> tuple[Terms, Fitted, PenalizedFit | None]:
    """Fit at the penalties that `options` give or choose. The weights are on the family's scale.

    The rows held out helped to choose the blocks. So the lasso is left empty unless it saves more
    than this `flattery` of the background's own deviance.
    """
    best = _best_trial(terms, sample, options)
    if flattery and terms.axes.size and options.lam == "cv" and best.coef.any():
        alone = _best_trial(replace(terms, penalized=terms.penalized[:, :0]), sample, options)
        if np.sum(alone.losses - best.losses) * sample.weights.mean() < flattery:
            assert best.lasso is not None and best.lasso.curve is not None
            fit = reweight(alone.fit.sample, alone.terms.ridge(len(sample)), alone.fit.eta)
            zeros, largest = np.zeros_like(best.coef), best.lasso.curve.penalties[:, 0]
            fit = replace(fit, coef=np.hstack([fit.coef, zeros]))
            lasso = replace(best.lasso, coef=zeros.T, penalty=largest, converged=fit.converged)
            return replace(terms, ratio=alone.terms.ratio), fit, lasso
    fit = reweight(best.fit.sample, _solver(best.terms, best.lasso, best.coef), best.fit.eta)
    coef = best._replace(fit=fit).coef.T
    return best.terms, fit, best.lasso and replace(best.lasso, coef=coef, converged=fit.converged)


def _best_trial(terms: Terms, sample: Sample, options: FitOptions) -> _Trial:
    least_noise = 1 / sample.weights.mean(axis=1)
    sample = replace(sample, weights=sample.weights * least_noise[:, None])
    every = np.hstack([terms.fixed, terms.penalized])
    # Where rows abound the lasso lies near the plain fit, and strong effects far from the null one.
    if not terms.axes.size and sample.is_ample_for(every.shape[1]):
        fit = fit_plainly(every, sample)
    else:
        fit = reweight(sample, Newton(terms.fixed), tolerance=ROUGH)
    fit = replace(fit, coef=np.zeros((len(sample), terms.penalized.shape[1])))
    best, is_chosen = _Trial(terms, None, fit, fit), terms.axes.size or isinstance(options.lam, str)
    for count in range(_MOST_ROUNDS if is_chosen else 1):
        if terms.axes.size:
            terms = terms.with_likeliest_ratio(best.fit, best.coef @ terms.penalized.T, least_noise)
        lasso = _tuned(terms, best.held_out, options) if terms.penalized.size else None
        trial = best.tried(terms, lasso, options.splits if is_chosen else ())
        if count and not trial.beats(best):
            break
        best = trial
    # Not beside blocks, whose selection flatters the held-out deviance.
    for _ in range(_MOST_ROUNDS if terms.axes.size and not best.coef.any() else 0):
        raised = replace(best.terms, ratio=best.terms.ratio * _RAISE)
        if not (trial := best.tried(raised, best.lasso, options.splits)).beats(best):
            break
        best = trial
    return best


def _held_out(fit: Fitted, solver: Solver, splits: Sequence[Split]) -> Fitted:
    """Return `fit` with each row's η from a fit in which its fold has the weight 0."""
    eta, sample = fit.eta.copy(), fit.sample.held()
    for train, test in splits:
        weights = sample.weights * np.isin(np.arange(eta.shape[1]), train)
        has_rows = weights.any(axis=1, keepdims=True)
        weights = np.where(has_rows, weights, sample.weights)
        fold = replace(sample, weights=weights / weights.mean(axis=1, keepdims=True))
        eta[:, test] = reweight(fold, solver, fit.eta, _FOLD_TOLERANCE).eta[:, test]
    return replace(fit, eta=eta)


def _tuned(terms: Terms, fit: Fitted, options: FitOptions) -> PenalizedFit:
    """Choose each response's λ on its working model, and the mix for all of them."""
    q, lam = len(fit.eta), options.lam
    never = np.zeros(terms.penalized.shape[1], dtype=bool), np.zeros(q, dtype=bool)
    blank = PenalizedFit(fit.coef, np.empty(q), 1.0, None, fit.converged, never)
    if not isinstance(lam, str):
        penalty = np.full(q, lam, dtype=float)
        return replace(blank, penalty=penalty, l1_ratio=float(options.l1_ratio))
    mixes = L1_RATIOS if options.l1_ratio == "cv" else (float(options.l1_ratio),)
    curves: dict[float, list[tuple[Floats, Floats, Floats]]] = {mix: [] for mix in mixes}
    for r in range(q):
        posed = terms.posed(fit.sample[[r]], fit.eta[[r]])
        for mix, found in curves.items():
            own = fit_penalized(*posed, lam, mix, options.splits).curve
            assert own is not None
            found.append((own.penalties[0], own.value[0], own.std_err[0]))
    best = min(mixes, key=lambda mix: sum(value.min() for _, value, _ in curves[mix]))
    curve = Curve(*map(np.array, zip(*curves[best], strict=True)))
    steps = _shared_steps(curve, terms.axes.size > 0) if lam == "cv" else curve.best(lam == "cv1se")
    return replace(blank, penalty=curve.penalties[np.arange(q), steps], l1_ratio=best, curve=curve)


def _shared_steps(curve: Curve, on_background: bool) -> Ints:
    """Return each response's place on its grid.

    A response of 0 and 1 says little, so its own curve is noisy. It takes the share of its largest
    λ that is best for all, unless its own best is better by two standard errors. On a background
    the lasso must save one standard error, as a Gaussian one must.
    """
    each, own = np.arange(len(curve.value)), curve.best()
    shares = np.log(curve.penalties / curve.penalties[:, :1])
    nearest = np.array([np.abs(row - shares[0, :, None]).argmin(axis=1) for row in shares])
    least = np.maximum(curve.value[each, own], 1e-300)[:, None]
    values, errors = (v[each[:, None], nearest] / least for v in (curve.value, curve.std_err))
    total = values.sum(axis=0)
    step = int(total.argmin())
    if on_background and total[0] - total[step] <= np.linalg.norm(errors[:, step]):
        step = 0
    is_near = values[:, step] <= 1 + 2 * curve.std_err[each, own] / least[:, 0]
    return np.where(is_near, nearest[:, step], own)
