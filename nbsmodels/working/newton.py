"""Fits without a lasso: maximum likelihood, ridge regression, or Firth's (1993) bias reduction."""

from dataclasses import dataclass, replace

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.solvers.projection import decompose
from nbsmodels.working.reweighting import Fitted, Step, reweight
from nbsmodels.working.sample import Sample
from nbsmodels.working.whitening import batches

_JITTER = 1e-14


@dataclass(frozen=True, eq=False)
class Newton:
    """Weighted least squares for many responses, each under its own weights."""

    columns: Floats  # (n, p)
    ridge: Floats | None = None  # (m, p) Each coefficient's prior precision.
    adjusts: bool = False  # A dispersion is to allow for the leverages.
    reduces_bias: bool = False  # The score is Firth's.

    def __call__(self, live: Ints, sample: Sample, eta: Floats) -> Step:
        """Solve the working model at `eta`."""
        x, each = np.asfortranarray(self.columns), np.arange(self.columns.shape[1])
        weights, scores = sample.slopes(eta, observed=not self.reduces_bias)
        coef, leverage = np.empty((len(live), len(each))), np.zeros(eta.shape)
        for some in batches(len(live), x.size):
            weighted = x.T * np.sqrt(weights[some, None])
            information = steadied(weighted @ weighted.transpose(0, 2, 1))
            if self.ridge is not None:
                information[:, each, each] += self.ridge[live[some]]
            if self.reduces_bias or (self.adjusts and sample.family.estimates_dispersion):
                solved = np.linalg.inv(information) @ weighted
                leverage[some] = np.einsum("mpi,mpi->mi", weighted, solved)
            targets = weights[some] * eta[some] + scores[some]
            if self.reduces_bias:
                targets += _firth_term(sample[some], eta[some], leverage[some])
            coef[some] = np.linalg.solve(information, (targets @ x)[:, :, None])[:, :, 0]
        return Step(coef, coef @ x.T, leverage)


def steadied(information: Floats) -> Floats:
    """Keep matrices (..., p, p) invertible where rows have lost their weight; in place."""
    diagonal = np.einsum("...ii->...i", information)
    diagonal += _JITTER * diagonal.sum(axis=-1, keepdims=True)
    return information


def _firth_term(sample: Sample, eta: Floats, leverage: Floats) -> Floats:
    return leverage * sample.family.information_slope(sample.mean(eta), sample.dispersion) / 2


def fit_plainly(columns: Floats, sample: Sample, reduce_bias: bool = False) -> Fitted:
    """Fit standardised `columns` (n, p); aliased ones share their coefficient.

    A separated response gets Firth's fit.
    """
    (m, n), flags = sample.y.shape, np.zeros((2, len(sample)), dtype=bool)
    coef, alphas = np.empty((m, columns.shape[1])), np.empty((m, 1))
    eta, leverage = np.empty((2, m, n))
    patterns: dict[bytes, list[int]] = {}
    for r, has in enumerate(sample.weights > 0):
        patterns.setdefault(has.tobytes(), []).append(r)
    for own in map(np.array, patterns.values()):
        root = decompose(columns[sample.weights[own[0]] > 0]).root
        for firth in (reduce_bias, True):
            fit = reweight(sample[own], Newton((root.T @ columns.T).T, reduces_bias=firth))
            coef[own], eta[own], leverage[own] = fit.coef @ root.T, fit.eta, fit.leverage
            alphas[own], flags[0, own] = fit.sample.dispersion, fit.converged
            own = own[fit.separated]
            flags[1, own] = True
            if not len(own):
                break
    return Fitted(replace(sample, dispersion=alphas), coef, eta, leverage, *flags)


def fitted_scores(fit: Fitted) -> Floats:
    """Return each row's part (m, n) in the equations that `fit_plainly` solved."""
    return fit.sample.scores(fit.eta) + _firth_term(fit.sample, fit.eta, fit.leverage)


def with_finite_fit(fit: Fitted) -> Sample:
    """Give separated responses values whose maximum likelihood fit is about Firth's."""
    sample, family = fit.sample, fit.sample.family
    mu, weights = sample.mean(fit.eta), np.where(sample.weights > 0, sample.weights, np.inf)
    per_score = family.variance(mu, sample.dispersion) / family.slope(mu) / weights
    values = np.clip(mu + per_score * fitted_scores(fit), 0, 1 if family.counts_trials else None)
    return replace(sample, y=np.where(fit.separated[:, None], values, sample.y))


def null_predictors(sample: Sample) -> Floats:
    """Return η (m, n) under the intercept and the offset alone, at the sample's dispersions."""
    if sample.family.has_free_scale:
        return np.repeat(sample.start()[:, None], sample.y.shape[1], axis=1)
    return reweight(sample.held(), Newton(np.ones((sample.y.shape[1], 1)))).eta
