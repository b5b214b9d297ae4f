"""The Poisson family: μ = exp(η) and V = μ."""

from typing import ClassVar

import numpy as np

from nbsmodels._types import Bools, Floats
from nbsmodels.families.family import FAMILIES, LARGEST_ETA, Family

# The trapezoid rule in log t. At this step its error is about 1e-5, for counts up to 1e8.
_STEP = 0.75
_NODES = np.exp(np.arange(-30.0, 4.5, _STEP))


class Poisson(Family):
    """Counts."""

    name, link_name, ratio_name = "poisson", "log", "rate_ratio"
    values_words = "counts: whole numbers from 0. For rates, give the counts and an offset"
    overdispersed_remedy: ClassVar[str | None] = "use family='negative_binomial'"

    def is_possible(self, y: Floats) -> Bools:
        return (y >= 0) & (y == np.rint(y))

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.clip(eta, -LARGEST_ETA, LARGEST_ETA))

    def start(self, total: Floats, count: Floats) -> Floats:
        return np.log((total + 0.5) / count)

    def slope(self, mu: Floats) -> Floats:
        return mu

    def information_slope(self, mu: Floats, dispersion: Floats) -> Floats:
        return np.ones_like(mu)

    def variance(self, mu: Floats, dispersion: Floats) -> Floats:
        return mu

    def deviance(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        from scipy.special import kl_div

        return 2 * kl_div(y, mu)

    def log_likelihood(
        self, y: Floats, mu: Floats, dispersion: Floats, weights: Floats, trials: Floats
    ) -> float:
        from scipy.stats import poisson

        return float(weights @ poisson.logpmf(y, mu))

    def exposure(self, offset: Floats) -> Floats:
        return np.exp(offset - offset.min())

    def linear(self, y: Floats, offset: Floats | None) -> Floats:
        """Return the mean of log(k + ½), where k is y thinned to the least exposure.

        Keeping each event with the chance r gives k a law that is free of the exposure, whatever
        the spread of the rates. The mean follows from log c = ∫ (e^−t − e^−ct) dt/t and
        E e^−kt = (1 − r + r e^−t)^y.
        """
        if offset is None or not np.ptp(offset):
            return np.log(y + 0.5)
        kept, total = 1 / self.exposure(offset)[:, None], np.zeros(y.shape)
        for t in _NODES:
            # The floor keeps 0 times log 0 at 0.
            log_base = np.log1p(np.maximum(kept * np.expm1(-t), np.nextafter(-1, 0)))
            total += np.exp(-t) - np.exp(y * log_base - t / 2)
        return _STEP * total


FAMILIES.register(Poisson())
