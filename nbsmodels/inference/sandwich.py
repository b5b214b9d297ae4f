"""Covariances of linear estimates, with statsmodels' conventions, for many responses at once."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.inference.linear import LinearFit
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.satterthwaite import cluster_df
from nbsmodels.inference.shared_rows import all_rows, pairwise_products, side_by_side
from nbsmodels.solvers.leverage import cluster_rows, cluster_sums, left_out_errors

_FULL_LEVERAGE = 1 - 1e-10
# Against a response's variance of 1, or against a classical variance, this is rounding error.
_ROUNDING = 1e-24
_FEW_UNITS = 5


class Contrast(NamedTuple):
    """Standardised contrasts (m, t) on the coefficients of a fit of one response."""

    fit: LinearFit
    weights: Floats

    @property
    def value(self) -> Floats:
        """Their estimates (m,), in the data's own units."""
        return self.fit.values(self.weights)[:, 0]

    @property
    def influence(self) -> Floats:
        """Each row's weight (n, m) in each contrast, likewise."""
        fit = self.fit
        weights = self.weights if fit.gain is None else self.weights * fit.gain[:, 0]
        return fit.influence @ weights.T * fit.design.y.scale[fit.responses]

    @property
    def leak(self) -> Floats:
        """Each background coefficient's weight (P, m), times its sd over that of the noise."""
        fit = self.fit
        if fit.leak is None:
            return np.zeros((len(fit.design.x.labels), len(self.weights)))
        scale = np.sqrt(fit.leak.ratio) * fit.design.y.scale[fit.responses]
        return fit.leak.weights @ self.weights.T * scale


def reference_df(fit: LinearFit, options: InferenceOptions) -> Floats:
    """Return each response's degrees of freedom, as statsmodels counts them."""
    if options.clusters is not None and options.df_correction:
        return np.full(len(fit.df_resid), options.take(fit.rows).n_clusters - 1.0)
    return fit.df_resid


def degrees_of_freedom(fit: LinearFit, influence: Floats, options: InferenceOptions) -> Floats:
    """Return those (T, q) of the variance of T sets of m contrasts, with `influence` (n, T, m)."""
    if fit.freedom is not None:
        return fit.freedom(influence)
    df = np.tile(reference_df(fit, options), (influence.shape[1], 1))
    if options.cov_type == "CR2":
        each = [cluster_df(influence, fit.hat, c) for _, c in _clusterings(fit, options)[:2]]
        df[:] = np.min(each, axis=0)[:, None]
    return df


def variances(fit: LinearFit, influence: Floats, options: InferenceOptions) -> Floats:
    """Return the variances (m, q) of ``influence.T @ errors`` for each of the fit's responses."""
    noise = fit.noise
    noise[noise < _ROUNDING] = np.nan
    classical = np.atleast_2d(np.einsum("...ij,...ij->...j", influence, influence)).T * noise
    if options.cov_type == "nonrobust":
        return classical
    if options.clusters is not None:
        total = np.zeros(classical.shape)
        for sign, codes in _clusterings(fit, options):
            resid = _cluster_resid(fit, codes, options)
            for rows in cluster_rows(codes):
                total += sign * np.square(influence[rows].T @ resid[rows])
    else:
        resid = _weighted_resid(fit, options)
        total = np.square(influence).T @ np.square(resid)
        for lag, weight in _lag_weights(options):
            pairs = influence[lag:] * influence[:-lag]
            total += 2 * weight * pairs.T @ (resid[lag:] * resid[:-lag])
    total[_rests_on_one_row(fit, influence)] = np.nan
    # Scores can cancel within clusters; two-way clusters or a uniform kernel can go negative.
    return np.where(total > np.sqrt(_ROUNDING) * classical, total, np.nan)


def standard_errors(
    fit: LinearFit, contrasts: Floats | None, options: InferenceOptions
) -> tuple[Floats, Floats]:
    """Return the errors of `contrasts`, or of the terms, and their degrees of freedom; both (m, q).

    A background takes up some of any unequal or dependent noise. So where the sandwich exceeds
    the classical variance, the background's part grows by the same factor.
    """
    if options.cov_type != "nonrobust" and fit.influence.ndim == 3:
        each = [standard_errors(one, contrasts, options) for one in fit.by_weights()]
        return np.hstack([errors for errors, _ in each]), np.hstack([df for _, df in each])
    influence = fit.influence if contrasts is None else fit.influence @ contrasts.T
    total = variances(fit, influence, options)
    df = degrees_of_freedom(fit, influence.reshape(-1, len(total), 1), options)
    if fit.leak is not None:
        leak = fit.leak.weights if contrasts is None else fit.leak.weights @ contrasts.T
        classical = np.outer(np.einsum("ij,ij->j", influence, influence), fit.noise)
        leaked = np.outer(np.einsum("ij,ij->j", leak, leak), fit.leak.ratio * fit.noise)
        total += leaked * _excess(total, classical)
    return np.sqrt(np.where(np.isnan(df), np.nan, total)), df


def _excess(robust: Floats, classical: Floats) -> Floats:
    return np.maximum(robust / np.maximum(classical, np.finfo(float).tiny), 1.0)


