"""What the rest of the package may ask of a family."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nbsmodels._registry import Registry
from nbsmodels._types import Bools, Floats

# Beyond this linear predictor a probability rounds to 1, and a count's mean is of no use.
LARGEST_ETA = 30.0


@dataclass(frozen=True)
class Family(ABC):
    """A law with the mean μ = g⁻¹(η) and the variance V(μ). Arrays of any shape broadcast.

    Attributes
    ----------
    fixed_dispersion : float or None
        The caller's value for a dispersion that would otherwise be estimated.
    name, link_name : str
        Saved fits hold the name.
    values_words : str
        The values that a response may have, for messages.
    ratio_name : str or None
        What exp(coefficient) is.
    overdispersed_remedy : str or None
        What to do where the residuals vary more than V(μ) allows.
    has_free_scale : bool
        The variance is V(μ) times a scale, which the residuals estimate.
    has_dispersion : bool
        V(μ) has a parameter.
    counts_trials : bool
        A response is a share of trials, and may be given as two classes or as two counts.
    """

    fixed_dispersion: float | None = None

    name: ClassVar[str]
    link_name: ClassVar[str]
    values_words: ClassVar[str]
    ratio_name: ClassVar[str | None] = None
    overdispersed_remedy: ClassVar[str | None] = None
    has_free_scale: ClassVar[bool] = False
    has_dispersion: ClassVar[bool] = False
    counts_trials: ClassVar[bool] = False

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
    def information_slope(self, mu: Floats, dispersion: Floats) -> Floats:
        """Return the slope in η of the log expected information, as Firth's penalty needs."""

    @abstractmethod
    def variance(self, mu: Floats, dispersion: Floats) -> Floats:
        """Return V(μ)."""

    @abstractmethod
    def deviance(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        """Return each value's deviance."""

    @abstractmethod
    def log_likelihood(
        self, y: Floats, mu: Floats, dispersion: Floats, weights: Floats, trials: Floats
    ) -> float:
        """Return one response's log likelihood."""

    @abstractmethod
    def linear(self, y: Floats, offset: Floats | None) -> Floats:
        """Return the responses (n, q) as selection sees them: their mean is free of the offset."""

    def exposure(self, offset: Floats) -> Floats:
        """Return a size of each row, as which the sampling variance of `linear` falls."""
        return np.ones(len(offset))

    def score(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        """Return the slope of the log likelihood in η. This is that of a canonical link."""
        return y - mu

    def information(self, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        """Return minus the slope of `score` in η. At y = μ it is the expected information."""
        return self.slope(mu)

    def estimate_dispersion(
        self, y: Floats, mu: Floats, weights: Floats, leverage: Floats | float = 0.0
    ) -> float:
        """Return one response's dispersion, allowing for the fit of μ by its `leverage`."""
        return 0.0


FAMILIES: Registry[Family] = Registry()
