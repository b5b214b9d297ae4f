"""What is wrong with the rows, for the top of the summary."""

import numpy as np

from nbsmodels.core.notes import Note, doubt
from nbsmodels.core.types import Floats
from nbsmodels.errors import name_some, warn
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.dependence import fixed_effects
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.solvers.projection import VARIANCE_FLOOR, adjust, project_out, span_of

# Independent rows exceed this on one side in about 1 of 1,000 samples.
_SERIAL_Z = 3.0
_SAMPLED_COLUMNS, _SPREAD_COLUMNS = 200, 50
_SPREAD_PVALUE, _MOST_ADJUSTERS = 1e-3, 0.2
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
        fact = "This rule goes by the score, which takes the rows as independent."
        return (doubt(fact, default),)
    cautions, nuisance = [], spans.nuisance
    if options.uneven_rows and design.lags is None and not by_pvalue:
        fact = "This rule goes by the score, which weights or gaps can inflate."
        cautions.append(doubt(fact, default))
    if (fixed := fixed_effects(options, design.nobs) * design.z.root[:, None]).size:
        nuisance = span_of(nuisance, fixed)
        if flat := _left_flat(spans, nuisance):
            cautions.append(_flat_words(options, flat))
            warn(cautions[-1])
    if not is_declared:
        sides = design.y.values, design.x.values
        samples = (side[:, :: max(side.shape[1] // _SAMPLED_COLUMNS, 1)] for side in sides)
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


def spread_warning(spans: GroupSpans) -> tuple[str, ...]:
    """Warn if the adjusters change the spread of covariates and responses alike.

    Projecting an adjuster out removes its effect on the mean only. Rows that are large on both
    sides then look like association under free permutation.
    """
    from scipy.special import fdtrc

    n_adjusters, design = spans.nuisance.shape[1] - 1, spans.design
    # Few rows for each adjuster, as in pairs, tie the residuals' sizes whatever their spread.
    if not 0 < n_adjusters <= _MOST_ADJUSTERS * design.nobs:
        return ()
    effects = []
    for side in (design.x, design.y):
        sizes = _log_row_sizes(spans, side.values)
        effects.append(spans.nuisance[:, 1:].T @ sizes)
        noise = np.square(project_out(spans.nuisance, sizes)).sum() / spans.df + 1e-12
        statistic = effects[-1] @ effects[-1] / n_adjusters / noise
        if fdtrc(n_adjusters, spans.df, statistic) > _SPREAD_PVALUE:
            return ()
    if effects[0] @ effects[1] <= 0:
        return ()
    note = doubt(
        "The adjusters change the spread of both covariates and responses, which makes block "
        "p-values too small.",
        "Pass the batch as strata= too, or use selector='calibrated'.",
    )
    warn(note)
    return (note,)


def _log_row_sizes(spans: GroupSpans, values: Floats) -> Floats:
    """Return each row's log mean square, over an even sample of the adjusted columns."""
    sample = adjust(spans.nuisance, values[:, :: max(values.shape[1] // _SPREAD_COLUMNS, 1)])
    sizes = np.square(sample) @ (1 / np.maximum(np.square(sample).sum(axis=0), 1e-12))
    free = 1 - np.square(spans.nuisance).sum(axis=1)
    known = free > 1e-8
    sizes = np.log(np.maximum(sizes, 1e-6 * sizes.mean() + 1e-300) / np.where(known, free, 1.0))
    return np.where(known, sizes, sizes[known].mean())
