"""Drawing values like the caller's own: new rows of covariates, and counts and classes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.solvers.projection import VARIANCE_FLOOR, project_out
from nbsmodels.working.designs import even_responses, fixed_columns
from nbsmodels.working.newton import fit_plainly
from nbsmodels.working.sample import Sample, samples_of

# An effect changes the rows' information, and with it the size that gives its share.
_SIZINGS = 12


class RowMixer(NamedTuple):
    """Adds up a real row, each group from another row, and each covariate from yet another.

    It is for covariates that outnumber their rows. Repeated rows would span too few dimensions, and
    keep chance correlations that new rows lack. So the correlations are shrunk as far as they are
    chance (Schäfer and Strimmer, 2005), separately within and between groups.
    """

    values: Floats  # (rows, P): what the adjusters leave of the covariates
    owner: Ints  # a group of each covariate
    within: float  # the shares of the correlations that are kept; `between` is the smaller
    between: float

    @classmethod
    def of(cls, design: Design, nuisance: Floats) -> "RowMixer":
        """Measure how far the design's correlations exceed chance."""
        x = project_out(nuisance, design.x.values)
        owner = np.zeros(x.shape[1], dtype=np.intp)
        for k, columns in enumerate(design.x_groups.members):
            owner[columns] = k
        varies = np.square(x).mean(axis=0) > VARIANCE_FLOOR
        unit = x[:, varies] / np.linalg.norm(x[:, varies], axis=0)
        inside = sum(_pairs(unit[:, owner[varies] == k]) for k in np.unique(owner))
        df = len(x) - nuisance.shape[1]
        between = _kept(_pairs(unit) - inside, df)
        within = max(_kept(np.asarray(inside), df), between)
        return cls(x * varies / design.z.root[:, None], owner, within, between)

    def mixed(self, rows: Ints, rng: np.random.Generator) -> Floats:
        """Return new covariates (n, P), which start from these `rows`."""
        (count, width), values = self.values.shape, self.values
        by_group = rng.integers(count, size=(len(rows), self.owner.max() + 1))[:, self.owner]
        by_column = rng.integers(count, size=(len(rows), width))
        return np.asfortranarray(
            np.sqrt(self.between) * values[rows]
            + np.sqrt(self.within - self.between) * np.take_along_axis(values, by_group, axis=0)
            + np.sqrt(1 - self.within) * np.take_along_axis(values, by_column, axis=0)
        )


def _pairs(unit: Floats) -> Floats:
    """Return the number of pairs of columns, and the sum of their squared correlations."""
    n, p = unit.shape
    gram = unit.T @ unit if p < n else unit @ unit.T
    return np.array([p * (p - 1), np.vdot(gram, gram) - p])


def _kept(pairs: Floats, df: int) -> float:
    """Return the share of the squared correlations that is more than the 1/df of chance."""
    return float(max(1 - pairs[0] / df / pairs[1], 0.0)) if pairs[0] and pairs[1] > 0 else 0.0


class Baseline(NamedTuple):
    """The fit of the intercept and adjusters: η (n, Q) less the offset, and dispersions (Q,)."""

    eta: Floats
    dispersion: Floats

    @classmethod
    def of(cls, design: Design) -> "Baseline":
        """Fit the caller's counts and classes."""
        eta, dispersion = np.zeros(design.y.values.shape), np.zeros(len(design.y.labels))
        for responses, sample in samples_of(design):
            fit = fit_plainly(fixed_columns(design), sample)
            eta[:, responses], dispersion[responses] = fit.eta.T, fit.sample.dispersion[:, 0]
        return cls(eta, dispersion)

    def draw(
        self, drawn: Design, rows: Ints, responses: Ints, signal: Floats, noise: Floats
    ) -> Floats:
        """Return values (n, q) of one family for the caller's `rows`, which `drawn` holds.

        `signal` is in units of the residual's sd on the link's scale. The standard normal `noise`
        gives each value its quantile, and so its correlations: a Gaussian copula.
        """
        from scipy.special import ndtr

        sample, laws = Sample.of(drawn, responses, self.dispersion), drawn.laws
        base = self.eta[np.ix_(rows, responses)].T
        trials = np.ones(signal.shape) if laws.trials is None else laws.trials[:, responses]
        sample = replace(sample, weights=trials.T * drawn.y.root**2 * drawn.mean_weight)
        size = np.zeros((len(responses), 1))
        for _ in range(_SIZINGS):
            variance = even_responses(drawn, sample, base + size * signal.T)[1]
            size = (size + np.sqrt(variance[:, None])) / 2
        mu = sample.mean(base + size * signal.T)
        return sample.family.quantile(ndtr(noise.T), mu, sample.dispersion, trials.T).T
