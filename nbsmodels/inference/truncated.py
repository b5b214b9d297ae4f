"""A normal z that was seen only because |z| passed a bar: its likelihood and its intervals.

This is the law of one estimate given that a test of its whole block passed (Heller, Meir and
Chatterjee, 2019). All arguments are arrays of one shape, with |z| ≥ bar.
"""

import numpy as np
import scipy

from nbsmodels.core.types import Floats

# No limit lies further from the data than this many standard errors beyond its quantile.
_REACH = 10.0


def likeliest_mean(z: Floats, bar: Floats) -> Floats:
    """Return the conditional maximum likelihood estimate, at which z is its own expectation."""
    from scipy.optimize.elementwise import find_root

    def excess(mean: Floats, size: Floats, bar: Floats) -> Floats:
        passing = _log_passing(mean, bar) + np.log(2 * np.pi) / 2
        upper, lower = (np.exp(-np.square(bar + side * mean) / 2 - passing) for side in (-1, 1))
        return mean - size + (upper - lower)

    return np.sign(z) * find_root(excess, (0.0, np.abs(z)), args=(np.abs(z), bar)).x


def conditional_limits(z: Floats, bar: Floats, quantile: float) -> tuple[Floats, Floats]:
    """Return the means at which z is as extreme as a normal `quantile`, in either direction."""
    from scipy.optimize.elementwise import find_root

    def excess(mean: Floats, size: Floats, bar: Floats, log_level: Floats) -> Floats:
        return scipy.special.log_ndtr(mean - size) - _log_passing(mean, bar) - log_level

    size, reach = np.abs(z), quantile + _REACH
    levels, ends = scipy.special.log_ndtr([-quantile, quantile]), (-reach, size + reach)
    near, far = (find_root(excess, ends, args=(size, bar, level)).x for level in levels)
    return np.where(z < 0, -far, near), np.where(z < 0, -near, far)


def _log_passing(mean: Floats, bar: Floats) -> Floats:
    return np.logaddexp(scipy.special.log_ndtr(mean - bar), scipy.special.log_ndtr(-mean - bar))
