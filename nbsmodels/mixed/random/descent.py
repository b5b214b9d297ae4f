"""Newton's method for many small problems at once, one for each response.

SciPy's optimisers take one at a time, which costs more than the likelihoods do.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.runtime.tasks import stop_if_cancelled

# It is given parameters (m, k), and the responses (m,) that they belong to.
Objective = Callable[[Floats, Ints], Floats]
# It is given their scales (m, k) too, and returns the gradient and the Hessian in those units.
Derivatives = Callable[[Floats, Ints, Floats], tuple[Floats, Floats]]

STEP = 1e-3
_MOST_STEPS, _MOST_HALVINGS = 100, 12
# In units of the scales. A step of 2 would take an sd to its negative, and back, for no gain.
_LONGEST = 1.5
# In units of deviance: a promised fall that ends the search, and one that rounding may hide.
_SETTLED, _HIDDEN = 1e-9, 1e-4
# A direction with less curvature than this is flat.
_FLAT = 1e-5


class Minimum(NamedTuple):
    """The parameters (m, k), and twice the inverse Hessian: their covariance, under a deviance."""

    at: Floats
    spread: Floats
    converged: Bools


def minimise(
    value: Objective, derivatives: Derivatives, start: Floats, scales: Callable[[Floats], Floats]
) -> Minimum:
    """Descend from `start`. Negative curvature counts as positive, so no step goes uphill."""
    at, (m, k) = start.copy(), start.shape
    live, spread, promised = np.arange(m), np.zeros((m, k, k)), np.zeros(m)
    least = value(at, live)
    for _ in range(_MOST_STEPS):
        stop_if_cancelled()
        gradient, hessian = derivatives(at[live], live, unit := scales(at[live]))
        curvature, axes = np.linalg.eigh(np.nan_to_num(hessian))
        along = np.einsum("mk,mkj->mj", np.nan_to_num(gradient), axes)
        step = -along / np.maximum(np.abs(curvature), _FLAT)
        promised[live] = -(along * step).sum(axis=1) / 2
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST, 1)
        axes = axes * unit[:, :, None]
        variances = 2 / np.where(curvature > _FLAT, curvature, np.inf)
        spread[live] = (axes * variances[:, None]) @ axes.swapaxes(1, 2)

        step, is_last = np.einsum("mkj,mj->mk", axes, step), promised[live] < _SETTLED
        at[live[is_last]] += step[is_last] * (curvature[is_last, :1] > _FLAT)
        trying = np.flatnonzero(~is_last)
        for halvings in range(_MOST_HALVINGS):
            if not len(trying):
                break
            who = live[trying]
            found = value(trial := at[who] + step[trying] / 2**halvings, who)
            falls = found < least[who]
            at[who[falls]], least[who[falls]], trying = trial[falls], found[falls], trying[~falls]
        is_last[trying] = True
        if not len(live := live[~is_last]):
            break
    return Minimum(at, spread, promised < _HIDDEN)


def by_differences(value: Objective) -> Derivatives:
    """Return the derivatives of `value` by central differences."""

    def derivatives(at: Floats, who: Ints, unit: Floats) -> tuple[Floats, Floats]:
        k, centre = at.shape[1], value(at, who)

        def both_ways(*places: int) -> Floats:
            step = STEP * unit * np.isin(np.arange(k), places)
            return np.array([value(at + step, who), value(at - step, who)]) - centre

        sides = np.stack([both_ways(i) for i in range(k)], axis=2)
        bends = sides.sum(axis=0)
        hessian = bends[:, :, None] * np.eye(k)
        for i, j in combinations(range(k), 2):
            mixed = (both_ways(i, j).sum(axis=0) - bends[:, i] - bends[:, j]) / 2
            hessian[:, i, j] = hessian[:, j, i] = mixed
        return (sides[0] - sides[1]) / (2 * STEP), hessian / STEP**2

    return derivatives
