"""Penalised fits of many responses at once, by reweighted least squares.

Each minimises  deviance/(2 Σw) + λ (a |b|₁ + (1 − a) |b|²/2) + ρ |u|²/2,  where b belongs to the
selected covariates and u to the background. Without u that is glmnet's objective.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbsmodels._types import Bools, Floats
from nbsmodels.glm.sample import Sample
from nbsmodels.runtime import stop_if_cancelled

# Fits end when a step promises less than this share of the deviance without covariates.
ROUGH, EXACT = 1e-5, 1e-15
_MOST_STEPS, _MOST_SWEEPS, _MOST_HALVINGS = 200, 5000, 20
# This keeps an intercept or an adjuster finite where it separates a response, as in a small fold.
_LEAST_RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class Terms:
    """The columns of a fit, one to a row: unpenalised, selected, and the background's axes."""

    fixed: Floats
    selected: Floats
    axes: Floats
    l1_ratio: float = 1.0
    ridge: float = 0.0

    @cached_property
    def columns(self) -> Floats:
        """All of them (p, n)."""
        return np.ascontiguousarray(np.vstack([self.fixed, self.selected, self.axes]))

    @property
    def blocks(self) -> slice:
        """Where the selected ones lie."""
        return slice(len(self.fixed), len(self.fixed) + len(self.selected))

    def penalties(self, lam: Floats, ridge: Floats | None = None) -> tuple[Floats, Floats]:
        """Return each column's L1 and L2 penalties (m, p) at λ (m,)."""
        l1, l2 = np.zeros((2, len(lam), len(self.columns)))
        l1[:, self.blocks] = self.l1_ratio * lam[:, None]
        l2[:, self.blocks] = (1 - self.l1_ratio) * lam[:, None]
        l2[:, self.blocks.stop :] = self.ridge if ridge is None else ridge[:, None]
        return l1, np.maximum(l2, _LEAST_RIDGE * (l1 == 0))


class Solver:
    """m problems and their latest solutions, from which the next ones start.

    Attributes
    ----------
    beta : ndarray of shape (m, p)
    eta : ndarray of shape (m, n)
    converged : ndarray of bool, shape (m,)
    """

    def __init__(self, terms: Terms, sample: Sample) -> None:
        mass = np.maximum(sample.weights.sum(axis=1, keepdims=True), 1e-300)
        self.terms, self.sample = terms, replace(sample, weights=sample.weights / mass)
        self.beta = np.zeros((len(sample), len(terms.columns)))
        self.beta[:, 0] = sample.start()
        self.eta = self.beta[:, :1] * terms.columns[0]
        self._loss = self.sample.deviances(self.eta).sum(axis=1) / 2
        self._size = np.maximum(self._loss, 1e-3)
        self.converged = np.ones(len(sample), dtype=bool)

    def pull(self) -> Floats:
        """Return the slope (m, s) of the likelihood in each selected coefficient."""
        sample = self.sample
        score = sample.family.score(sample.y, sample.mean(self.eta), sample.dispersion)
        return sample.weights * score @ self.terms.selected.T

    def solve(self, l1: Floats, l2: Floats, tolerance: float, live: Bools | None = None) -> None:
        """Move the problems `live` to their minimum at these penalties (m, p)."""
        rows = np.arange(len(l1)) if live is None else np.flatnonzero(live)
        for _ in range(_MOST_STEPS):
            if not len(rows):
                return
            stop_if_cancelled()
            rows = rows[
                self._step(rows, l1[rows], l2[rows], tolerance) > tolerance * self._size[rows]
            ]
        self.converged[rows] = False

    def _step(self, rows: np.ndarray, l1: Floats, l2: Floats, tolerance: float) -> Floats:
        """Take a Newton step, halved where the objective would rise; return its squared length."""
        from nbsmodels.solvers.descent import descend_weighted

        sample, before, columns = self.sample[rows], self.beta[rows], self.terms.columns
        family, mu, beta = sample.family, sample.mean(self.eta[rows]), before.copy()
        weights = sample.weights * family.information(sample.y, mu, sample.dispersion)
        slopes = sample.weights * family.score(sample.y, mu, sample.dispersion)
        inner = tolerance * float(self._size[rows].min()) / 10
        descend_weighted(columns, weights, slopes, l1, l2, inner, _MOST_SWEEPS, beta)
        used = np.flatnonzero(beta.any(axis=0))
        eta = beta[:, used] @ columns[used]
        length = np.einsum("mn,mn->m", weights, np.square(eta - self.eta[rows]))
        ceiling = self._loss[rows] + _penalty(before, l1, l2) + 1e-12 * self._size[rows]
        for _ in range(_MOST_HALVINGS):
            loss = sample.deviances(eta).sum(axis=1) / 2
            if not (worse := loss + _penalty(beta, l1, l2) > ceiling).any():
                break
            beta[worse] = (beta[worse] + before[worse]) / 2
            eta[worse] = (eta[worse] + self.eta[rows[worse]]) / 2
        self.beta[rows], self.eta[rows], self._loss[rows] = beta, eta, loss
        return length


def _penalty(beta: Floats, l1: Floats, l2: Floats) -> Floats:
    return np.einsum("mp,mp->m", np.abs(beta), l1 + l2 / 2 * np.abs(beta))
