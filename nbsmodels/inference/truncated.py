"""A normal z that was seen only because |z| passed a bar: its likelihood and its intervals.

This is the law of one estimate given that a test of its whole block passed (Heller, Meir and
Chatterjee, 2019). All arguments are arrays of one shape, with |z| ≥ bar.
"""

from collections.abc import Callable

import numpy as np

from nbsmodels.core.types import Floats

# No limit lies further from the data than this many standard errors beyond its quantile.
_REACH, _HALVINGS = 10.0, 50


def likeliest_mean(z: Floats, bar: Floats) -> Floats:
    """Return the conditional maximum likelihood estimate, at which z is its own expectation."""
    size = np.abs(z)

    def excess(mean: Floats) -> Floats:
        passing = _log_passing(mean, bar) + np.log(2 * np.pi) / 2
        upper, lower = (np.exp(-np.square(bar + side * mean) / 2 - passing) for side in (-1, 1))
        return mean + upper - lower - size

    return np.sign(z) * rising_root(excess, np.zeros_like(size), size)


def conditional_limits(z: Floats, bar: Floats, quantile: float) -> tuple[Floats, Floats]:
    """Return the means at which z is as extreme as a normal `quantile`, in either direction."""
    from scipy.special import log_ndtr

    size, reach = np.abs(z), quantile + _REACH

    def limit(point: float) -> Floats:
        def excess(mean: Floats) -> Floats:
            return log_ndtr(mean - size) - _log_passing(mean, bar) - log_ndtr(point)

        return rising_root(excess, np.full_like(size, -reach), size + reach)

    near, far = limit(-quantile), limit(quantile)
    return np.where(z < 0, -far, near), np.where(z < 0, -near, far)


def _log_passing(mean: Floats, bar: Floats) -> Floats:
    from scipy.special import log_ndtr

    return np.logaddexp(log_ndtr(mean - bar), log_ndtr(-mean - bar))


def rising_root(rising: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Bisect all entries at once; SciPy does so only from version 1.15."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2
