"""Covariances of linear estimates, with statsmodels' conventions, for many responses at once."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.inference.linear import LinearFit
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.satterthwaite import cluster_df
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
    def from_background(self) -> Floats:
        """Each background coefficient's weight (P, m), times its sd over that of the noise."""
        if (error := self.fit.from_background) is None:
            return np.zeros((len(self.fit.design.x.labels), len(self.weights)))
        scale = np.sqrt(error.ratio) * self.fit.design.y.scale[self.fit.responses]
        return error.weights @ self.weights.T * scale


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
        each = [cluster_df(influence, fit.hat, codes) for codes in options.take(fit.rows).groupings]
        df[:] = np.min(each, axis=0)[:, None]
    return df


def variances(fit: LinearFit, influence: Floats, options: InferenceOptions) -> Floats:
    """Return the variances (m, q) of ``influence.T @ errors`` for each of the fit's responses."""
    noise = fit.noise
    noise[noise < _ROUNDING] = np.nan
    classical = np.atleast_2d(np.einsum("...ij,...ij->...j", influence, influence)).T * noise
    if options.cov_type == "nonrobust":
        return classical
    total = np.zeros(classical.shape)
    for sign, codes in _clusterings(options.take(fit.rows)):
        resid = _corrected_resid(fit, codes, options)
        total += sign * summed_squares(influence, resid, codes)
        for lag, weight in _lag_weights(options):
            pairs = influence[lag:] * influence[:-lag]
            total += 2 * weight * pairs.T @ (resid[lag:] * resid[:-lag])
    total[_rests_on_one_row(fit, influence)] = np.nan
    # Scores can cancel within clusters; two-way clusters or a uniform kernel can go negative.
    return np.where(total > np.sqrt(_ROUNDING) * classical, total, np.nan)


def summed_squares(influence: Floats, resid: Floats, codes: Ints | None) -> Floats:
    """Return the sums (m, q) of the squared scores of each row, or of each cluster."""
    if codes is None:
        return np.square(influence).T @ np.square(resid)
    return np.asarray(sum(np.square(influence[own].T @ resid[own]) for own in cluster_rows(codes)))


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
    if (error := fit.from_background) is not None:
        weights = error.weights if contrasts is None else error.weights @ contrasts.T
        classical = np.outer(np.einsum("ij,ij->j", influence, influence), fit.noise)
        added = np.outer(np.einsum("ij,ij->j", weights, weights), error.ratio * fit.noise)
        total += added * _excess(total, classical)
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
    kinds = [cluster_sums(squares, c) for c in options.take(fit.rows).groupings] or [squares]
    return np.any([w.sum(axis=0) ** 2 < _FEW_UNITS * (w**2).sum(axis=0) for w in kinds], axis=0)


def covariance(contrasts: Sequence[Contrast], options: InferenceOptions) -> Floats:
    """Return the joint covariance of all the contrasts, in order, across responses too."""
    influences, fits = [c.influence for c in contrasts], [c.fit for c in contrasts]
    rows = [fit.rows for fit in fits]
    owner = np.repeat(np.arange(len(fits)), [len(c.weights) for c in contrasts])
    noise = np.nan_to_num(pairwise_products(rows, list(map(_noise_root, fits))))[owner][:, owner]
    weights = _side_by_side(rows, influences)
    classical = weights.T @ weights * noise
    total = classical if options.cov_type == "nonrobust" else _sandwich(fits, influences, options)
    if any(fit.from_background for fit in fits):
        # The responses' backgrounds are taken to be correlated as their noise is.
        weights = np.hstack([contrast.from_background for contrast in contrasts])
        excess = np.sqrt(_excess(np.diagonal(total), np.diagonal(classical)))
        total = total + weights.T @ weights * noise * np.outer(excess, excess)
    return total


