"""The Poisson family: μ = exp(η) and V = μ."""

from typing import ClassVar

import numpy as np
import scipy

from nbsmodels.core.types import Bools, Floats
from nbsmodels.families.family import FAMILIES, LARGEST_ETA, Family


class Poisson(Family):
    """Counts."""

    name, link_name, ratio_name = "poisson", "log", "rate_ratio"
    values_words = "counts, which are never negative"
    overdispersed_remedy: ClassVar[str | None] = "Use family='negative_binomial'."

    def is_possible(self, y: Floats) -> Bools:
        return y >= 0

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.clip(eta, -LARGEST_ETA, LARGEST_ETA))

    def start(self, total: Floats, count: Floats) -> Floats:
        return np.log((total + 0.5) / count)

    def slope(self, mu: Floats) -> Floats:
        return mu

    def variance_slope(self, mu: Floats, dispersion: Floats) -> Floats:
        return np.ones_like(mu)

    def deviance(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        return 2 * scipy.special.kl_div(y, mu)

    def log_likelihood(
        self, y: Floats, mu: Floats, dispersion: Floats, weights: Floats, trials: Floats
    ) -> float:
        return float(weights @ (scipy.special.xlogy(y, mu) - mu - scipy.special.gammaln(y + 1)))

    def quantile(self, level: Floats, mu: Floats, dispersion: Floats, trials: Floats) -> Floats:
        return scipy.stats.poisson.ppf(level, mu)


FAMILIES.register(Poisson())
