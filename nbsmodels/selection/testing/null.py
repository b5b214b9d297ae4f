"""P-values for a block's statistic, from its first three null moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.selection.testing.moments import kernel_sums, permutation_moments, rotation_moments

_TINY = 1e-300
_NO_SPREAD = 1e-8


@dataclass(frozen=True, eq=False)
class Residuals:
    """A response group with the intercept and adjusters projected out."""

    values: Floats  # (n, q)
    nuisance: Floats  # An orthonormal basis of what was projected out

    @property
    def df(self) -> int:
        """The dimensions left."""
        return len(self.values) - self.nuisance.shape[1]

    @cached_property
    def total(self) -> float:
        """The sum of squares."""
        return float(np.einsum("ij,ij->", self.values, self.values))

    @cached_property
    def sums(self) -> Floats:
        """The responses' side of the null moments, scaled to a total of 1."""
        return self.sums_of(self.values / np.sqrt(max(self.total, _TINY)))

    def sums_of(self, factor: Floats) -> Floats:
        """Return the moment sums of other columns in the same residual space."""
        return kernel_sums(factor, self.nuisance)

    def share_in(self, basis: Floats) -> float:
        """Return H/T: the share of the sum of squares in the span of `basis`."""
        return float(np.square(basis.T @ self.values).sum() / max(self.total, _TINY))


@dataclass(frozen=True, eq=False)
class NullLaw:
    """The null law of H/T; the arrays broadcast to (K, J)."""

    mean: Floats
    sd: Floats
    skew: Floats
    room: Floats  # The distance from the mean to the upper end of the fitted curve

    def z(self, share: Floats | float) -> Floats:
        """Return how many sds `share` lies above the mean."""
        return (share - self.mean) / np.maximum(self.sd, _NO_SPREAD)

    def pvalue(self, share: Floats | float) -> Floats:
        """Return the upper tail of the Pearson curve with these moments and this upper end.

        It is a beta law. With the end at 1 it is the exact F test for one Gaussian response;
        as the end recedes it becomes Pearson's type III.
        """
        from scipy.special import betainc

        room = np.maximum(self.room, _NO_SPREAD)
        spread = np.maximum(self.sd / room, _NO_SPREAD) ** 2
        lean = np.minimum(-self.skew * np.sqrt(spread), 1.99 * spread)
        lean = np.maximum(lean, spread - 1 + 1e-6)
        shape = np.maximum(2 * (1 + lean - spread) / (4 * spread + lean * (spread - 1)), 1e-6)
        width = (1 + spread) / np.maximum(1 - shape * spread, 1e-9)
        below_end = np.clip((1 - (share - self.mean) / room) / width, 0, 1)
        return np.where(self.sd > _NO_SPREAD, betainc(shape, shape * (width - 1), below_end), 1.0)


def gaussian_law(x_sums: Floats, y_sums: Floats, traces: Floats | Ints, df: int) -> NullLaw:
    """Return the law (K, J) of H/T for Gaussian errors in `df` dimensions.

    The kernels have these `traces` and no eigenvalue above 1; a projection's trace is its rank.
    """
    mean = traces[:, None] / df
    return NullLaw(mean, *_standardize(*rotation_moments(x_sums, y_sums, df)), 1 - mean)


def null_law(x_sums: Floats, y_sums: Floats, traces: Floats | Ints, n: int, df: int) -> NullLaw:
    """Return the same under permutations of n rows.

    With ``df = n - 1`` these are the permutation moments exactly. With fewer dimensions rows
    are no longer exchangeable, so the law is the Gaussian one for `df` dimensions, which is
    exact for Gaussian errors, plus the excess that permuting these data shows over it.
    """
    sd, skew = _standardize(*permutation_moments(x_sums, y_sums, n))
    round_sd, round_skew = _standardize(*rotation_moments(x_sums, y_sums, n - 1))
    inflation = np.divide(sd, round_sd, out=np.ones_like(sd), where=round_sd > _NO_SPREAD)
    excess = skew - round_skew
    # Residuals look more Gaussian than the errors, by about this factor in the skewness.
    hidden = (n - 1) / df
    inflation = np.sqrt(inflation**2 + (hidden**2 - 1) * np.maximum(inflation**2 - 1, 0))
    excess = excess + (hidden - 1) * np.maximum(excess, 0)

    law = gaussian_law(x_sums, y_sums, traces, df)
    # H/T ends at 1, but with outliers or rare values mass piles up there: let the end recede.
    recession = 1 + np.maximum(excess, 0) ** 2 + 9 * np.maximum(inflation - 1, 0) ** 2
    return NullLaw(law.mean, law.sd * inflation, law.skew + excess, law.room * recession)


def _standardize(variance: Floats, third: Floats) -> tuple[Floats, Floats]:
    sd = np.sqrt(np.maximum(variance, 0))
    return sd, np.where(sd > 1e-12, third / np.maximum(sd, 1e-12) ** 3, 0.0)
