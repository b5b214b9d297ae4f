"""The Gaussian family: μ = η, with a constant variance."""

import numpy as np
import scipy

from nbsmodels.core.types import Bools, Floats
from nbsmodels.families.family import FAMILIES, Family


class Gaussian(Family):
    """Any real numbers."""

    name, link_name, values_words = "gaussian", "identity", "numbers"
    has_free_scale = True

    def is_possible(self, y: Floats) -> Bools:
        return np.isfinite(y)

    def mean(self, eta: Floats) -> Floats:
        return eta

    def start(self, total: Floats, count: Floats) -> Floats:
        return total / count

    def slope(self, mu: Floats) -> Floats:
        return np.ones_like(mu)

    def variance_slope(self, mu: Floats, dispersion: Floats) -> Floats:
        return np.zeros_like(mu)

    def deviance(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        return np.square(y - mu)

    def log_likelihood(
        self, y: Floats, mu: Floats, dispersion: Floats, weights: Floats, trials: Floats
    ) -> float:
        scale = np.mean(weights * np.square(y - mu))
        with np.errstate(divide="ignore"):
            return float(np.sum(np.log(weights / (2 * np.pi * scale)) - 1) / 2)

    def quantile(self, level: Floats, mu: Floats, dispersion: Floats, trials: Floats) -> Floats:
        return mu + scipy.special.ndtri(level)


DEFAULT = Gaussian()
FAMILIES.register(DEFAULT)
