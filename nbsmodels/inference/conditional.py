"""How narrowly each block passed its test, and what that implies for the estimates inside it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from nbsmodels.core import fit_constants
from nbsmodels.core.types import Bools, Ints
from nbsmodels.design import Design
from nbsmodels.inference.entries import Entries
from nbsmodels.inference.truncated import likeliest_mean
from nbsmodels.selection import Selection
from nbsmodels.selection.testing.multiplicity import adjust_pvalues, cutoff

SMALLEST_PVALUE = 1e-300


def passing_level(selection: Selection) -> float:
    """Return the largest p-value with which a selected block would still have been selected."""
    pvalues, options = selection.verdicts.pvalue, selection.options
    passed = int((adjust_pvalues(pvalues, options.error_control) <= options.alpha).sum())
    level = cutoff(passed, int(np.isfinite(pvalues).sum()), options.alpha, options.error_control)
    # Groups of one span counted once in the selection, so it may have been more lenient.
    return max(level, pvalues[selection.mask].max(initial=0.0))


def borderline_blocks(selection: Selection) -> Bools:
    """Flag the selected blocks (K, J) that other rows might well not have selected."""
    bar = passing_level(selection) / fit_constants.BORDERLINE_FACTOR
    return selection.mask & (selection.verdicts.pvalue > bar)


def slack(selection: Selection, level: float, k: int, j: int, largest: float) -> float:
    """Return how far block (k, j)'s χ² could have fallen, and the block still been selected.

    The block's test is read as a χ² test of all its entries with the same p-value. Far tails are
    too cautious, so that χ² counts as at least the `largest` of its parts.
    """
    df = max(selection.ranks[k] * selection.y_groups.sizes[j], 1)
    pvalue = max(selection.verdicts.pvalue[k, j], SMALLEST_PVALUE)
    seen, needed = scipy.special.chdtri(df, [pvalue, level])
    return float(max(seen, largest) * (1 - needed / seen))


def block_entries(entries: Entries, design: Design, mask: Bools) -> Iterator[tuple[int, int, Ints]]:
    """Yield each selected block (k, j), with the positions of its entries that have an error."""
    known = np.flatnonzero(np.isfinite(entries.std_err))
    column, first = entries.term - 1 - len(design.z.labels), entries.response[known]
    by_response = np.split(known, first.searchsorted(np.arange(1, len(design.y.labels))))
    for j in np.flatnonzero(mask.any(axis=0)).tolist():
        ours = np.concatenate([known[:0], *(by_response[r] for r in design.y_groups.members[j])])
        for k in np.flatnonzero(mask[:, j]).tolist():
            inside = np.isin(column[ours], design.x_groups.members[k])
            yield k, j, ours[inside & np.isin(entries.block[ours], (-1, k))]


def given_selection(entries: Entries, design: Design, selection: Selection) -> Entries:
    """Allow for each entry's block having passed its test.

    The block's χ² is the entry's z² plus an independent rest. Given that rest, z² had to exceed
    its own value less the block's `slack`.
    """
    z, level = entries.statistic, passing_level(selection)
    bar = np.full(len(z), np.inf)
    for k, j, places in block_entries(entries, design, selection.mask):
        squares = np.square(z[places])
        needed = squares - slack(selection, level, k, j, squares.max(initial=0.0))
        # An entry of overlapping blocks is reported if any of them passes.
        bar[places] = np.minimum(bar[places], np.sqrt(np.maximum(needed, 0)))
    bar[np.isinf(bar)] = 0.0
    inflation, barred = np.zeros(len(z)), bar > 0
    inflation[barred] = z[barred] - likeliest_mean(z[barred], bar[barred])
    estimate = entries.estimate - inflation * entries.std_err
    return replace(entries, estimate=estimate, bar=bar, inflation=inflation)
