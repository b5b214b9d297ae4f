"""Some responses of one family, in the form that the solvers read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.design.outcomes import observed
from nbsmodels.families import Family

_FIRST_DISPERSION = 0.5


@dataclass(frozen=True, eq=False)
class Sample:
    """m responses, one to a row."""

    family: Family
    y: Floats  # (m, n), as are the next two.
    offset: Floats
    weights: Floats  # The caller's weights times the trials; 0 for a gap.
    dispersion: Floats  # (m, 1)

    @classmethod
    def of(cls, design: Design, responses: Ints, dispersion: Floats | None = None) -> Sample:
        """Take `responses`, which share a family; `dispersion` (Q,) is that of all responses."""
        laws, y = design.laws, observed(design.y, responses).T
        family = laws.families[responses[0]]
        weights = ~np.isnan(y) * (1.0 if design.weights is None else design.weights)
        if laws.trials is not None:
            weights = weights * laws.trials[:, responses].T
        y = np.nan_to_num(np.clip(y, 0, 1) if family.counts_trials else y)
        offset = laws.offsets(design.nobs, of=responses).T * (not family.has_free_scale)
        first = _FIRST_DISPERSION * family.estimates_dispersion or family.fixed_dispersion or 0.0
        alpha = np.full(len(responses), first) if dispersion is None else dispersion[responses]
        y, weights = np.ascontiguousarray(y), np.ascontiguousarray(weights)
        return cls(family, y, np.ascontiguousarray(offset), weights, alpha[:, None])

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
        mean, offset = ((self.weights * v).sum(axis=1) / mass for v in (self.y, self.offset))
        return family.start(mean * count, count) - offset

    def mean(self, eta: Floats) -> Floats:
        """Return μ (m, n) for linear predictors that lack the offset."""
        return self.family.mean(eta + self.offset)

    def deviances(self, eta: Floats) -> Floats:
        """Return each value's weighted deviance (m, n)."""
        return self.weights * self.family.deviance(self.y, self.mean(eta), self.dispersion)

    def residuals(self, eta: Floats, kind: str) -> Floats:
        """Return the residuals (m, n) of the kind "response", "pearson" or "deviance"."""
        values = self.y - (mu := self.mean(eta))
        if kind == "pearson":
            return values * np.sqrt(self.weights / self.family.variance(mu, self.dispersion))
        if kind == "deviance":
            return np.sign(values) * np.sqrt(np.maximum(self.deviances(eta), 0))
        return values

    def scores(self, eta: Floats) -> Floats:
        """Return the slopes (m, n) of the log likelihood in η."""
        return self.weights * self.family.score(self.y, self.mean(eta), self.dispersion)

    def information(self, eta: Floats, observed: bool = False) -> Floats:
        """Return the working weights (m, n): the expected information, or the observed."""
        family, mu = self.family, self.mean(eta)
        return self.weights * family.information(self.y if observed else mu, mu, self.dispersion)

    def slopes(self, eta: Floats, observed: bool = False) -> tuple[Floats, Floats]:
        """Return `information` and `scores`, for the price of one."""
        family, mu = self.family, self.mean(eta)
        information = family.information(self.y if observed else mu, mu, self.dispersion)
        return self.weights * information, self.weights * family.score(self.y, mu, self.dispersion)

    @property
    def typical_weight(self) -> Floats:
        """The mean weight (m,) of the rows that each response has."""
        return self.weights.sum(axis=1) / np.maximum(np.count_nonzero(self.weights, axis=1), 1)

    def working(self, eta: Floats, weights: Floats) -> Floats:
        """Return the working responses η + score/weight (m, n); a gap keeps its η."""
        return eta + self.scores(eta) / np.maximum(weights, 1e-300)

    def room(self) -> float:
        """Return how many coefficients the responses can bear unpenalised."""
        level = np.broadcast_to(self.start()[:, None], self.y.shape)
        each = constants.TERMS_PER_INFORMATION * self.information(level)
        return float(np.median(np.minimum(each, constants.MOST_PARTS).sum(axis=1)))

    def is_ample_for(self, n_columns: int) -> bool:
        """Tell whether a plain fit of this many columns predicts about as well as any."""
        return n_columns <= min(constants.AMPLE_ROOM * self.room(), constants.FEW_COVARIATES)

    def held(self) -> Sample:
        """Return the sample whose dispersions stay as they are."""
        return replace(self, family=replace(self.family, fixed_dispersion=0.0))

    def with_better_dispersion(self, eta: Floats, leverage: Floats) -> Sample:
        """Take a step towards each response's dispersion, given its linear predictors."""
        if not self.family.estimates_dispersion:
            return self
        shares, mu = self.weights / self.typical_weight[:, None], self.mean(eta)
        better = self.family.better_dispersion(self.y, mu, self.dispersion, shares, leverage)
        return replace(self, dispersion=better)


def samples_of(design: Design, dispersion: Floats | None = None) -> Iterator[tuple[Ints, Sample]]:
    """Yield the counts and classes that vary, one family at a time."""
    for responses in design.laws.by_family.values():
        if len(responses := responses[(design.linked & ~design.y.constant)[responses]]):
            yield responses, Sample.of(design, responses, dispersion)