def rests_on_few(fit: LinearFit, options: InferenceOptions) -> Bools:
    """Flag estimates (t, ·) that a few rows or clusters decide; a sandwich misses their variance.

    CR2 allows for that in its degrees of freedom.
    """
    if options.cov_type in ("nonrobust", "CR2"):
        return np.zeros((len(fit.terms), 1), dtype=bool)
    squares = np.square(fit.influence).reshape(-1, *fit.influence.shape[-2:]).transpose(1, 2, 0)
    kinds = [squares]
    if options.clusters is not None:
        kinds = [cluster_sums(squares, codes) for _, codes in _clusterings(fit, options)[:2]]
    return np.logical_or.reduce(
        [w.sum(axis=0) ** 2 < _FEW_UNITS * (w**2).sum(axis=0) for w in kinds]
    )


def covariance(contrasts: Sequence[Contrast], options: InferenceOptions) -> Floats:
    """Return the joint covariance of all the contrasts, in order, across responses too."""
    influences, fits = [c.influence for c in contrasts], [c.fit for c in contrasts]
    rows = [fit.rows for fit in fits]
    leaked: Floats | float = 0.0
    if any(contrast.fit.leak is not None for contrast in contrasts):
        # The responses' backgrounds are taken to be correlated as their noise is.
        leaked = _classical(contrasts, np.hstack([contrast.leak for contrast in contrasts]))
    if options.cov_type == "nonrobust":
        return _classical(contrasts, side_by_side(rows, influences)) + leaked

    pairs = list(zip(fits, influences, strict=True))
    seen = [np.where(_rests_on_one_row(fit, own), np.nan, own) for fit, own in pairs]
    parts = [own * _weighted_resid(fit, options) for fit, own in zip(fits, seen, strict=True)]
    scores = side_by_side(rows, parts)
    total = scores.T @ scores if options.clusters is None else _clustered(fits, seen, options)
    for lag, weight in _lag_weights(options):
        lagged = scores[lag:].T @ scores[:-lag]
        total += weight * (lagged + lagged.T)
    if np.any(leaked):
        excess = np.sqrt(
            _excess(
                np.diagonal(total),
                np.diagonal(_classical(contrasts, side_by_side(rows, influences))),
            )
        )
        total += leaked * np.outer(excess, excess)
    return total


def _clustered(
    fits: list[LinearFit], influences: Sequence[Floats], options: InferenceOptions
) -> Floats:
    rows = [fit.rows for fit in fits]
    sandwiches, shared = [], options.take(all_rows(rows))
    own = [_clusterings(fit, options) for fit in fits]
    for kind, (sign, codes) in enumerate(_clusterings(None, shared)):
        corrected = [
            part * _cluster_resid(fit, kinds[kind][1], options)
            for fit, part, kinds in zip(fits, influences, own, strict=True)
        ]
        sums = cluster_sums(side_by_side(rows, corrected), codes)
        sandwiches.append(sign * sums.T @ sums)
    return np.sum(sandwiches, axis=0)


def _classical(contrasts: Sequence[Contrast], weights: Floats) -> Floats:
    resid = [c.fit.noise_root for c in contrasts]
    noise = pairwise_products([c.fit.rows for c in contrasts], resid)
    owner = np.repeat(np.arange(len(contrasts)), [len(c.weights) for c in contrasts])
    return weights.T @ weights * np.nan_to_num(noise)[np.ix_(owner, owner)]


def _weighted_resid(fit: LinearFit, options: InferenceOptions) -> Floats:
    """Return residuals that carry the square root of the correction, but for clusters'."""
    n, kind = len(fit.resid), options.cov_type
    # Whitening has already made up for the leverages of a fit that is not least squares.
    if kind in ("HC2", "HC3") and fit.span is not None:
        leverage = fit.leverage
        free = np.where(leverage < _FULL_LEVERAGE, 1 - leverage, np.inf)
        return fit.resid / (free if kind == "HC3" else np.sqrt(free))[:, None]
    factor = 1.0
    if kind in ("HC1", "HC2", "HC3") or (kind == "HAC" and options.use_correction):
        factor = n / fit.noise_df
    return fit.resid * np.sqrt(factor)


def _rests_on_one_row(fit: LinearFit, influence: Floats) -> Bools:
    """Flag contrasts that lean on a row of leverage 1, whose residual is always 0."""
    if fit.span is None:
        return np.zeros(influence.shape[1], dtype=bool)
    lone = influence[fit.leverage >= _FULL_LEVERAGE]
    return np.linalg.norm(lone, axis=0) > 1e-7 * np.linalg.norm(influence, axis=0)


def _lag_weights(options: InferenceOptions) -> Iterator[tuple[int, float]]:
    for lag in range(1, options.maxlags + 1):
        yield lag, 1 - lag / (options.maxlags + 1) if options.kernel == "bartlett" else 1.0


def _clusterings(fit: LinearFit | None, options: InferenceOptions) -> list[tuple[int, Ints]]:
    """Return the signs and codes of the one-way sandwiches that add up to the whole.

    Two kinds of clusters count their intersections twice (Cameron, Gelbach and Miller, 2011).
    """
    clusters = options.take(None if fit is None else fit.rows).clusters
    assert clusters is not None
    if clusters.ndim == 1:
        return [(1, clusters)]
    first, second = clusters.T
    return [(1, first), (1, second), (-1, first * (second.max() + 1) + second)]


def _cluster_resid(fit: LinearFit, codes: Ints, options: InferenceOptions) -> Floats:
    """Return residuals with Bell and McCaffrey's (2002) correction, or the root of Stata's."""
    if options.cov_type == "CR2":
        return left_out_errors(fit.resid, hat := fit.hat, hat, codes, power=0.5)
    count = len(np.unique(codes))
    factor = count / (count - 1) * (len(codes) - 1) / fit.noise_df
    return fit.resid * np.sqrt(factor if options.use_correction else 1.0)
