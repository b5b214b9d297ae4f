"""Simulated counts and classes, around the caller's own means and dispersions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.working.designs import even_responses, fixed_columns
from nbsmodels.working.newton import fit_plainly
from nbsmodels.working.sample import Sample, samples_of

# An effect changes the rows' information, and with it the size that gives its share.
_SIZINGS = 12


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
