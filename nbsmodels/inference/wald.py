"""Wald tests of linear restrictions and of whole blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import OptionError, warn
from nbsmodels.estimation import Cell
from nbsmodels.inference.linear import LinearFit, least_squares
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.sandwich import Contrast, covariance, reference_df, variances

# A sandwich or a debiased fit needs about this many degrees of freedom for each restriction.
_DF_PER_RESTRICTION = 10


@dataclass(frozen=True)
class WaldResult:
    """The outcome of a Wald test.

    Attributes
    ----------
    statistic, pvalue : float
    distribution : {"chi2", "F"}
    df_num : int
        The number of restrictions.
    df_denom : float or None
        None for chi2.
    note : str
        What the test assumes.
    """

    statistic: float
    pvalue: float
    distribution: str
    df_num: int
    df_denom: float | None
    note: str = ""

    def __repr__(self) -> str:
        df = f"{self.df_num}" + ("" if self.df_denom is None else f", {self.df_denom:.4g}")
        law = f"{self.distribution}({df}) = {self.statistic:.4g}, p = {self.pvalue:.3g}"
        return f"Wald test: {law}\n{self.note}".rstrip()


def _f_result(statistic: float, df_num: int, df_denom: float) -> WaldResult:
    from scipy.special import fdtrc

    pvalue = float(fdtrc(df_num, df_denom, statistic))
    return WaldResult(float(statistic), pvalue, "F", df_num, float(df_denom))


def restriction_test(
    contrasts: Sequence[Contrast], values: Floats, options: InferenceOptions, use_f: bool
) -> WaldResult:
    """Test that the contrasts, each (m, t) and summed over responses, equal `values` (m,)."""
    m, parts = len(values), len(contrasts)
    gap = sum(c.fit.values(c.weights)[:, c.r] for c in contrasts) - values
    joint = covariance(contrasts, options).reshape(parts, m, parts, m).sum(axis=(0, 2))
    return _quadratic_test(gap, joint, contrasts, options, use_f)


def _quadratic_test(
    gap: Floats,
    cov: Floats,
    contrasts: Sequence[Contrast],
    options: InferenceOptions,
    use_f: bool,
) -> WaldResult:
    from scipy.special import chdtrc

    for contrast in contrasts:
        if np.isnan(variances(contrast.fit, contrast.influence, options)[:, contrast.r])[
            contrast.weights.any(axis=1)
        ].any():
            cov = np.full_like(cov, np.nan)
    m, df = len(gap), min(reference_df(c.fit, options)[c.r] for c in contrasts)
    with np.errstate(divide="ignore", invalid="ignore"):
        sd = np.sqrt(np.diagonal(cov))
        correlation = cov / np.outer(sd, sd)
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise OptionError(
            f"The {m} restrictions have a singular covariance: some are empty or repeat others, "
            "the fit is perfect, or rows or clusters are too few. Test fewer restrictions."
        )
    exact = options.cov_type == "nonrobust" and all(c.fit.gain is None for c in contrasts)
    if not exact and m > max(df / _DF_PER_RESTRICTION, 1):
        warn(
            f"With {m} restrictions on {df:g} degrees of freedom, a robust or debiased Wald test "
            "can reject far too often. Test fewer restrictions."
        )
    statistic = float(gap / sd @ np.linalg.solve(correlation, gap / sd))
    if use_f:
        return _f_result(statistic / m, m, df)
    return WaldResult(statistic, float(chdtrc(m, statistic)), "chi2", m, None)


def refitted_block_test(
    design: Design, cell: Cell, columns: Ints, options: InferenceOptions
) -> WaldResult:
    """Fit the cell by least squares, and test that `columns` are zero for all its responses."""
    fit = least_squares(design, cell.columns, cell.responses)
    places = 1 + len(design.z.labels) + np.searchsorted(cell.columns, columns)
    return _block_test(fit, places, np.arange(len(cell.responses)), options)


def _block_test(
    fit: LinearFit, places: Ints, responses: Ints, options: InferenceOptions
) -> WaldResult:
    """Test that the terms at `places` are zero for the fit's `responses`, by an F law.

    Only what the data determine is tested. Classical errors give the Hotelling-Lawley trace with
    McKeon's (1974) F approximation, since a chi2 law for hundreds of restrictions is far off.
    """
    assert fit.span is not None
    testable = fit.span.estimable_within(places - 1).T
    weights = np.zeros((len(testable), len(fit.terms)))
    weights[:, places] = testable
    (m, _), q, df = weights.shape, len(responses), fit.noise_df
    if not m:
        raise OptionError("The block's columns are all aliased with others, so none is testable.")
    if options.cov_type != "nonrobust" or q == 1:
        if m * q > reference_df(fit, options)[0] and q > 1:
            raise OptionError(
                f"cov_type={options.cov_type!r} cannot test the block's {m * q} restrictions "
                "with so few rows or clusters. Test one response= at a time."
            )
        contrasts = [Contrast(fit, r, weights) for r in responses]
        gap = fit.values(weights)[:, responses].T.ravel()
        return _quadratic_test(gap, covariance(contrasts, options), contrasts, options, True)

    resid, influence = fit.resid[:, responses], fit.influence @ weights.T
    error, effects = resid.T @ resid, weights @ fit.estimate[:, responses]
    if df <= q + 3 or np.linalg.eigvalsh(error)[0] <= max(1e-12 * np.trace(error), 1e-24 * df):
        raise OptionError(
            f"The residuals of the block's {q} responses are linearly dependent, or have too few "
            f"degrees of freedom ({df}). Test one response= at a time."
        )
    hypothesis = effects.T @ np.linalg.solve(influence.T @ influence, effects)
    trace = np.trace(np.linalg.solve(error, hypothesis))
    spread = (df + m - q - 1) * (df - 1) / ((df - q - 3) * (df - q))
    df_denom = 4 + (m * q + 2) / (spread - 1)
    return _f_result(trace * df_denom * (df - q - 1) / (m * q * (df_denom - 2)), m * q, df_denom)
