"""Wald tests of linear restrictions and of whole blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from nbsmodels.core.types import Floats, Ints
from nbsmodels.errors import OptionError, warn
from nbsmodels.inference.linear import LinearFit
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.sandwich import (
    Contrast,
    covariance,
    degrees_of_freedom,
    reference_df,
    variances,
)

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
    pvalue = float(scipy.special.fdtrc(df_num, min(df_denom, 1e12), statistic))
    return WaldResult(float(statistic), pvalue, "F", df_num, float(df_denom))


def restriction_test(
    contrasts: Sequence[Contrast], values: Floats, options: InferenceOptions, use_f: bool | None
) -> WaldResult:
    """Test that the contrasts equal `values` (m,): one after another, or summed if each has m."""
    m, df = len(values), min(reference_df(c.fit, options)[0] for c in contrasts)
    holds = options.cov_type == "nonrobust" or (options.cov_type == "CR2" and len(contrasts) == 1)
    exact = holds and all(c.fit.span is not None for c in contrasts)
    if not exact and m > max(df / _DF_PER_RESTRICTION, 1):
        warn(
            f"With {m} restrictions on {df:g} degrees of freedom, a robust or debiased Wald test "
            "can reject far too often. Test fewer restrictions."
        )
    return quadratic_test(contrasts, values, options, use_f)


def quadratic_test(
    contrasts: Sequence[Contrast], values: Floats, options: InferenceOptions, use_f: bool | None
) -> WaldResult:
    """Do so without a warning; by default by an F law where single terms have a t law."""
    m, statistic = len(values), _quadratic_form(contrasts, values, options)
    df = np.min([_joint_df(contrast, options) for contrast in contrasts], keepdims=True)
    if use_f is None:
        is_known = all(contrast.fit.is_known for contrast in contrasts)
        use_f = np.isfinite(options.law(df, is_known, contrasts[0].fit.freedom is not None)[0])
    if not use_f:
        return WaldResult(statistic, float(scipy.special.chdtrc(m, statistic)), "chi2", m, None)
    if options.cov_type != "CR2":
        return _f_result(statistic / m, m, df[0])
    # Hotelling's T² on the degrees of freedom of the estimated covariance.
    if not (left := df[0] - m + 1) > 0:
        raise OptionError(f"The clusters are too few for {m} restrictions. Test fewer of them.")
    return _f_result(statistic * left / (df[0] * m), m, left)


def _joint_df(contrast: Contrast, options: InferenceOptions) -> float:
    span = np.linalg.svd(contrast.influence, full_matrices=False)
    independent = span[0][:, None, span[1] > 1e-10 * span[1].max()]
    return degrees_of_freedom(contrast.fit, independent, options).item()


def _quadratic_form(
    contrasts: Sequence[Contrast], values: Floats, options: InferenceOptions
) -> float:
    each = np.concatenate([contrast.value for contrast in contrasts]).reshape(-1, len(values))
    gap = each.sum(axis=0) - values
    cov = covariance(contrasts, options).reshape(*each.shape, *each.shape).sum(axis=(0, 2))
    for contrast in contrasts:
        own = variances(contrast.fit, contrast.influence, options)
        if np.isnan(own[contrast.weights.any(axis=1)]).any():
            cov = np.full_like(cov, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        sd = np.sqrt(np.diagonal(cov))
        correlation = cov / np.outer(sd, sd)
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise OptionError(
            f"The {len(gap)} restrictions have a singular covariance: some are empty or repeat "
            "others, the fit is perfect, or rows or clusters are too few. Test fewer restrictions."
        )
    return float(gap / sd @ np.linalg.solve(correlation, gap / sd))


def _testable(fit: LinearFit, columns: Ints) -> Floats:
    """Return standardised contrasts (m, t) for what the data determine of these covariates."""
    assert fit.span is not None
    places = np.searchsorted(fit.terms, 1 + len(fit.design.z.labels) + columns)
    part = fit.span.axes[places - 1]
    determined, combinations = np.linalg.eigh(part @ part.T)
    if not len(testable := combinations.T[determined > 1 - 1e-9]):
        raise OptionError("The block's columns are all aliased with others, so none is testable.")
    weights = np.zeros((len(testable), len(fit.terms)))
    weights[:, places] = testable
    return weights


def separate_block_test(
    fits: Sequence[LinearFit], columns: Ints, options: InferenceOptions
) -> WaldResult:
    """Test that the covariates `columns` are zero in regressions of one response each."""
    contrasts = [Contrast(fit, _testable(fit, columns)) for fit in fits]
    zeros = np.zeros(sum(len(contrast.weights) for contrast in contrasts))
    return restriction_test(contrasts, zeros, options, True)


def block_test(fit: LinearFit, columns: Ints, options: InferenceOptions) -> WaldResult:
    """Test that the covariates `columns` are zero for all the fit's responses, by an F law.

    Only what the data determine is tested. Classical errors give the Hotelling-Lawley trace with
    McKeon's (1974) F approximation, since a chi2 law for hundreds of restrictions is far off.
    """
    if len(fit.responses) == 1:
        return separate_block_test([fit], columns, options)
    weights = _testable(fit, columns)
    m, q, df = len(weights), len(fit.responses), fit.noise_df
    effects, directions = _whitened_effects(fit, weights)
    if options.cov_type != "nonrobust":
        if m * q > reference_df(fit, options)[0]:
            raise OptionError(
                f"cov_type={options.cov_type!r} cannot test the block's {m * q} restrictions "
                "with so few rows or clusters. Test one response= at a time."
            )
        null = replace(fit, resid=fit.resid + directions @ effects, noise_df=df + m)
        return _score_test(null, weights, options)

    error = fit.resid.T @ fit.resid
    if df <= q + 3 or np.linalg.eigvalsh(error)[0] <= max(1e-12 * np.trace(error), 1e-24 * df):
        raise OptionError(
            f"The residuals of the block's {q} responses are linearly dependent, or have too few "
            f"degrees of freedom ({df}). Test one response= at a time."
        )
    trace = np.trace(np.linalg.solve(error, effects.T @ effects))
    spread = (df + m - q - 1) * (df - 1) / ((df - q - 3) * (df - q))
    df_denom = 4 + (m * q + 2) / (spread - 1)
    return _f_result(trace * df_denom * (df - q - 1) / (m * q * (df_denom - 2)), m * q, df_denom)


def _whitened_effects(fit: LinearFit, weights: Floats) -> tuple[Floats, Floats]:
    """Return combinations (m, q) of the contrasts that vary as independent rows of noise do.

    Also returns their orthonormal directions (n, m) among the rows.
    """
    directions, root = np.linalg.qr(fit.influence @ weights.T)
    weights = np.linalg.solve(root.T, weights)
    if (error := fit.from_background) is None:
        return weights @ fit.estimate, directions
    of_background = error.weights @ weights.T
    values, turn = np.linalg.eigh(of_background.T @ of_background)
    inflation = 1 + np.outer(np.maximum(values, 0.0), error.ratio)
    return turn.T @ weights @ fit.estimate / np.sqrt(inflation), directions @ turn


def _score_test(null: LinearFit, weights: Floats, options: InferenceOptions) -> WaldResult:
    """Test several responses by a sandwich of the residuals under the null hypothesis.

    A sandwich of the full fit's residuals is small just where the estimates are large by chance,
    and rejects far too often.
    """
    contrasts = [Contrast(null.alone(r), weights) for r in range(len(null.responses))]
    m, units = len(contrasts) * len(weights), options.take(null.rows).n_clusters or len(null.resid)
    statistic = _quadratic_form(contrasts, np.zeros(m), options)
    if options.cov_type == "HAC":
        return _f_result(statistic / m, m, reference_df(null, options)[0])
    # This is Hotelling's test that the rows' or clusters' scores have mean 0, in uncentred form.
    return _f_result((units - m) / m * statistic / max(units - statistic, 1e-12), m, units - m)
