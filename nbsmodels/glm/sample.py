"""Some responses of one family, in the form that the solvers read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.design.outcomes import observed
from nbsmodels.families import Family


@dataclass(frozen=True, eq=False)
class Sample:
    """m responses, one to a row.

    Attributes
    ----------
    family : Family
    y, offset : ndarray of shape (m, n)
    weights : ndarray of shape (m, n)
        The caller's weights times the trials; 0 for a gap.
    dispersion : ndarray of shape (m, 1)
    """

    family: Family
    y: Floats
    offset: Floats
    weights: Floats
    dispersion: Floats

    @classmethod
    def of(cls, design: Design, responses: Ints, dispersion: Floats | None = None) -> Sample:
        """Take `responses`, which share a family; `dispersion` (Q,) is that of all responses."""
        outcomes = design.outcomes
        assert outcomes is not None
        y, family = observed(design.y, responses).T, outcomes.families[responses[0]]
        weights = ~np.isnan(y) * (1.0 if design.weights is None else design.weights)
        if outcomes.trials is not None:
            weights = weights * outcomes.trials[:, responses].T
        y = np.nan_to_num(np.clip(y, 0, 1) if family.counts_trials else y)
        offset = np.zeros(y.shape) + (0.0 if outcomes.offset is None else outcomes.offset)
        known = np.full(len(responses), family.fixed_dispersion or 0.0)
        alpha = known if dispersion is None else dispersion[responses]
        y, weights = np.ascontiguousarray(y), np.ascontiguousarray(weights)
        return cls(family, y, offset, weights, alpha[:, None])

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: Any) -> Sample:
        parts = self.y, self.offset, self.weights, self.dispersion
        return Sample(self.family, *(part[which] for part in parts))

    def on_rows(self, rows: Ints) -> Sample:
        """Return the same responses on some of the rows."""
        y, offset, weights = (part[:, rows] for part in (self.y, self.offset, self.weights))
        return Sample(self.family, y, offset, weights, self.dispersion)

    def start(self) -> Floats:
        """Return a finite intercept (m,) to start from."""
        family, mass = self.family, np.maximum(self.weights.sum(axis=1), 1e-300)
        count = np.count_nonzero(self.weights, axis=1) + 1e-300
        mean, offset = (
            np.einsum("mn,mn->m", self.weights, v) / mass for v in (self.y, self.offset)
        )
        return family.start(mean * count, count) - offset

    def mean(self, eta: Floats) -> Floats:
        """Return μ (m, n) for linear predictors that lack the offset."""
        return self.family.mean(eta + self.offset)

    def deviances(self, eta: Floats) -> Floats:
        """Return each value's weighted deviance (m, n)."""
        return self.weights * self.family.deviance(self.y, self.mean(eta), self.dispersion)

    def with_dispersion_at(self, eta: Floats, leverage: Floats | None = None) -> Sample:
        """Estimate each response's dispersion, given its linear predictors."""
        leverage, found = np.zeros(eta.shape) if leverage is None else leverage, []
        for y, mu, weights, h in zip(self.y, self.mean(eta), self.weights, leverage, strict=True):
            has = weights > 0
            shares = weights[has] / weights[has].mean()
            found.append(self.family.estimate_dispersion(y[has], mu[has], shares, h[has]))
        return replace(self, dispersion=np.array(found)[:, None])
