"""A covariate group's F test in a fit with random terms, and those of several responses joined."""

from typing import NamedTuple

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.random.fit import RandomFit, joint_df
from nbsmodels.solvers.leverage import cluster_sums
from nbsmodels.solvers.projection import decompose, project_out

_SMALLEST = 1e-300


class TermTest(NamedTuple):
    """Tests of `rank` coefficients, for each of q responses."""

    rank: int
    statistic: Floats
    df: Floats
    pvalue: Floats
    cautious: Floats  # The p-values on no more degrees of freedom than the levels can give
    errors: Floats  # Columns (·, q) whose products are the correlations of the responses' estimates


def term_test(fit: RandomFit, null: Ints, full: Ints) -> TermTest | None:
    """Test what the columns `full` add to `null`; both are among the fit's. None if nothing."""
    from scipy.special import chdtrc, fdtrc

    terms, first = (fit.span.axes * fit.span.singular).T, 1 + len(fit.design.z.labels)
    terms = terms * np.sqrt(len(terms) / fit.design.nobs)
    places = (np.r_[:first, first + fit.columns.searchsorted(c)] for c in (null, full))
    smaller, larger = (terms[:, own] for own in places)
    along = decompose(project_out(decompose(smaller).basis, larger)).basis
    if not (m := along.shape[1]):
        return None
    weights = np.linalg.solve(fit.precision, np.broadcast_to(along, (len(fit.noise), *along.shape)))
    directions, lengths, turn = np.linalg.svd(weights, full_matrices=False)
    estimates = np.einsum("qij,qj->qi", turn, fit.coordinates @ along) / lengths
    statistic = np.square(estimates).mean(axis=1) / np.where(fit.noise > 1e-24, fit.noise, np.nan)
    influence = (fit.hat @ directions).swapaxes(0, 1)
    df = joint_df(fit.degrees_of_freedom(influence))
    pvalue, cautious = (
        np.where(np.isinf(own), chdtrc(m, m * statistic), fdtrc(m, np.minimum(own, 1e9), statistic))
        for own in (df, np.minimum(df, _levels_df(fit, fit.span.basis @ along)))
    )
    return TermTest(m, statistic, df, pvalue, cautious, _errors(fit, influence))


def _levels_df(fit: RandomFit, directions: Floats) -> float:
    """Return the df of these `directions` (n, m) if the random effects were large.

    Where a variance comes out near 0 by chance, Satterthwaite's rule counts rows and not levels.
    That makes the smallest p-values too small, and those decide among many blocks or responses.
    """
    least, covariance = np.inf, fit.whitener.covariance
    for term, unit in zip(covariance.terms, covariance.units, strict=True):
        if term.matrix is None:
            columns = (term.values @ unit * fit.design.y.root[:, None]).T[:, :, None]
            share = sum(_explained(z, term.codes, directions) for z in columns)
            used = np.mean([_explained(z, term.codes, fit.span.basis) for z in columns])
            df = max(term.n_levels - float(used), 1)
            least = min(least, df / np.clip(share / directions.shape[1], 1e-6, 1) ** 2)
    return least


def _explained(z: Floats, codes: Ints, basis: Floats) -> float:
    """Return how many of the levels' effects along z (n, 1) an orthonormal `basis` explains."""
    lengths = np.maximum(cluster_sums(z**2, codes), _SMALLEST)
    return float((cluster_sums(z * basis, codes) ** 2 / lengths).sum())


def _errors(fit: RandomFit, influence: Floats) -> Floats:
    """Stack the predicted effects and the noise, each with its share of the estimates' variance."""
    covariance, theta = fit.whitener.covariance, fit.whitener.theta
    both = np.concatenate([fit.solved, fit.whitener.transposed(influence)], axis=2)
    parts = [both.swapaxes(0, 1)]
    for sums, factor in zip(covariance.scores(both), covariance.factors(theta), strict=True):
        parts += list(np.einsum("qij,qgic->jqgc", factor, sums))
    errors = []
    for part in parts:
        share, seen = np.square(part[..., 1:]).sum(axis=1).mean(axis=1), part[..., 0]
        errors.append(seen.T * np.sqrt(share / np.maximum(np.square(seen).sum(axis=1), _SMALLEST)))
    return np.vstack(errors)


def joined_pvalue(sets: list[TermTest]) -> float:
    """Test that a group moves none of the responses, which come in `sets` with the same rows.

    Each p-value becomes a χ² value. Their sum is referred to a χ² law with the same three moments,
    given the estimates' correlations (Brown, 1975). Simes' rule finds an effect on one response,
    and the two share the level.
    """
    from scipy.special import chdtrc, chdtri

    pvalues = np.concatenate([test.cautious for test in sets])
    if len(pvalues := np.maximum(pvalues[np.isfinite(pvalues)], _SMALLEST)) < 2:
        return float(pvalues[0]) if len(pvalues) else np.nan
    sums = []
    for test in (test for test in sets if np.isfinite(test.cautious).any()):
        known, m = np.isfinite(test.cautious), test.rank
        total, q = chdtri(m, np.maximum(test.cautious[known], _SMALLEST)).sum(), known.sum()
        squares, cubes = _traces(test.errors[:, known], float(np.median(test.df[known])))
        df = m * squares**3 / cubes**2
        sums.append(q / max(chdtrc(df, max((total - m * q) * squares / cubes + df, 0)), _SMALLEST))
    simes = np.min(np.sort(pvalues) * len(pvalues) / np.arange(1, len(pvalues) + 1))
    weight = constants.ONE_RESPONSE_WEIGHT
    return float(min(len(pvalues) / sum(sums) / (1 - weight), simes / weight, 1.0))


def _traces(errors: Floats, df: float) -> tuple[float, float]:
    """Return tr R² and tr R³, with the correlations shrunk by half of what chance adds on `df`.

    Taking all of it would often leave correlated responses none, and make the law too narrow.
    """
    n, q = errors.shape
    errors = errors / np.maximum(np.linalg.norm(errors, axis=0), 1e-150)
    gram = errors.T @ errors if q < n else errors @ errors.T
    squares, cubes = np.vdot(gram, gram), np.vdot(gram @ gram, gram)
    second, third = max(squares - q, 1e-12), cubes - 3 * squares + 2 * q
    chance = 0.5 / np.clip(df, 1.5, n)
    kept = np.sqrt(np.clip((1 - q * (q - 1) * chance / second) / (1 - chance), 0, 1))
    return q + kept**2 * second, q + 3 * kept**2 * second + kept**3 * third
