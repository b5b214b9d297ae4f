"""Negative binomial dispersions that follow the responses' means, as edgeR's trended ones do.

A few rows say little about one response's α. What the trend misses is left to a quasi-likelihood
factor for each response, which inference moderates.
"""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.design import Design
from nbsmodels.estimation.cells import Cell, in_batches
from nbsmodels.solvers.projection import decompose
from nbsmodels.working.designs import plain_terms
from nbsmodels.working.newton import Newton
from nbsmodels.working.reweighting import ROUGH, reweight
from nbsmodels.working.sample import Sample

# The trend joins the means of at most this many bins, each of at least this many responses.
_MOST_BINS, _BIN_SIZE = 20, 50


def dispersion_trend(design: Design, cells: list[Cell]) -> Floats:
    """Return each response's α (Q,), from what Poisson fits of its cell leave."""
    families, means = design.laws.families, np.maximum(design.y.mean, 1e-300)
    alphas = np.array([family.fixed_dispersion or 0.0 for family in families])
    own = np.full(len(alphas), np.nan)
    for cell in (c for c in cells if families[c.responses[0]].estimates_dispersion):
        span = decompose(plain_terms(design, cell.columns))
        if span.rank == design.nobs:
            span = decompose(plain_terms(design, cell.columns[:0]))
        for part in in_batches(design, cell):
            sample = Sample.of(design, part.responses, 0 * alphas).held()
            eta = reweight(sample, Newton(span.basis * design.nobs**0.5), tolerance=ROUGH).eta
            df = np.maximum(np.count_nonzero(sample.weights, axis=1) - span.rank, 1)
            # Pearson's χ² over its df has about the mean 1 + αμ.
            excess = np.square(sample.residuals(eta, "pearson")).sum(axis=1) / df
            own[part.responses] = (excess / sample.typical_weight - 1) / means[part.responses]
    if len(known := np.flatnonzero(np.isfinite(own))):
        count = int(np.clip(len(known) // _BIN_SIZE, 1, _MOST_BINS))
        bins = np.array_split(known[np.argsort(means[known], kind="stable")], count)
        # A rare count's excess is mostly Poisson's noise.
        weights = np.square(means / (1 + means))
        centres, values = (
            [np.average(v[b], weights=weights[b]) for b in bins] for v in (np.log(means), own)
        )
        alphas[known] = np.maximum(np.interp(np.log(means[known]), centres, values), 0)
    return alphas
