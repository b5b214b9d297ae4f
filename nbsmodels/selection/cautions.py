"""What is wrong with the rows, for the top of the summary."""

import numpy as np

from nbsmodels.core.notes import Note, doubt
from nbsmodels.core.types import Floats
from nbsmodels.errors import name_some, warn
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.dependence import fixed_effects
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.solvers.projection import VARIANCE_FLOOR, adjust, decompose, project_out

# Independent rows exceed this on one side in about 1 of 1,000 samples.
_SERIAL_Z = 3.0
_SAMPLED_COLUMNS = 200
_NEIGHBOURS = doubt(
    "Neighbouring rows resemble each other, which gives false blocks unless they are just sorted.",
    "For subjects or batches pass cluster=; for a time series, block_length=.",
)


def row_cautions(spans: GroupSpans, options: SelectOptions, by_pvalue: bool) -> tuple[str, ...]:
    """Say if the rows seem dependent, or if allowing for their structure leaves a group nothing."""
    design = spans.design
    default = "The default selector allows for that."
    is_declared = options.has_dependent_rows or options.random_terms
    if is_declared and not by_pvalue:
        return (
            doubt("This rule goes by the score, which takes the rows as independent.", default),
        )
    cautions, nuisance = [], spans.nuisance
    if options.uneven_rows and design.lags is None and not by_pvalue:
        fact = "This rule goes by the score, which weights or gaps can inflate."
        cautions.append(doubt(fact, default))
    if (fixed := fixed_effects(options, design.nobs) * design.z.root[:, None]).size:
        nuisance = decompose(np.hstack([nuisance, fixed]) * np.sqrt(design.nobs)).basis
        if flat := _left_flat(spans, nuisance):
            cautions.append(_flat_words(options, flat))
            warn(cautions[-1])
    if not is_declared:
        samples = (
            side.values[:, :: max(len(side.labels) // _SAMPLED_COLUMNS, 1)]
            for side in (design.y, design.x)
        )
        remove = project_out if fixed.size else adjust
        if all(_neighbour_z(remove(nuisance, sample)) > _SERIAL_Z for sample in samples):
            cautions.append(_NEIGHBOURS)
    return tuple(cautions)


def _left_flat(spans: GroupSpans, nuisance: Floats) -> str:
    groups = spans.design.x_groups
    return name_some(
        groups.names[k]
        for k in np.flatnonzero(spans.ranks).tolist()
        if np.square(project_out(nuisance, spans.columns(k))).mean(axis=0).max() <= VARIANCE_FLOOR
    )


def _flat_words(options: SelectOptions, flat: str) -> Note:
    if options.strata is not None:
        cause, remedy = "within the strata", "For covariates of whole subjects, use cluster=."
    else:
        cause, remedy = "around a smooth trend", "Give a trend as an adjuster, after '|'."
    return Note(f"Nothing varies {cause} in {flat}, so no effect of it can be found.", remedy)


def _neighbour_z(values: Floats) -> float:
    """Return the summed products of neighbouring rows, in sds under sign flips."""
    products = np.einsum("ij,ij->i", values[1:], values[:-1])
    return float(products.sum() / max(np.linalg.norm(products), 1e-300))
