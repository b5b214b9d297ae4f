"""One simulated study: rows of the caller's covariates, and responses with one planted block."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

import numpy as np
import scipy

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Columns, Design
from nbsmodels.design.design import FEWEST_ROWS
from nbsmodels.errors import DataError, OptionError, check_choice, is_number
from nbsmodels.power.draws import Baseline, RowMixer
from nbsmodels.results.state import locate
from nbsmodels.selection import SelectOptions
from nbsmodels.selection.search.dependence import cluster_correlation, cluster_roles
from nbsmodels.solvers.leverage import cluster_rows
from nbsmodels.solvers.projection import VARIANCE_FLOOR, decompose, project_out, residuals_with_gaps
from nbsmodels.working.designs import even_design, nuisance_of

Effect = Literal["dense", "sparse", "shared"]

# The ratio of effect to noise is sought within e to the power of plus or minus this.
_LOG_RANGE = 60.0


@dataclass(frozen=True, eq=False)
class PlantedBlock:
    """The block to plant, whatever its share and the number of rows."""

    design: Design  # the caller's own
    k: int  # the covariate group
    j: int  # the response group
    effect: Effect
    background_share: float
    # (m, q): the responses' principal components, largest first. Independent normal values times
    # these have the responses' correlations.
    loadings: Floats
    mixer: RowMixer | None  # for further rows, where the covariates are too many to repeat them
    baseline: Baseline
    clusters: Ints | None = None
    correlation: float = 0.0  # of the noise within a cluster

    @classmethod
    def of(
        cls,
        design: Design,
        group: Hashable,
        response_group: Hashable,
        effect: Effect,
        background_share: float,
    ) -> Self:
        """Find the block by its names, and learn its responses' correlations."""
        check_choice("effect", effect, get_args(Effect))
        if not (is_number(background_share) and 0 <= background_share < 1):
            raise OptionError(f"background_share={background_share!r} must be from 0 to below 1.")
        x_groups, y_groups = design.x_groups, design.y_groups
        k = locate(group, x_groups.names, "covariate group")
        j = 0
        if response_group is not None:
            j = locate(response_group, y_groups.names, "response group")
        nuisance = nuisance_of(design)
        if not _beyond_parts(design, nuisance, k).size:
            raise DataError(
                f"Nothing varies in the group {group!r} beside the adjusters, so it can explain "
                "nothing. Choose another group, or leave out the adjusters that determine it."
            )
        if not y_groups.sizes[j]:
            raise DataError(
                f"The responses of {y_groups.names[j]!r} are constant. If you have none yet, fill "
                "their columns with random numbers."
            )
        loadings = _loadings(even_design(design).y, y_groups.members[j], nuisance)
        is_wide = len(design.x.labels) + nuisance.shape[1] > design.nobs
        mixer = RowMixer(design, nuisance) if is_wide else None
        block = cls(design, k, j, effect, background_share, loadings, mixer, Baseline(design))
        if background_share and _adjusted(design, nuisance, block._others(design)).shape[1] < 2:
            raise OptionError(
                f"background_share= needs at least two covariates outside {group!r}; leave it out."
            )
        return block

    def in_clusters(self, options: SelectOptions) -> Self:
        """Return the block for studies of whole clusters, as alike within as the caller's."""
        if (clusters := cluster_roles(options.clusters)[0]) is None:
            return self
        design, own = self.design, self.design.y_groups.members[self.j]
        y, nuisance = even_design(design).y, nuisance_of(design)
        gaps = np.zeros((design.nobs, len(own)), bool) if y.gaps is None else y.gaps[:, own]
        seen = cluster_correlation(clusters, residuals_with_gaps(nuisance, y.values[:, own], gaps))
        seen /= 1 - gaps.mean()
        if design.linked[own[0]]:
            # Counts and classes show only a part of the correlation of the noise behind them.
            noise = np.random.default_rng(0).standard_normal((design.nobs, len(own)))
            values = self.baseline.draw(design, np.arange(design.nobs), own, 0 * noise, noise)
            values = _unit_columns(project_out(nuisance, values * design.y.root[:, None]))
            seen /= max(np.mean(np.einsum("ij,ij->j", values, _unit_columns(noise)) ** 2), seen)
        codes = np.unique(clusters, return_inverse=True)[1]
        return replace(self, clusters=codes, correlation=min(seen, 1.0))

    def rows(self, n: int, rng: np.random.Generator) -> tuple[Ints, Ints | None]:
        """Draw n of the caller's rows; and if they come in clusters, number those anew."""
        count = self.design.nobs
        if self.clusters is None:
            # All rows as often as they fit, and the rest without replacement.
            rest = np.sort(rng.permutation(count)[: n % count])
            return np.r_[np.tile(np.arange(count), n // count), rest], None
        members = cluster_rows(self.clusters)
        drawn = [members[c] for _ in range(0, n, count) for c in rng.permutation(len(members))]
        numbers = np.repeat(np.arange(len(drawn)), list(map(len, drawn)))
        return np.concatenate(drawn)[:n], numbers[:n]

    def study(
        self, rows: Ints, clusters: Ints | None, share: float, rng: np.random.Generator
    ) -> Design | None:
        """Simulate responses for `rows`; None if the group does not vary on them."""
        design, n = self.design, len(rows)
        drawn = design.take(rows)
        if n > design.nobs and self.mixer is not None:
            mixed = self.mixer.mixed(rows, rng)
            new = Columns.standardize(mixed, design.x.labels, drawn.weights)
            drawn = replace(drawn, x=new, x_groups=design.x_groups.without(new.constant))
        nuisance = nuisance_of(drawn)
        x = _beyond_parts(drawn, nuisance, self.k)
        if not x.size:
            return None
        noise, own = rng.standard_normal((n, len(design.y.labels))), design.y_groups.members[self.j]
        noise[:, own], signal = self._correlated(n, rng), np.zeros(noise.shape)
        if clusters is not None:
            shared = rng.standard_normal((clusters.max() + 1, noise.shape[1]))
            shared[:, own] = self._correlated(len(shared), rng)
            noise = (1 - self.correlation) ** 0.5 * noise + self.correlation**0.5 * shared[clusters]
        signal[:, own] = self._signal(drawn, nuisance, x, share, rng) / drawn.z.root[:, None]
        y = np.asfortranarray(signal + noise / drawn.z.root[:, None])
        for linked in (r for r in design.laws.by_family.values() if design.linked[r[0]]):
            parts = signal[:, linked], noise[:, linked]
            y[:, linked] = self.baseline.draw(drawn, rows, linked, *parts)
        y[:, design.y.constant] = 0.0
        if design.y.gaps is not None:
            y[design.y.gaps[rows]] = np.nan
        fewest = FEWEST_ROWS + len(design.z.labels)
        responses = Columns.standardize(y, design.y.labels, drawn.weights, fewest)
        return replace(drawn, y=responses, y_groups=design.y_groups.without(responses.constant))

    def _signal(
        self, drawn: Design, nuisance: Floats, x: Floats, share: float, rng: np.random.Generator
    ) -> Floats:
        """Return the block's effect (n, q) plus a background, for noise of variance 1."""
        df, part = drawn.nobs - nuisance.shape[1], self.background_share / (1 - share)
        effect = x @ self._coefficients(x.shape[1], rng)
        signal = _scale_for(share, np.square(effect).sum(axis=0) / df) * effect
        if part:
            others = _adjusted(drawn, nuisance, self._others(drawn))
            small = _uncorrelated(others, self._correlated(others.shape[1], rng), effect)
            variances = np.maximum(np.square(small).sum(axis=0) / df, VARIANCE_FLOOR)
            signal += np.sqrt(part / variances) * small
        return signal / np.sqrt(1 - part)

    def _coefficients(self, p: int, rng: np.random.Generator) -> Floats:
        if self.effect == "shared":
            return np.outer(rng.standard_normal(p), self.loadings[0])
        coefficients = self._correlated(p, rng)
        if self.effect == "sparse":
            coefficients[np.arange(p) != rng.integers(p)] = 0.0
        return coefficients

    def _correlated(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, len(self.loadings))) @ self.loadings

    def _others(self, design: Design) -> Ints:
        members = design.x_groups.members
        return np.setdiff1d(np.concatenate(members), members[self.k])


def _adjusted(design: Design, nuisance: Floats, columns: Ints) -> Floats:
    """Return what the adjusters leave of these covariates, less those that they determine."""
    x = project_out(nuisance, design.x.values[:, columns])
    return x[:, np.square(x).mean(axis=0) > VARIANCE_FLOOR]


def _beyond_parts(design: Design, nuisance: Floats, k: int) -> Floats:
    """Return group k's adjusted covariates; of an interaction, only what it adds to its parts."""
    own = design.x_groups.members[k]
    parts = _adjusted(design, nuisance, np.setdiff1d(design.parts_of(own), own))
    return _adjusted(design, np.hstack([nuisance, decompose(parts).basis]), own)


def _loadings(y: Columns, columns: Ints, nuisance: Floats) -> Floats:
    """Return a root (m, q) of the correlations of what the adjusters leave of the responses."""
    if y.gaps is None:
        resid = project_out(nuisance, y.values[:, columns])
        _, singular, axes = np.linalg.svd(_unit_columns(resid), full_matrices=False)
        return _unit_columns(singular[:, None] * axes)
    # Each pair is correlated on the rows that both have, since zeros in the gaps would dilute it.
    resid = residuals_with_gaps(nuisance, y.values[:, columns], y.gaps[:, columns])
    squares = np.square(resid).T @ ~y.gaps[:, columns]
    values, axes = np.linalg.eigh(resid.T @ resid / np.sqrt(squares * squares.T + 1e-300))
    return _unit_columns((axes * np.sqrt(np.maximum(values, 0))).T[::-1])


def _unit_columns(values: Floats) -> Floats:
    return values / np.maximum(np.linalg.norm(values, axis=0), 1e-300)


def _uncorrelated(x: Floats, coefficients: Floats, effect: Floats) -> Floats:
    """Return ``x @ coefficients`` after the least change that makes it orthogonal to `effect`.

    A share is a covariance with the response, so a correlated background would alter the block's.
    """
    along = _unit_columns(x.T @ effect)
    return x @ (coefficients - along * np.einsum("ij,ij->j", along, coefficients))


def _scale_for(share: float, variances: Floats) -> float:
    """Return the factor that gives effects of these variances, over a rest of 1, a mean share."""

    def excess(log_square: float) -> float:
        return float(np.mean(1 - 1 / (1 + np.exp(log_square) * variances))) - share

    if not share:
        return 0.0
    if excess(_LOG_RANGE) < 0:
        raise OptionError(
            f"share={share} is out of reach, since the effect leaves some responses untouched. "
            "Ask for a smaller share, or for effect='dense'."
        )
    return float(np.exp(scipy.optimize.brentq(excess, -_LOG_RANGE, _LOG_RANGE) / 2))
