"""Whether a random intercept for the clusters would change the answer.

It would if a covariate's effect within the clusters differs from that between them. The test is
Hausman's (1978), with the clustered error of the two estimates' difference.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Bools, Ints
from nbsmodels.design import Design
from nbsmodels.design.random_terms import RandomTerm
from nbsmodels.estimation.cells import same_rows
from nbsmodels.inference.entries import two_sided
from nbsmodels.inference.linear import least_squares
from nbsmodels.inference.random_terms import linearised
from nbsmodels.mixed.random.fit import RandomFit, has_room
from nbsmodels.solvers.leverage import cluster_sums

_LEVEL, _MOST_RESPONSES, _MOST_COVARIATES = 0.01, 20, 50


class Change(NamedTuple):
    """A covariate's effect on a response: `pooled`, and beside the random intercept."""

    covariate: int
    response: int
    pooled: float
    mixed: float


def largest_change(design: Design, clusters: Ints, mask: Bools) -> Change | None:
    """Look among the first Gaussian responses, and all covariates or the selected ones."""
    term = RandomTerm.of_codes(clusters)
    if not (sets := same_rows(design.gaussian_part)) or term.n_levels == design.nobs:
        return None
    responses, design = sets[0][:_MOST_RESPONSES], replace(design, random=(term,))
    columns: Ints = np.flatnonzero(~design.x.constant)
    if len(columns) > _MOST_COVARIATES or not has_room(design, responses, columns, 0.5):
        selected = (design.x_groups.members[k] for k in np.flatnonzero(mask.any(axis=1)))
        columns = np.unique(np.concatenate([columns[:0], *selected]))[:_MOST_COVARIATES]
    if not (len(columns) and has_room(design, responses, columns, 0.5)):
        return None
    design, own = design.complete_for(responses), slice(-len(columns), None)
    fit = RandomFit.of(design, responses, columns)
    pooled, mixed = least_squares(design, columns, responses), linearised(fit)
    whitened = mixed.influence[:, :, own].swapaxes(0, 1)
    weights = pooled.influence[:, None, own] - fit.whitener.transposed(whitened)
    sums = cluster_sums(weights * pooled.resid[:, :, None], design.random[0].codes)
    gap = np.abs(pooled.estimate - mixed.estimate)[own].T
    # A change of less than a standard error would not matter, however sure it is.
    gap *= gap**2 > np.square(whitened).sum(axis=0) * mixed.noise[:, None]
    z = gap / np.maximum(np.linalg.norm(sums, axis=0), 1e-150)
    r, c = np.unravel_index(z.argmax(), z.shape)
    if two_sided(z[[r], c], np.array([len(sums) - 1.0]))[0] * z.size > _LEVEL:
        return None
    unit = design.y.scale[responses[r]] / design.x.scale[columns[c]]
    values = (float(one.estimate[own][c, r] * unit) for one in (pooled, mixed))
    return Change(int(columns[c]), int(responses[r]), *values)
