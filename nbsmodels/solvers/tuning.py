"""Choosing the penalty: cross-validation, EBIC or a given number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.runtime.tasks import WITHIN_TASK, run_tasks
from nbsmodels.solvers.paths import iter_paths, largest_penalty, solve_at
from nbsmodels.solvers.problem import Fold, Problem, Split, make_fold
from nbsmodels.solvers.projection import Copies, take_columns

N_PENALTIES = 100
# Each elastic-net penalty costs a solve of its own, and its error curve is smoother.
_N_ELASTIC_PENALTIES = 40
L1_RATIOS = (1.0, 0.5, 0.1, 0.01)

# Paths end at these shares of the largest penalty. Wide problems rarely need the deep one.
_SHALLOW, _DEEP = 1e-2, 1e-4
# A shallow path goes on if its last halving of the penalty still cut the error by this much.
_HALVING_STEPS, _STILL_FALLING = 15, 0.05
_CV_TOLERANCE = 1e-6

Mapper = Callable[..., list[Any]]
map_serially: Mapper = partial(run_tasks, execution=WITHIN_TASK)
# A rule, one number, or a number for each response.
Penalty = str | float | tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Curve:
    """The criterion that chose each response's penalty; the arrays are (q, L)."""

    penalties: Floats
    value: Floats  # The mean held-out squared error, or EBIC
    std_err: Floats  # 0 for EBIC

    def best(self, one_se: bool = False) -> Ints:
        """Return the position of each minimum, or of the largest penalty within one error."""
        best = self.value.argmin(axis=1)
        if not one_se:
            return best
        ceiling = np.take_along_axis(self.value + self.std_err, best[:, None], axis=1)
        return (self.value <= ceiling).argmax(axis=1)


@dataclass(frozen=True, eq=False)
class PenalizedFit:
    """Penalised coefficients for q responses that share their p columns."""

    coef: Floats  # (p, q)
    penalty: Floats
    l1_ratio: float
    curve: Curve | None  # None for a given penalty
    converged: Bools
    fold_constant: tuple[Bools, Bools]  # The columns and responses that some fold leaves constant

    def among(self, copies: Copies) -> "PenalizedFit":
        """Turn a fit on the distinct columns into one on all of them."""
        constant = self.fold_constant[0][copies.source], self.fold_constant[1]
        return replace(self, coef=copies.spread(self.coef), fold_constant=constant)


