"""The binomial family: μ = 1/(1 + exp(−η)) and V = μ(1 − μ), for each trial."""

import numpy as np
import scipy

from nbsmodels.core.types import Bools, Floats
from nbsmodels.families.family import FAMILIES, LARGEST_ETA, Family


class Binomial(Family):
    """Yes and no, or the share of successes among some trials."""

    name, link_name, ratio_name = "binomial", "logit", "odds_ratio"
    values_words = "0 and 1, or two classes; for counts of events write cbind(successes, failures)"
    overdispersed_remedy = "Pass cov_type='HC3'."
    counts_trials = True

    def is_possible(self, y: Floats) -> Bools:
        return (y == 0) | (y == 1)

    def mean(self, eta: Floats) -> Floats:
        return 1 / (1 + np.exp(-np.clip(eta, -LARGEST_ETA, LARGEST_ETA)))

    def start(self, total: Floats, count: Floats) -> Floats:
        return np.log((total + 0.5) / (count - total + 0.5))

    def slope(self, mu: Floats) -> Floats:
        return mu * (1 - mu)

    def variance_slope(self, mu: Floats, dispersion: Floats) -> Floats:
        return 1 - 2 * mu

    def deviance(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        if not np.any(y * (1 - y)):  # For 0 and 1, one logarithm does.
            with np.errstate(divide="ignore"):
                return -2 * np.log(np.abs(1 - y - mu))
        return 2 * (scipy.special.rel_entr(y, mu) + scipy.special.rel_entr(1 - y, 1 - mu))

    def log_likelihood(
        self, y: Floats, mu: Floats, dispersion: Floats, weights: Floats, trials: Floats
    ) -> float:
        return float(weights @ scipy.stats.binom.logpmf(np.rint(y * trials), trials, mu))

    def quantile(self, level: Floats, mu: Floats, dispersion: Floats, trials: Floats) -> Floats:
        return scipy.stats.binom.ppf(level, trials, mu) / trials


FAMILIES.register(Binomial())