def _noise_root(fit: LinearFit) -> Floats:
    """Return the residuals (n, q), each scaled to a sum of squares of its noise variance."""
    if fit.known_noise is None:
        return fit.resid / np.sqrt(fit.noise_df)
    resid = np.where(fit.resid.any(axis=0), fit.resid, 1.0)
    return resid * np.sqrt(fit.known_noise) / np.linalg.norm(resid, axis=0)


def _sandwich(fits: list[LinearFit], influences: list[Floats], options: InferenceOptions) -> Floats:
    rows, each, terms = [fit.rows for fit in fits], [], []
    for fit, influence in zip(fits, influences, strict=True):
        seen = np.where(_rests_on_one_row(fit, influence), np.nan, influence)
        kinds = _clusterings(options.take(fit.rows))
        each.append([seen * _corrected_resid(fit, codes, options) for _, codes in kinds])
    for kind, (sign, codes) in enumerate(_clusterings(options.take(_all_rows(rows)))):
        scores = _side_by_side(rows, [own[kind] for own in each])
        sums = scores if codes is None else cluster_sums(scores, codes)
        terms.append(sign * sums.T @ sums)
        for lag, weight in _lag_weights(options):
            lagged = scores[lag:].T @ scores[:-lag]
            terms.append(weight * (lagged + lagged.T))
    return np.asarray(sum(terms))


def _corrected_resid(fit: LinearFit, codes: Ints | None, options: InferenceOptions) -> Floats:
    """Return residuals that carry the square root of the sandwich's correction."""
    n, kind, factor = len(fit.resid), options.cov_type, 1.0
    if kind == "CR2":
        # Bell and McCaffrey's (2002).
        return left_out_errors(fit.resid, hat := fit.hat, hat, codes, power=0.5)
    # Whitening has already made up for the leverages of a fit that is not least squares.
    if kind in ("HC2", "HC3") and fit.span is not None:
        leverage = fit.leverage
        free = np.where(leverage < _FULL_LEVERAGE, 1 - leverage, np.inf)
        return fit.resid / (free if kind == "HC3" else np.sqrt(free))[:, None]
    if codes is not None and options.use_correction:
        # Stata's.
        factor = (count := len(np.unique(codes))) / (count - 1) * (n - 1) / fit.noise_df
    elif kind in ("HC1", "HC2", "HC3") or (kind == "HAC" and options.use_correction):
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


def _clusterings(options: InferenceOptions) -> list[tuple[int, Ints | None]]:
    """Return the signs and codes of the one-way sandwiches that add up to the whole.

    Two kinds of clusters count their intersections twice (Cameron, Gelbach and Miller, 2011).
    """
    if len(options.groupings) < 2:
        return [(1, next(iter(options.groupings), None))]
    first, second = options.groupings
    return [(1, first), (1, second), (-1, first * (second.max() + 1) + second)]


def _all_rows(rows: Sequence[Ints | None]) -> Ints | None:
    """Return the rows that any of the fits has; None where no response has gaps."""
    known = [own for own in rows if own is not None]
    return np.unique(np.concatenate(known)) if known else None


def _side_by_side(rows: Sequence[Ints | None], parts: Sequence[Floats]) -> Floats:
    """Stack each fit's columns on `_all_rows`, with 0 in the rows that it lacks."""
    if (union := _all_rows(rows)) is None:
        return np.hstack(parts)
    spread = [np.zeros((len(union), part.shape[1])) for part in parts]
    for wide, own, part in zip(spread, rows, parts, strict=True):
        wide[np.isin(union, union if own is None else own)] = part
    return np.hstack(spread)


def pairwise_products(rows: Sequence[Ints | None], parts: Sequence[Floats]) -> Floats:
    """Return the columns' inner products, scaled up for the rows that a pair does not share.

    They are NaN where it shares none.
    """
    stacked = _side_by_side(rows, parts)
    if _all_rows(rows) is None:
        return stacked.T @ stacked
    has = _side_by_side(rows, [np.ones_like(part) for part in parts])
    own = np.sqrt((shared := has.T @ has).diagonal())
    return stacked.T @ stacked * np.outer(own, own) / np.where(shared > 0, shared, np.nan)
