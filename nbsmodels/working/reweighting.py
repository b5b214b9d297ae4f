"""Iteratively reweighted least squares: the one loop, which takes its inner solver as an argument.

Around η, a response's log likelihood is that of a Gaussian one with the values η + score/weight
(McCullagh and Nelder, 1989, section 2.5). The solver fits that, and the loop moves η towards it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.runtime.tasks import stop_if_cancelled
from nbsmodels.working.sample import Sample

# A fit ends with a step whose squared length, in standard errors, is below one of these.
ROUGH, EXACT = 1e-3, 1e-12
_MOST_STEPS = 1000
# In the linear predictor: a step that is as good as none, and the longest that is taken.
_SETTLED, _LONGEST_STEP = 1e-8, 4.0
# A fit runs off if a step of this length moves only rows with this share of the information.
_RUNNING_OFF, _NO_INFORMATION = 0.1, 1e-10
# A row is as good as perfectly predicted if it errs by less than this.
_PREDICTED = 1e-3


class Step(NamedTuple):
    """A solver's answer for m responses: `coef` (m, p), with its `eta` and `leverage` (m, n)."""

    coef: Floats
    eta: Floats
    leverage: Floats


# It is given the positions of some responses, those responses, and their present η.
Solver = Callable[[Ints, Sample, Floats], Step]


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fits of m responses."""

    sample: Sample  # With the fitted dispersions.
    coef: Floats  # (m, p)
    eta: Floats  # (m, n) Without the offset.
    leverage: Floats  # (m, n) 0 unless the solver allows for them.
    converged: Bools  # (m,)
    separated: Bools  # (m,) The likelihood has no maximum.


def reweight(
    sample: Sample, solve: Solver, start: Floats | None = None, tolerance: float = EXACT
) -> Fitted:
    """Fit each response, from the linear predictors `start` (m, n) or from an intercept."""
    (m, n), level = sample.y.shape, sample.start()[:, None]
    eta = np.repeat(level, n, axis=1) if start is None else start.copy()
    unit = sample.typical_weight
    negligible = _NO_INFORMATION * sample.information(level).sum(axis=1)
    sample = replace(sample, dispersion=sample.dispersion.copy())
    damping, last, changed = np.ones((2, m)), np.zeros((m, n)), np.zeros(m)
    live, own, found, separated = np.arange(m), sample, None, np.zeros(m, bool)
    for _ in range(_MOST_STEPS):
        stop_if_cancelled()
        step = solve(live, own, now := eta[live])
        if found is None or len(live) == m:
            found = step
        else:
            found.coef[live], found.eta[live], found.leverage[live] = step
        move, weights = (step.eta - now) * (own.weights > 0), own.information(now)
        weighted, before = weights * move, last[live]
        length, longest = np.einsum("mn,mn->m", weighted, move), np.abs(move).max(axis=1)
        # A step that turns back has overshot, so the next ones are shorter.
        turned = np.einsum("mn,mn->m", weighted + weights * before / 4, before) < 0
        share = damping[0, live] = _damped(damping[0, live], turned)
        if longest.max() > _LONGEST_STEP:
            share *= _LONGEST_STEP / np.maximum(_risky(own, now, move), _LONGEST_STEP)
        eta[live], last[live] = now + share[:, None] * move, move
        settled = (length / unit[live] < tolerance) | (longest < _SETTLED)
        if sample.family.estimates_dispersion:
            # The dispersion's step is measured by what it does to the information.
            later = own.with_better_dispersion(eta[live], step.leverage)
            change = np.log(later.information(now).sum(axis=1) / weights.sum(axis=1))
            turned, changed[live] = changed[live] * (change + changed[live] / 4) < 0, change
            damping[1, live] = _damped(damping[1, live], turned)
            sample.dispersion[live] += damping[1, live, None] * (later.dispersion - own.dispersion)
            settled &= n * change**2 < tolerance
        moved = np.einsum("mn,mn->m", weights, np.minimum(move**2, 1))
        separated[live] = (longest > _RUNNING_OFF) & (moved < negligible[live])
        if not len(live := live[~(settled | separated[live])]):
            break
        own = sample if len(live) == m else sample[live]
    assert found is not None
    return Fitted(sample, *found, ~np.isin(np.arange(m), live), separated)


def _damped(damping: Floats, turned: Bools) -> Floats:
    return np.where(turned, damping / 2, np.minimum(1.2 * damping, 1))


def _risky(sample: Sample, eta: Floats, move: Floats) -> Floats:
    """Return the longest move (m,) in η, but for rows that only become surer of their value."""
    mu = sample.mean(eta)
    error = sample.y - mu
    is_sure = np.maximum(np.abs(error), sample.family.slope(mu)) < _PREDICTED
    return np.abs(move * ~(is_sure & (move * error >= 0))).max(axis=1)