def ebic_price(n: int, p: int, sizes: Any, q: int = 1) -> Floats:
    """Return the extended BIC's price (Chen and Chen, 2008; γ = 1) of columns for q responses.

    Its log C(p, size) is held at the peak, so that a larger model never costs less.
    """
    gammaln, held = scipy.special.gammaln, np.minimum(sizes, p // 2)
    return q * sizes * np.log(n) + 2 * (gammaln(p + 1) - gammaln(held + 1) - gammaln(p - held + 1))


def fold_summary(errors: Sequence[Floats], splits: Sequence[Split]) -> tuple[Floats, Floats]:
    """Return the mean of the folds' errors, weighted by their rows, and its standard error."""
    stacked, weights = np.array(errors), [len(test) for _, test in splits]
    mean = np.average(stacked, axis=0, weights=weights)
    variance = np.average((stacked - mean) ** 2, axis=0, weights=weights)
    return mean, np.sqrt(variance / max(len(splits) - 1, 1))


def fit_penalized(
    x: Floats,
    y: Floats,
    nuisance: Floats,
    lam: Penalty,
    l1_ratio: str | float,
    splits: Sequence[Split],
    mapper: Mapper = map_serially,
) -> PenalizedFit:
    """Fit one lasso or elastic net for each response, each with its own penalty.

    `x` (n, p) and `y` (n, q) are orthogonal to the orthonormal columns `nuisance`. With
    ``l1_ratio="cv"`` the responses share the ratio that has the least total held-out error.
    """
    if isinstance(l1_ratio, str):
        fits = [fit_penalized(x, y, nuisance, lam, ratio, splits, mapper) for ratio in L1_RATIOS]
        return min(fits, key=lambda fit: fit.curve.value.min(axis=1).sum() if fit.curve else 0)
    l1_ratio = 1.0 if lam == 0 else float(l1_ratio)
    copies = Copies.find(x, l1_ratio)
    x = take_columns(x, copies.distinct)
    whole, everyone = Problem.of(x, y), np.arange(y.shape[1])
    converged = np.ones(len(everyone), dtype=bool)
    constant = np.zeros(x.shape[1], dtype=bool), np.zeros(len(everyone), dtype=bool)
    df, fold_of = len(x) - nuisance.shape[1], partial(make_fold, x, y, nuisance, whole)

    def trace(responses: Ints, floor: float) -> Curve:
        steps = np.geomspace(1, floor, N_PENALTIES if l1_ratio == 1 else _N_ELASTIC_PENALTIES)
        grids = largest_penalty(whole, l1_ratio)[responses, None] * steps
        if lam == "ebic":
            value, converged[responses] = _ebic(whole, responses, grids, l1_ratio, df)
            return Curve(grids, value, np.zeros_like(value))
        tasks = ((fold_of, split, responses, grids, l1_ratio) for split in splits)
        folds = mapper(_held_out_errors, tasks, len(splits))
        for _, fold_converged, (columns, targets) in folds:
            converged[responses] &= fold_converged
            constant[0][columns], constant[1][targets] = True, True
        return Curve(grids, *fold_summary([fold[0] for fold in folds], splits))

    curve = None
    if isinstance(lam, str):
        shallow = x.shape[1] >= df and l1_ratio == 1
        curve = trace(everyone, _SHALLOW if shallow else _DEEP)
        last, earlier = curve.value[:, -1], curve.value[:, :-_HALVING_STEPS].min(axis=1)
        at_edge = np.flatnonzero(last < earlier - _STILL_FALLING * np.abs(earlier))
        if shallow and len(at_edge):
            deeper = trace(at_edge, _DEEP)
            for name in ("penalties", "value", "std_err"):
                getattr(curve, name)[at_edge] = getattr(deeper, name)
        penalty = curve.penalties[everyone, curve.best(one_se=lam == "cv1se")]
    else:
        penalty = np.full(len(everyone), lam, dtype=float)
    coef, finished = solve_at(whole, everyone, penalty, l1_ratio)
    return PenalizedFit(coef.T, penalty, l1_ratio, curve, converged & finished, constant).among(
        copies
    )


def _held_out_errors(
    fold_of: Callable[[Split], Fold], split: Split, responses: Ints, grids: Floats, l1_ratio: float
) -> tuple[Floats, Bools, tuple[Bools, Bools]]:
    train, test = fold_of(split)
    errors, converged = np.empty(grids.shape), np.empty(len(responses), dtype=bool)
    for paths in iter_paths(train, responses, grids, l1_ratio, _CV_TOLERANCE):
        errors[paths.part] = test.mean_squared_errors(paths.coef, responses[paths.part])
        converged[paths.part] = paths.converged
    return errors, converged, train.constant


def _ebic(
    whole: Problem, responses: Ints, grids: Floats, l1_ratio: float, df: int
) -> tuple[Floats, Bools]:
    """Return the extended BIC along each path."""
    n, p = whole.nobs, whole.xty.shape[1]
    value, converged = np.empty(grids.shape), np.empty(len(responses), dtype=bool)
    for paths in iter_paths(whole, responses, grids, l1_ratio):
        errors = np.maximum(whole.mean_squared_errors(paths.coef, responses[paths.part]), 1e-14)
        sizes = np.count_nonzero(paths.coef, axis=2)
        ebic = n * np.log(errors) + ebic_price(n, p, sizes)
        # Near interpolation the log error falls without bound, whatever the signal.
        value[paths.part] = np.where(sizes > (df / 2 if p >= df else 0.9 * df), np.inf, ebic)
        converged[paths.part] = paths.converged
    return value, converged
