"""What a reader should know about the groups and rows of a selection."""

import numpy as np

from nbsmodels.core.notes import doubt
from nbsmodels.core.types import Bools, Floats
from nbsmodels.errors import name_some, warn
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.solvers.projection import adjust, project_out

_SAMPLED_COLUMNS, _SPREAD_PVALUE = 50, 1e-3
_MOST_ADJUSTERS = 0.2


def group_notes(spans: GroupSpans, selected: Bools, searched: bool) -> tuple[str, ...]:
    """Name the groups that were absorbed, identical, or tested through a subset."""
    design, notes = spans.design, []
    names = design.x_groups.names
    absorbed = [names[k] for k in np.flatnonzero((spans.ranks == 0) & (design.x_groups.sizes > 0))]
    absorbed += [
        name
        for name, size, response in zip(
            design.y_groups.names, design.y_groups.sizes, spans.responses, strict=True
        )
        if response.values.shape[1] < size
    ]
    if absorbed:
        notes.append(
            f"The adjusters fully determine columns of {name_some(absorbed)}, "
            "which therefore take no part in the selection."
        )
    twins = np.flatnonzero((spans.twin != np.arange(len(names))) & selected.any(axis=1))
    if len(twins):
        pairs = (f"{names[spans.twin[k]]}' = '{names[k]}" for k in twins)
        notes.append(
            "These groups span the same columns, so the data cannot tell them apart and they "
            f"share one verdict: {name_some(pairs)}."
        )
    if spans.wide.any():
        notes.append(
            f"Groups with about as many columns as rows, or more "
            f"({name_some(names[k] for k in np.flatnonzero(spans.wide))}), "
            f"{'get their score from' if searched else 'were tested on'} a subset of columns "
            "chosen on half of the rows and scored on the other half."
        )
    return tuple(notes)


def spread_warning(spans: GroupSpans) -> tuple[str, ...]:
    """Warn if the adjusters change the spread of covariates and responses alike.

    Projecting an adjuster out removes its effect on the mean only. Rows that are large on both
    sides then look like association under free permutation.
    """
    from scipy.special import fdtrc

    n_adjusters, design = spans.nuisance.shape[1] - 1, spans.design
    if not n_adjusters:
        return ()
    # Few rows for each adjuster, as in pairs, tie the residuals' sizes whatever their spread.
    if n_adjusters > _MOST_ADJUSTERS * design.nobs:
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
    sample = adjust(spans.nuisance, values[:, :: max(values.shape[1] // _SAMPLED_COLUMNS, 1)])
    sizes = np.square(sample) @ (1 / np.maximum(np.square(sample).sum(axis=0), 1e-12))
    free = 1 - np.square(spans.nuisance).sum(axis=1)
    known = free > 1e-8
    sizes = np.log(np.maximum(sizes, 1e-6 * sizes.mean() + 1e-300) / np.where(known, free, 1.0))
    return np.where(known, sizes, sizes[known].mean())
