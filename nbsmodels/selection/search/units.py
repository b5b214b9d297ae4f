"""Which rows change their sign together."""

import numpy as np

from nbsmodels.core.constants import MOST_UNITS
from nbsmodels.core.types import Ints
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.dependence import cluster_roles
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.solvers.leverage import cluster_rows


def sign_units(spans: GroupSpans, options: SelectOptions, basis: Eigenbasis) -> list[Ints] | None:
    """Return the rows of each unit, or None where each row is one."""
    n = spans.design.nobs
    if (clusters := cluster_roles(options.clusters)[0]) is not None:
        # Clusters are numbered by their rows' values, so that their names do not matter.
        codes, first = np.unique(clusters[_own_order(spans, basis)], return_index=True)
        numbers = np.argsort(np.argsort(first))[np.searchsorted(codes, clusters)]
        labels = _dealt(len(codes))[numbers]
    elif options.run_length is not None:
        labels = np.arange(n) // max(options.run_length, -(-n // MOST_UNITS))
    elif n > MOST_UNITS:
        labels = _dealt(n)[np.argsort(_own_order(spans, basis))]
    else:
        return None
    return cluster_rows(labels)


def _dealt(count: int) -> Ints:
    """Deal this many things into units, in one fixed shuffle."""
    return np.random.default_rng(0).permutation(count) % MOST_UNITS


def _own_order(spans: GroupSpans, basis: Eigenbasis) -> Ints:
    """Order the rows by their values, so that the order in which they came does not matter."""
    rng, design = np.random.default_rng(0), spans.design
    sides = (design.z.values, design.x.values, design.y.values)
    keys = [side @ rng.random(side.shape[1]) for side in sides]
    # The leading keys do not depend on the columns' order, signs, units or coding either.
    sizes = np.round(sum(np.square(r.values).sum(axis=1) for r in spans.responses), 8)
    if len(np.unique(sizes)) < len(sizes):
        each = (basis.coordinates_of(r.values) for r in spans.responses)
        along = (basis.eigenvalues[:, None] * inside for inside in each)
        keys.append(np.sum([np.square(basis.rows(part)).sum(axis=1) for part in along], axis=0))
    return np.lexsort([*np.round(keys, 8), sizes])
