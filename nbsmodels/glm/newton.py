"""One response's unpenalised fit: maximum likelihood, or Firth's (1993) bias-reduced one."""

from dataclasses import dataclass

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.glm.sample import Sample
from nbsmodels.runtime import stop_if_cancelled

_MOST_STEPS, _MOST_HALVINGS = 2000, 30
# In the linear predictor: a step that is as good as none, and the longest that is taken.
_SETTLED, _LONGEST_STEP = 1e-9, 4.0
# Firth's steps shrink slowly, and end when they are this many standard errors long.
_NEAR = 1e-6
# A fit is separated if a step of this length gains less than this in mean deviance.
_RUNNING_OFF, _NO_GAIN = 0.1, 1e-9


@dataclass(frozen=True, eq=False)
class PlainFit:
    """The fit of one response.

    Attributes
    ----------
    sample : Sample
        With the fitted dispersion.
    coef : ndarray of shape (p,)
    eta, score : ndarray of shape (1, n)
        The linear predictors less the offset, and each row's part in the estimating equations.
    converged, separated : bool
        A separated response has no maximum of the likelihood, and got Firth's fit.
    """

    sample: Sample
    coef: Floats
    eta: Floats
    score: Floats
    converged: bool
    separated: bool = False

    @property
    def finite_responses(self) -> Floats:
        """Values (1, n) whose maximum likelihood fit is about this one, and so is finite."""
        sample = self.sample
        if not self.separated:
            return sample.y
        mu = sample.mean(self.eta)
        per_score = sample.family.variance(mu, sample.dispersion) / sample.family.slope(mu)
        values = mu + per_score * self.score / np.where(sample.weights > 0, sample.weights, np.inf)
        return np.clip(values, 0, 1 if sample.family.counts_trials else None)


def fit_plainly(columns: Floats, sample: Sample, reduce_bias: bool) -> PlainFit:
    """Fit `columns` (n, p), of which the first is 1. Aliased ones share their coefficient."""
    has = sample.weights[0] > 0
    _, lengths, axes = np.linalg.svd(columns[has], full_matrices=False)
    kept = lengths > 1e-7 * np.sqrt(has.sum())
    root = axes[kept].T / lengths[kept]
    basis = columns @ root
    start = basis[has].sum(axis=0) * sample.start()
    fit = None if reduce_bias else _iterate(basis, sample, start, False)
    separated = fit is None and not reduce_bias
    fit = fit or _iterate(basis, sample, start, True)
    assert fit is not None
    return PlainFit(fit.sample, root @ fit.coef, fit.eta, fit.score, fit.converged, separated)


def _iterate(basis: Floats, sample: Sample, coef: Floats, firth: bool) -> PlainFit | None:
    """Solve the estimating equations by Newton's steps; None if the estimate runs off."""
    family, eta, has = sample.family, (basis @ coef)[None], sample.weights[0] > 0
    size = np.ptp(sample.y) + np.ptp(sample.offset) if family.has_free_scale else 1.0
    leverage, damping, last = None, 1.0, np.zeros(len(coef))
    for count in range(_MOST_STEPS):
        stop_if_cancelled()
        if family.has_dispersion and count > 1:
            sample = sample.with_dispersion_at(eta, leverage)
        mu, alpha = sample.mean(eta), sample.dispersion
        score = sample.weights * family.score(sample.y, mu, alpha)
        weights = (sample.weights * family.information(mu if firth else sample.y, mu, alpha))[0]
        information = basis.T * weights @ basis
        inverse = np.linalg.inv(information + 1e-15 * information.trace() * np.eye(len(coef)))
        if firth:
            leverage = (weights * np.einsum("ij,ij->i", basis @ inverse, basis))[None]
            score = score + leverage * family.information_slope(mu, alpha) / 2
        step = inverse @ (score[0] @ basis)
        length = np.abs(basis[has] @ step).max() / size
        is_near = firth and not family.has_free_scale and step @ information @ step < _NEAR**2
        if (length < _SETTLED or is_near) and count > 1:
            return PlainFit(sample, coef, eta, score, True)
        step *= min(1.0, _LONGEST_STEP / max(length, _SETTLED))
        if firth:
            # The steps ignore the penalty's curvature, so one that turns back halves the next.
            damping = damping / 2 if step @ last < 0 else min(1.2 * damping, 1.0)
            last, step = step, damping * step
        else:
            step, gain = _downhill(basis, sample, eta, step)
            if gain < _NO_GAIN and length > _RUNNING_OFF and not family.has_free_scale:
                return None
        coef = coef + step
        eta = (basis @ coef)[None]
    return PlainFit(sample, coef, eta, score, False)


def _downhill(basis: Floats, sample: Sample, eta: Floats, step: Floats) -> tuple[Floats, float]:
    """Halve `step` until the mean deviance does not rise; return it with the gain."""
    mass, before = sample.weights.sum(), sample.deviances(eta).sum()
    for _ in range(_MOST_HALVINGS):
        gain = float((before - sample.deviances(eta + basis @ step).sum()) / mass)
        if gain > -_NO_GAIN * (1 + before / mass):
            break
        step = step / 2
    return step, gain
