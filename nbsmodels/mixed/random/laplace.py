"""Counts and classes with one random intercept, by Laplace's approximation, as in lme4's glmer.

With the effects θu at their mode, and W each level's information,

    -2 log likelihood ≈ deviance + Σ u² + Σ log(1 + θ² W).
"""

from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.random.descent import STEP, Minimum, minimise
from nbsmodels.working.newton import fit_plainly, with_finite_fit
from nbsmodels.working.sample import Sample

_MOST_STEPS, _SETTLED = 100, 1e-10
# A negative binomial's α is updated between fits, until the information changes by less than this.
_MOST_ROUNDS, _SAME_INFORMATION = 30, 1e-4
_FIRST_SD, _SMALL_SD, _NO_EFFECT = 0.5, 0.02, 1e-5


class Mode(NamedTuple):
    """The `sample` at its fitted dispersions, the `minimum` in (coefficients, θ), and η (q, n)."""

    sample: Sample
    minimum: Minimum
    eta: Floats


class Laplace:
    """The responses of a `sample`, on orthogonal `columns` (n, r) of mean square 1."""

    def __init__(self, sample: Sample, columns: Floats, codes: Ints) -> None:
        from scipy.sparse import csr_array

        self.columns, self.codes = columns, np.unique(codes, return_inverse=True)[1]
        self.members = csr_array((np.ones(len(codes)), (np.arange(len(codes)), self.codes)))
        self.plain = fit_plainly(columns, sample)
        self.sample = with_finite_fit(self.plain)
        self._modes = np.zeros((len(sample), self.members.shape[1]))

    def maximum(self) -> Mode:
        """Maximise over the coefficients and θ together."""
        every = np.arange(len(self.sample))
        at = np.column_stack([self.plain.coef, np.full(len(every), _FIRST_SD)])
        for _ in range(_MOST_ROUNDS):
            found = minimise(self._deviance, self._derivatives, at, _scales)
            at = found.at
            eta, theta = self._at_mode(at, every)[0], at[:, -1:]
            weights = self.sample.information(eta)
            variances = theta**2 / (1 + theta**2 * (weights @ self.members))
            later = self.sample.with_better_dispersion(eta, weights * variances[:, self.codes])
            change = np.abs(np.log(later.information(eta).sum(axis=1) / weights.sum(axis=1)))
            if change.max() < _SAME_INFORMATION:
                break
            self.sample = later
        at[:, -1] *= np.abs(at[:, -1]) >= _NO_EFFECT
        converged = found.converged & (change < 10 * _SAME_INFORMATION)
        return Mode(self.sample, found._replace(at=at, converged=converged), eta)

    def _at_mode(self, at: Floats, who: Ints) -> tuple[Floats, Floats, Sample]:
        """Return η (m, n) and u (m, levels), by Newton's steps for each level on its own."""
        sample, u = self.sample[who], self._modes[who]
        fixed, theta = at[:, :-1] @ self.columns.T, at[:, -1:]
        for _ in range(_MOST_STEPS):
            eta = fixed + (theta * u)[:, self.codes]
            step = theta * (sample.scores(eta) @ self.members) - u
            step /= 1 + theta**2 * (sample.information(eta, observed=True) @ self.members)
            u += step / np.maximum(np.abs(theta * step), 1)
            if np.abs(step).max() ** 2 < _SETTLED:
                break
        self._modes[who] = u
        return fixed + (theta * u)[:, self.codes], u, sample

    def _deviance(self, at: Floats, who: Ints) -> Floats:
        eta, u, sample = self._at_mode(at, who)
        logs = np.log1p(at[:, -1:] ** 2 * (sample.information(eta) @ self.members))
        return sample.deviances(eta).sum(axis=1) + (u**2 + logs).sum(axis=1)

    def _gradient(self, at: Floats, who: Ints) -> Floats:
        """The first two terms are at their minimum in u, so only the last one follows the mode."""
        (eta, u, sample), theta = self._at_mode(at, who), at[:, -1:]
        scores, weights = sample.scores(eta), sample.information(eta)
        observed = sample.information(eta, observed=True)
        rising = weights * sample.family.information_slope(sample.mean(eta), sample.dispersion)
        s, w, o, r = (values @ self.members for values in (scores, weights, observed, rising))
        kept, stiffness = theta**2 / (1 + theta**2 * w), 1 + theta**2 * o
        following = (kept * r * theta**2 / stiffness)[:, self.codes] * observed
        by_row = kept[:, self.codes] * rising - following - 2 * scores
        by_level = 2 * theta * w / (1 + theta**2 * w) - 2 * u * s
        by_level += kept * r * (u + theta * (s - theta * o * u) / stiffness)
        return np.column_stack([by_row @ self.columns, by_level.sum(axis=1)])

    def _derivatives(self, at: Floats, who: Ints, unit: Floats) -> tuple[Floats, Floats]:
        steps = (STEP * unit * direction for direction in np.eye(at.shape[1]))
        sides = [self._gradient(at + h, who) - self._gradient(at - h, who) for h in steps]
        hessian = np.stack(sides, axis=1) * unit[:, None] / (2 * STEP)
        return self._gradient(at, who) * unit, (hessian + hessian.swapaxes(1, 2)) / 2


def _scales(at: Floats) -> Floats:
    return np.column_stack([np.ones(at[:, 1:].shape), np.maximum(np.abs(at[:, -1]), _SMALL_SD)])
