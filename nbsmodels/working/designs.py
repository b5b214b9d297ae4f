"""A design's columns as the fits take them, and Gaussian designs that stand for a link's fit."""

from dataclasses import replace

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Columns, Design
from nbsmodels.solvers.projection import adjust, nuisance_basis, take_columns
from nbsmodels.working.newton import Newton
from nbsmodels.working.reweighting import ROUGH, reweight
from nbsmodels.working.sample import Sample, samples_of


def nuisance_of(design: Design) -> Floats:
    """Return an orthonormal basis (n, 1 + a) of the weighted intercept and adjusters."""
    return nuisance_basis(design.z.values, design.z.root)


def adjusted(design: Design, side: Columns, columns: Ints) -> Floats:
    """Return some of the design's covariates or responses (n, p), less its adjusters."""
    return adjust(nuisance_of(design), take_columns(side.values, columns))


def fixed_columns(design: Design) -> Floats:
    """Return the intercept and the standardised adjusters (n, 1 + A), without the weights."""
    return np.column_stack([np.ones(design.nobs), design.z.unweighted()])


def covariates(design: Design, columns: Ints) -> Floats:
    """Return some standardised covariates (n, p), without the weights."""
    return design.x.values[:, columns] / design.x.root[:, None]


def plain_terms(design: Design, columns: Ints) -> Floats:
    """Return the `fixed_columns` beside the `covariates`."""
    return np.hstack([fixed_columns(design), covariates(design, columns)])


def even_responses(design: Design, sample: Sample, eta: Floats) -> tuple[Floats, Floats]:
    """Return η + score/w (m, n), where w is each response's mean working weight; and 1/w (m,).

    The rows keep the design's own weights, so all responses can share one basis. The scores, and
    so the effects, are the link's. Only their variances are those of the average row, 1/w.
    """
    prior = design.y.root**2 * design.mean_weight
    noise = (sample.weights > 0) @ prior / sample.information(eta).sum(axis=1)
    return eta + sample.scores(eta) / prior * noise[:, None], noise


def even_design(
    design: Design, eta: Floats | None = None, dispersion: Floats | None = None
) -> Design:
    """Return the design of `even_responses` at `eta` (n, Q); by default at the adjusters' fit."""
    if not design.linked.any():
        return design
    values = np.asfortranarray(design.y.raw())
    for responses, sample in samples_of(design, dispersion):
        if eta is None:
            fit = reweight(sample, Newton(fixed_columns(design), adjusts=True), tolerance=ROUGH)
            even: Floats = even_responses(design, fit.sample, fit.eta)[0] - fit.eta
        else:
            even = even_responses(design, sample, eta[:, responses].T)[0]
        values[:, responses] = np.where(sample.weights > 0, even, np.nan).T
    y = Columns.standardize(values, design.y.labels, design.weights)
    return replace(design, y=y, y_groups=design.y_groups.without(y.constant), outcomes=None)


def own_design(design: Design, working: Floats, weights: Floats) -> Design:
    """Return the design under other `weights`, in which every response is `working`."""
    one = Columns.standardize(np.array(working[:, None], order="F"), design.y.labels[:1], weights)
    count, rows = len(design.y.labels), np.arange(design.nobs)
    facts = one.mean.repeat(count), one.scale.repeat(count), one.constant.repeat(count)
    y = Columns(np.broadcast_to(one.values, (len(rows), count)), design.y.labels, *facts, weights)
    x, z = design.x.take(rows, weights), design.z.take(rows, weights)
    return replace(design, y=y, x=x, z=z, outcomes=None)
