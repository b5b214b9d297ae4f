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
    """The fits of m responses.

    Attributes
    ----------
    sample : Sample
        With the fitted dispersions.
    coef : ndarray of shape (m, p)
    eta, leverage : ndarray of shape (m, n)
        η lacks the offset. The leverages are 0 unless the solver allows for them.
    converged, separated : ndarray of bool, shape (m,)
        The likelihood of a separated response has no maximum.
    """

    sample: Sample
    coef: Floats
    eta: Floats
    leverage: Floats
    converged: Bools
    separated: Bools


def reweight(
    sample: Sample, solve: Solver, start: Floats | None = None, tolerance: float = EXACT
) -> Fitted:
    """Fit each response, from the linear predictors `start` (m, n) or from an intercept."""
    m, n = sample.y.shape
    level = np.repeat(sample.start()[:, None], n, axis=1)
    eta = level if start is None else start.copy()
    unit = sample.typical_weight
    negligible = _NO_INFORMATION * sample.information(level).sum(axis=1)
    dispersion, damping = sample.dispersion.copy(), np.ones((2, m))
    last, changed = np.zeros((m, n)), np.zeros(m)
    sample, live, separated = (
        replace(sample, dispersion=dispersion),
        np.arange(m),
        np.zeros(m, bool),
    )
    found: Step | None = None
    for _ in range(_MOST_STEPS):
        stop_if_cancelled()
        own, now = sample[live], eta[live]
        step = solve(live, own, now)
        found = found or Step(*map(np.copy, step))
        for whole, part in zip(found, step, strict=True):
            whole[live] = part
        move, weights = (step.eta - now) * (own.weights > 0), own.information(now)
        length, longest = (weights * move**2).sum(axis=1) / unit[live], np.abs(move).max(axis=1)
        # A step that turns back has overshot, so the next ones are shorter.
        turned = (weights * last[live] * (move + last[live] / 4)).sum(axis=1) < 0
        damping[0, live] = _damped(damping[0, live], turned)
        share = damping[0, live] * _LONGEST_STEP / np.maximum(_risky(own, now, move), _LONGEST_STEP)
        eta[live], last[live] = now + share[:, None] * move, move
        # The dispersion's step is measured by what it does to the information.
        later = own.with_better_dispersion(eta[live], step.leverage)
        change = np.log(later.information(now).sum(axis=1) / weights.sum(axis=1))
        turned, changed[live] = changed[live] * (change + changed[live] / 4) < 0, change
        damping[1, live] = _damped(damping[1, live], turned)
        dispersion[live] += damping[1, live, None] * (later.dispersion - own.dispersion)
        moved = (weights * np.minimum(move**2, 1)).sum(axis=1)
        separated[live] = (longest > _RUNNING_OFF) & (moved < negligible[live])
        settled = ((length < tolerance) | (longest < _SETTLED)) & (n * change**2 < tolerance)
        if not len(live := live[~(settled | separated[live])]):
            break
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
