"""Drawing values like the caller's own: new rows of covariates, and counts and classes."""

from dataclasses import replace

import numpy as np
import scipy

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.solvers.projection import VARIANCE_FLOOR, project_out
from nbsmodels.working.designs import even_responses, fixed_columns
from nbsmodels.working.newton import fit_plainly
from nbsmodels.working.sample import Sample, samples_of

# An effect changes the rows' information, and with it the size that gives its share.
_SIZINGS = 12


class RowMixer:
    """Adds up a real row, each group from another row, and each covariate from yet another.

    It is for covariates that outnumber their rows. Repeated rows would span too few dimensions, and
    keep chance correlations that new rows lack. So the correlations are shrunk as far as they are
    chance (Schäfer and Strimmer, 2005), separately within and between groups.
    """

    def __init__(self, design: Design, nuisance: Floats) -> None:
        x = project_out(nuisance, design.x.values)
        self.owner = np.zeros(x.shape[1], dtype=np.intp)  # a group of each covariate
        for k, columns in enumerate(design.x_groups.members):
            self.owner[columns] = k
        varies = np.square(x).mean(axis=0) > VARIANCE_FLOOR
        self.values = x * varies / design.z.root[:, None]  # (rows, P): what the adjusters leave
        unit = x[:, varies] / np.linalg.norm(x[:, varies], axis=0)
        inside = sum(_pairs(unit[:, self.owner[varies] == k]) for k in np.unique(self.owner))
        df = len(x) - nuisance.shape[1]
        # The shares of the correlations that are kept.
        self.between = _kept(_pairs(unit) - inside, df)
        self.within = max(_kept(np.asarray(inside), df), self.between)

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


class Baseline:
    """The fit of the intercept and adjusters: η (n, Q) less the offset, and dispersions (Q,)."""

    def __init__(self, design: Design) -> None:
        self.eta, self.dispersion = np.zeros(design.y.values.shape), np.zeros(len(design.y.labels))
        for responses, sample in samples_of(design):
            fit = fit_plainly(fixed_columns(design), sample)
            self.eta[:, responses] = fit.eta.T
            self.dispersion[responses] = fit.sample.dispersion[:, 0]

    def draw(
        self, drawn: Design, rows: Ints, responses: Ints, signal: Floats, noise: Floats
    ) -> Floats:
        """Return values (n, q) of one family for the caller's `rows`, which `drawn` holds.

        `signal` is in units of the residual's sd on the link's scale. The standard normal `noise`
        gives each value its quantile, and so its correlations: a Gaussian copula.
        """
        sample, laws = Sample.of(drawn, responses, self.dispersion), drawn.laws
        base = self.eta[np.ix_(rows, responses)].T
        trials = np.ones(signal.shape) if laws.trials is None else laws.trials[:, responses]
        sample = replace(sample, weights=trials.T * drawn.y.root**2 * drawn.mean_weight)
        size = np.zeros((len(responses), 1))
        for _ in range(_SIZINGS):
            variance = even_responses(drawn, sample, base + size * signal.T)[1]
            size = (size + np.sqrt(variance[:, None])) / 2
        mu = sample.mean(base + size * signal.T)
        return sample.family.quantile(
            scipy.special.ndtr(noise.T), mu, sample.dispersion, trials.T
        ).T
