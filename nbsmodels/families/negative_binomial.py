"""The negative binomial family: μ = exp(η) and V = μ + αμ², with an α for each response."""

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.families.family import FAMILIES
from nbsmodels.families.poisson import Poisson

# At the lower end the law is Poisson's, as far as rounding lets its likelihood tell.
_LEAST, _MOST = 1e-7, 1e3


class NegativeBinomial(Poisson):
    """Counts that vary more than Poisson's."""

    name, overdispersed_remedy = "negative_binomial", None
    has_dispersion = True

    def variance(self, mu: Floats, dispersion: Floats) -> Floats:
        return mu * (1 + dispersion * mu)

    def score(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        return (y - mu) / (1 + dispersion * mu)

    def information(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        return mu * (1 + dispersion * y) / np.square(1 + dispersion * mu)

    def information_slope(self, mu: Floats, dispersion: Floats) -> Floats:
        return 1 / (1 + dispersion * mu)

    def deviance(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        from scipy.special import rel_entr

        alpha = np.maximum(dispersion, _LEAST)
        return 2 * (
            rel_entr(y, mu) - (y + 1 / alpha) * (np.log1p(alpha * y) - np.log1p(alpha * mu))
        )

    def log_likelihood(
        self, y: Floats, mu: Floats, dispersion: Floats, weights: Floats, trials: Floats
    ) -> float:
        from scipy.stats import nbinom

        alpha = np.maximum(dispersion, _LEAST)
        return float(weights @ nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * mu)))

    def estimate_dispersion(
        self, y: Floats, mu: Floats, weights: Floats, leverage: Floats | float = 0.0
    ) -> float:
        """Maximise the likelihood of α, less half the log information (Cox and Reid, 1987)."""
        from scipy.optimize import brentq
        from scipy.special import digamma

        if self.fixed_dispersion is not None:
            return self.fixed_dispersion

        def slope(log_alpha: float) -> float:
            size = np.exp(-log_alpha)
            in_size = digamma(y + size) - digamma(size) - np.log1p(mu / size)
            in_size += (mu - y) / (size + mu)
            return float(np.sum(leverage * mu / (size + mu) / 2 - weights * size * in_size))

        # Where αμ stays below this, the variance is Poisson's to three digits.
        low, high = np.log(max(1e-3 / max(mu.max(), 1), _LEAST)), np.log(_MOST)
        if slope(low) <= 0:
            return 0.0
        return _MOST if slope(high) >= 0 else float(np.exp(brentq(slope, low, high, xtol=1e-10)))


FAMILIES.register(NegativeBinomial())
