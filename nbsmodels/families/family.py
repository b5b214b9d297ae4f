"""What the rest of the package may ask of a family."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nbsmodels.core.registry import Registry
from nbsmodels.core.types import Bools, Floats

# Beyond this linear predictor a probability rounds to 1, and a count's mean is of no use.
LARGEST_ETA = 30.0


@dataclass(frozen=True)
class Family(ABC):
    """A law with the mean μ = g⁻¹(η) and the variance V(μ). Arrays of any shape broadcast."""

    fixed_dispersion: float | None = None  # The caller's value, where it is not to be estimated

    name: ClassVar[str]  # Saved fits hold it
    link_name: ClassVar[str]
    values_words: ClassVar[str]  # The values that a response may have, for messages
    ratio_name: ClassVar[str | None] = None  # What exp(coefficient) is
    overdispersed_remedy: ClassVar[str | None] = None  # For residuals that vary more than V(μ)
    # The link is the identity and the variance is any constant, so least squares fits it.
    has_free_scale: ClassVar[bool] = False
    has_dispersion: ClassVar[bool] = False  # V(μ) has a parameter
    # A response is a share of trials, and may be given as two classes or as two counts.
    counts_trials: ClassVar[bool] = False

    @property
    def estimates_dispersion(self) -> bool:
        """Whether the dispersion is a parameter of the fit."""
        return self.has_dispersion and self.fixed_dispersion is None

    @abstractmethod
    def is_possible(self, y: Floats) -> Bools:
        """Flag the values that a response may have."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return μ = g⁻¹(η)."""

    @abstractmethod
    def start(self, total: Floats, count: Floats) -> Floats:
        """Return a finite η for `count` values that add up to `total`."""

    @abstractmethod
    def slope(self, mu: Floats) -> Floats:
        """Return dμ/dη."""

    @abstractmethod
    def variance_slope(self, mu: Floats, dispersion: Floats) -> Floats:
        """Return dV/dμ."""

    @abstractmethod
    def deviance(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        """Return each value's deviance."""

    @abstractmethod
    def log_likelihood(
        self, y: Floats, mu: Floats, dispersion: Floats, weights: Floats, trials: Floats
    ) -> float:
        """Return one response's log likelihood."""

    @abstractmethod
    def quantile(self, level: Floats, mu: Floats, dispersion: Floats, trials: Floats) -> Floats:
        """Return the value below which the share `level` of the law lies."""

    def variance(self, mu: Floats, dispersion: Floats) -> Floats:
        """Return V(μ). This and the next three are those of a canonical link."""
        return self.slope(mu)

    def score(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        """Return the slope of the log likelihood in η."""
        return y - mu

    def information(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        """Return minus the slope of `score` in η. At y = μ it is the expected information."""
        return self.slope(mu)

    def information_slope(self, mu: Floats, dispersion: Floats) -> Floats:
        """Return the slope in η of the log expected information, as Firth's penalty needs."""
        return self.variance_slope(mu, dispersion)

    def skewness(self, mu: Floats, dispersion: Floats) -> Floats:
        """Return the skewness of one value or trial: V'/√V in any exponential family."""
        return self.variance_slope(mu, dispersion) / np.sqrt(self.variance(mu, dispersion))

    def better_dispersion(
        self, y: Floats, mu: Floats, dispersion: Floats, weights: Floats, leverage: Floats
    ) -> Floats:
        """Step from `dispersion` (m, 1) towards the estimate for the responses `y` (m, n)."""
        return dispersion


FAMILIES: Registry[Family] = Registry()
