"""The table of estimates and standard errors, one row for each coefficient."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import scipy

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.errors import check_share
from nbsmodels.inference.linear import LinearFit
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.sandwich import reference_df, rests_on_few, standard_errors
from nbsmodels.inference.truncated import conditional_limits

METHODS = ("ols", "blocks", "support", "debiased")
# Those that describe the estimator's own unpenalised fit.
OWN_FITS = METHODS[0], METHODS[2]


@dataclass(frozen=True, eq=False)
class Entries:
    """Parallel arrays with one element for each coefficient that inference looked at."""

    term: Ints  # The row of `params`.
    response: Ints
    block: Ints  # The covariate group, where blocks are fitted apart; otherwise -1.
    method: Ints  # A position in `METHODS`.
    estimate: Floats  # In the data's own units, as is the next; NaN where there is no interval.
    std_err: Floats
    df: Floats  # The residual degrees of freedom.
    law: Floats  # Those of the t law in use: infinite for the normal law.
    aliased: Bools
    fragile: Bools  # A robust error rests on very few rows or clusters.
    bar: Floats  # Under conditional inference, the |z| needed for the block to be selected; or 0.
    inflation: Floats  # What was therefore taken off z.

    @classmethod
    def of(cls, fit: LinearFit, options: InferenceOptions, method: str, block: int) -> Self:
        """Tabulate one fit, response by response."""
        (t, q), (_, scale) = fit.estimate.shape, fit.units
        y_scale = fit.design.y.scale[fit.responses]
        factor = y_scale / scale[:, None]
        estimate, aliased = fit.estimate * factor, fit.aliased.copy()
        std_err, df = standard_errors(fit, None, options)
        std_err *= factor if fit.gain is None else factor * np.abs(fit.gain)
        if fit.terms[0] == 0:
            intercept = fit.standardize(np.eye(1, t))
            estimate[0], aliased[0] = fit.values(intercept)[0], not fit.estimable(intercept)[0]
            std_err[:1], df[:1] = standard_errors(fit, intercept, options)
            std_err[0] *= y_scale
        missing = aliased[:, None] | ~(std_err > 0)
        law = options.law(df, fit.is_known, fit.freedom is not None)
        return cls(
            np.tile(fit.terms, q),
            np.repeat(fit.responses, t),
            np.full(t * q, block),
            np.full(t * q, METHODS.index(method), dtype=np.int8),
            np.where(missing, np.nan, estimate).T.ravel(),
            np.where(missing, np.nan, std_err).T.ravel(),
            np.repeat(reference_df(fit, options), t),
            np.where(missing, np.inf, law).T.ravel(),
            np.tile(aliased, q),
            (rests_on_few(fit, options) & ~missing).T.ravel(),
            *np.zeros((2, t * q)),
        )

    @classmethod
    def blank(cls, term: Ints, response: Ints) -> Self:
        """Return entries that have no estimate."""
        zero, nan, no = np.zeros_like(term), np.full(len(term), np.nan), np.zeros(len(term), bool)
        df = zero + 1.0, zero + np.inf
        return cls(term, response, zero - 1, zero, nan, nan, *df, no, no, 0.0 * zero, 0.0 * zero)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate tables, in the order of responses and then of terms."""
        if not parts:
            return cls.blank(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp))
        joined = cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))
        return joined.take(np.lexsort((joined.term, joined.response)))

    def take(self, rows: Ints | Bools) -> Self:
        """Return some of the entries."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def statistic(self) -> Floats:
        """Each estimate over its standard error."""
        return self.estimate / self.std_err

    @property
    def pvalues(self) -> Floats:
        """Two-sided p-values."""
        seen, passing = two_sided(np.array([self.statistic + self.inflation, self.bar]), self.law)
        return np.minimum(seen / np.maximum(passing, np.finfo(float).tiny), 1.0)

    def limits(self, alpha: float) -> tuple[Floats, Floats]:
        """Return the lower and upper ends of the 1 - alpha intervals."""
        critical = critical_value(alpha, self.law)
        low, high = (self.estimate + side * critical * self.std_err for side in (-1, 1))
        if (barred := self.bar > 0).any():
            normal = critical_value(alpha, np.array([np.inf]))[0]
            # A t law counts as a normal one that is wider by the ratio of their quantiles.
            wider, z = critical[barred] / normal, (self.statistic + self.inflation)[barred]
            limits = conditional_limits(z / wider, self.bar[barred] / wider, normal)
            low[barred], high[barred] = limits * wider * self.std_err[barred]
        return low, high


def two_sided(statistic: Floats, law: Floats) -> Floats:
    """Return the p-values of t statistics on `law` degrees of freedom, which may be infinite."""
    below, law = np.broadcast_arrays(-np.abs(statistic), law)
    tail, is_t = scipy.special.ndtr(below), ~np.isposinf(law)
    tail[is_t] = scipy.special.stdtr(law[is_t], below[is_t])
    return 2 * tail


def critical_value(alpha: float, law: Floats) -> Floats:
    """Return the two-sided quantile of each of those laws."""
    check_share("alpha", alpha)
    distinct, position = np.unique(law, return_inverse=True)
    of_t = scipy.special.stdtrit(distinct, alpha / 2)
    quantiles = np.where(np.isinf(distinct), scipy.special.ndtri(alpha / 2), of_t)
    return -quantiles[position].reshape(law.shape)
