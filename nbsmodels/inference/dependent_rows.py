"""Which rows belong together, for the shares and the held-out R²."""

from dataclasses import replace

import numpy as np

from nbsmodels.core.types import Ints
from nbsmodels.design import Design
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.dependence import independent_units


def declared_rows(select: SelectOptions, infer: InferenceOptions) -> SelectOptions:
    """Return the selection's options, with any dependence that only inference was told of."""
    if infer.mode == "split":
        # The selection's labels are those of the other rows.
        select = replace(select, strata=None, clusters=None)
    if select.has_dependent_rows:
        return select
    if infer.clusters is not None:
        return replace(select, clusters=infer.clusters.reshape(len(infer.clusters), -1))
    return replace(select, maxlags=infer.maxlags) if infer.cov_type == "HAC" else select


def units_of_fit(
    select: SelectOptions, infer: InferenceOptions, design: Design, inference_rows: Ints | None
) -> Ints | None:
    """Return `independent_units` for all n rows, though a split fit keeps each part's own."""
    units, n = independent_units(declared_rows(select, infer), design), design.nobs
    if inference_rows is None or infer.clusters is None or units is None:
        return units
    whole = np.empty(n, dtype=np.intp)
    whole[inference_rows] = units
    selecting = np.delete(np.arange(n), inference_rows)
    others = independent_units(select, design.take(selecting))
    whole[selecting] = units.max() + 1 + (selecting if others is None else others)
    return whole
