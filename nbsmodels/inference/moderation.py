"""Variances that borrow from the other responses, as in limma (Smyth, 2004).

The responses' true variances are taken as draws from one scaled inverse χ² law. Counts have a
quasi-likelihood dispersion in their place, whose scale follows their mean (Lund et al., 2012).
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.errors import OptionError
from nbsmodels.inference.linear import LinearFit

FEWEST_RESPONSES = 3
# A variance counts as at least this share of the median, as in limma, since 0 has no logarithm.
_LEAST_VARIANCE = 1e-5
# The trend is a polynomial in the rank of the mean, with this many responses for each degree.
_TREND_DEGREE, _RESPONSES_PER_DEGREE = 3, 30


class Prior(NamedTuple):
    """For each response (Q,): the law's `scale`, its `df`, and the `pooled` df of its family."""

    scale: Floats
    df: Floats
    pooled: Floats

    @classmethod
    def learn(cls, design: Design, fits: Iterable[tuple[LinearFit, Floats | float]]) -> "Prior":
        """Learn each family's law from fits, each with the noise (q,) of a variance of 1."""
        variances, dfs = np.full((2, len(design.y.labels)), np.nan)
        for fit, unit in fits:
            variances[fit.responses], dfs[fit.responses] = _own(fit, unit), fit.noise_df
        prior, has_one = cls(*np.zeros((3, len(dfs)))), has_variance(design) & (dfs > 0)
        for family, responses in design.laws.by_family.items():
            if len(own := responses[has_one[responses]]) >= FEWEST_RESPONSES:
                means = None if family.has_free_scale else design.y.mean[own]
                prior.scale[own], prior.df[own] = fit_prior(variances[own], dfs[own], means)
                prior.pooled[own] = dfs[own].sum()
        return prior

    def moderated(self, fit: LinearFit, unit: Floats | float) -> LinearFit:
        """Give each response its posterior variance, with the degrees of freedom of both."""
        scale, df, pooled = (values[fit.responses] for values in self)
        own = fit.noise_df / (fit.noise_df + df)
        noise = np.where(df > 0, (own * _own(fit, unit) + (1 - own) * scale) * unit, fit.noise)
        total = np.where(df > 0, np.minimum(fit.df_resid + df, pooled), fit.df_resid)
        return replace(fit, known_noise=noise, df_resid=total)


def _own(fit: LinearFit, unit: Floats | float) -> Floats:
    return np.square(fit.resid).sum(axis=0) / max(fit.noise_df, 1) / unit


def has_variance(design: Design) -> Bools:
    """Flag the responses (Q,) with a variance to estimate. That of 0 and 1 follows the mean."""
    laws = design.laws
    is_single = True if laws.trials is None else (laws.trials <= 1).all(axis=0)
    is_binary = np.array([law.counts_trials for law in laws.families]) & is_single
    return ~is_binary & ~design.y.constant


def require_responses(design: Design) -> None:
    """Raise an error unless some family has responses enough to learn from."""
    has_one = has_variance(design)
    if max(has_one[own].sum() for own in design.laws.by_family.values()) < FEWEST_RESPONSES:
        raise OptionError(
            f"moderate=True needs at least {FEWEST_RESPONSES} responses of one family, other than "
            "0 and 1, to share what they know about their variance. Leave it out."
        )


def fit_prior(variances: Floats, df: Floats, means: Floats | None) -> tuple[Floats, float]:
    """Match the mean and the variance of log s² to a scaled F law's; return its scale and df."""
    from scipy.optimize import brentq
    from scipy.special import digamma, polygamma

    least = _LEAST_VARIANCE * (np.median(variances) or 1.0)
    logs = np.log(np.maximum(variances, least)) - digamma(df / 2) + np.log(df / 2)
    degree = 0 if means is None else min(len(logs) // _RESPONSES_PER_DEGREE, _TREND_DEGREE)
    ranks = np.zeros(len(logs)) if means is None else np.sort(means).searchsorted(means)
    powers = np.vander(ranks / len(logs), degree + 1)
    trend = powers @ np.linalg.lstsq(powers, logs, rcond=None)[0]
    excess = np.square(logs - trend).sum() / (len(logs) - degree - 1) - polygamma(1, df / 2).mean()
    if excess <= 0:
        return (np.exp(trend) if degree else np.full(len(logs), variances.mean())), np.inf
    # 1/x < trigamma(x) < 1/x + 1/x², which brackets the root.
    half = brentq(lambda x: polygamma(1, x) - excess, 0.5 / excess, 2 / excess + 2, xtol=1e-14)
    return np.exp(trend + digamma(half) - np.log(half)), 2 * half
