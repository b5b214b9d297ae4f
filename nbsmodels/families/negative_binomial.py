"""The negative binomial family: μ = exp(η) and V = μ + αμ², with an α for each response."""

import numpy as np
import scipy

from nbsmodels.core.types import Floats
from nbsmodels.families.family import FAMILIES
from nbsmodels.families.poisson import Poisson

# At the lower end the law is Poisson's, as far as rounding lets its likelihood tell.
_LEAST, _MOST = 1e-7, 1e3
# In log α: the difference that measures the curvature, and the longest step.
_NUDGE, _LONGEST_STEP = 1e-2, 2.0


class NegativeBinomial(Poisson):
    """Counts that vary more than Poisson's."""

    name, overdispersed_remedy = "negative_binomial", None
    has_dispersion = True

    def variance(self, mu: Floats, dispersion: Floats) -> Floats:
        return mu * (1 + dispersion * mu)

    def variance_slope(self, mu: Floats, dispersion: Floats) -> Floats:
        return 1 + 2 * dispersion * mu

    def score(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        return (y - mu) / (1 + dispersion * mu)

    def information(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        return mu * (1 + dispersion * y) / np.square(1 + dispersion * mu)

    def information_slope(self, mu: Floats, dispersion: Floats) -> Floats:
        return 1 / (1 + dispersion * mu)

    def deviance(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        alpha = np.maximum(dispersion, _LEAST)
        log_ratio = np.log1p(alpha * y) - np.log1p(alpha * mu)
        return 2 * (scipy.special.rel_entr(y, mu) - (y + 1 / alpha) * log_ratio)

    def log_likelihood(
        self, y: Floats, mu: Floats, dispersion: Floats, weights: Floats, trials: Floats
    ) -> float:
        size = 1 / np.maximum(dispersion, _LEAST)
        kernel = scipy.special.xlogy(y, mu / (size + mu)) - size * np.log1p(mu / size)
        return float(weights @ (kernel - np.log(y + size) - scipy.special.betaln(size, y + 1)))

    def quantile(self, level: Floats, mu: Floats, dispersion: Floats, trials: Floats) -> Floats:
        alpha = np.maximum(dispersion, _LEAST)
        return scipy.stats.nbinom.ppf(level, 1 / alpha, 1 / (1 + alpha * mu))

    def better_dispersion(
        self, y: Floats, mu: Floats, dispersion: Floats, weights: Floats, leverage: Floats
    ) -> Floats:
        """Take Newton's step in log α, on the likelihood as Cox and Reid (1987) adjust it."""

        def slope(log_alpha: Floats) -> Floats:
            size = np.exp(-log_alpha)
            in_size = scipy.special.digamma(y + size) - scipy.special.digamma(size)
            in_size = in_size - np.log1p(mu / size) + (mu - y) / (size + mu)
            terms = leverage * mu / (size + mu) / 2 - weights * size * in_size
            return terms.sum(axis=1, keepdims=True)

        # Where αμ stays below this, the variance is Poisson's to three digits.
        low = np.maximum(1e-3 / np.maximum((mu * (weights > 0)).max(axis=1), 1), _LEAST)[:, None]
        now = np.log(np.maximum(dispersion, low))
        rise = slope(now)
        fall = (rise - slope(now + _NUDGE)) / _NUDGE
        later = np.exp(now + rise / np.maximum(fall, np.abs(rise) / _LONGEST_STEP + 1e-300))
        return np.where(later <= low, 0.0, np.minimum(later, _MOST))


FAMILIES.register(NegativeBinomial())
