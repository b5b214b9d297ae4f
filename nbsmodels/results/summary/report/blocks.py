"""The report's table of every selected block, and the plots of their evidence."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Ints
from nbsmodels.display.markup import figure, listed, name, paragraph, plain, table
from nbsmodels.display.numbers import level_text, qvalue_text
from nbsmodels.inference.conditional import borderline_blocks
from nbsmodels.results.block_tables import block_shares, directions
from nbsmodels.results.plots import maps
from nbsmodels.results.plots.scores import draw_scores
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.report.shares import percent, percent_range
from nbsmodels.results.summary.wording import verb_for
from nbsmodels.selection.listing import NEAR_MISSES

# A plot has the selected groups and some more to compare them with, within these limits.
_FEWEST_GROUPS, _UNSELECTED_GROUPS, _MOST_GROUPS = 20, 5, 60
_WORDS = "Covariate group", "Response group", "Evidence", "Direction", "Remarks"


def blocks_section(state: FitState, alpha: float, stability: pd.DataFrame | None) -> list[str]:
    """Return the table of blocks, and the plots that apply to the selector."""
    parts = _selected(state, alpha) if state.mask.any() else _closest(state)
    mask = state.mask
    most = max(mask.any(axis=0).sum(), mask.any(axis=1).sum()) + _UNSELECTED_GROUPS
    n_groups = int(np.clip(most, _FEWEST_GROUPS, _MOST_GROUPS))
    if not state.selector.fixed and mask.size > 1:
        draw = partial(draw_scores, state.selection, None, n_groups)
        guide = "Each mark is a block, in the row of its covariate group."
        if state.selector.by_pvalue or state.selection.threshold is not None:
            guide += " A block is selected if it lies to the right of the dashed line."
        parts.append(figure("Evidence for each block", guide, draw))
    # A map of one row or column would only repeat the plot above.
    if not state.selector.fixed and min(mask.shape) > 1:
        darker = "stronger evidence" if state.selector.by_pvalue else "a stronger association"
        guide = f"Each cell is a block. A darker one has {darker}."
        guide += " A dot marks a selected one." * bool(mask.any())
        parts.append(figure("Block map", guide, partial(maps.draw_blocks, state, None, n_groups)))
    if stability is not None:
        guide = (
            "The selection was repeated on random parts of the rows. A dark block was selected in "
            "most of them; a pale one with a dot depends on the rows at hand. Fewer rows find "
            "less, so real but weak blocks are pale too."
        )
        draw = partial(maps.plot_stability, stability, state.selection.selected)
        parts.append(figure("Stability", guide, partial(draw, max_groups=n_groups)))
    return parts


def _columns(state: FitState, k: Ints, j: Ints) -> dict[str, list[str]]:
    """Name the blocks at (k, j), and give the number that the selector went by."""
    selection = state.selection
    columns = {
        "Covariate group": [name(selection.x_groups.names[group]) for group in k],
        "Response group": [name(selection.y_groups.names[group]) for group in j],
    }
    if state.selector.by_pvalue:
        level = selection.options.alpha
        columns["q-value"] = [plain(qvalue_text(q, level)) for q in selection.qvalue[k, j]]
    elif state.selector.needs_score:
        columns["Score"] = [f"{score:z.3f}" for score in selection.marginal.score[k, j]]
    return columns


def _selected(state: FitState, alpha: float) -> list[str]:
    selection, (k, j) = state.selection, state.selected_blocks
    columns, sentences = _columns(state, k, j), [f"The table has every {verb_for(state)} block."]
    if state.selector.by_pvalue:
        is_moderate = borderline_blocks(selection)[k, j]
        columns["Evidence"] = np.where(is_moderate, "moderate", "strong").tolist()
        sentences.append("The smaller the q-value, the stronger the evidence.")
    if shares := block_shares(state, alpha, k, j):
        share, low, high = shares.values()
        columns["Share"] = list(map(percent, share))
        columns[f"{level_text(1 - alpha)} interval"] = list(map(percent_range, low, high))
        if (low < 0.01).any() and not state.selector.fixed:
            sentences.append(
                "Where an interval starts at 0%, the association may be too small to matter."
            )
        if (low < 0).any():
            sentences.append("A share below 0 means that a group offsets one that resembles it.")
    if any(found := directions(state, k, j)):
        columns["Direction"] = found
    remarks = [_remarks(state, block) for block in selection.blocks_at(k, j).itertuples()]
    if any(remarks):
        columns["Remarks"] = remarks
    return [paragraph(*sentences), table(columns, _WORDS)]


def _remarks(state: FitState, block: Any) -> str:
    selection, remarks = state.selection, []
    if block.stands_out and selection.has_background and selection.options.against == "zero":
        remarks.append("stands out")
    if others := [name(other) for other in block.alternatives]:
        remarks.append(f"could instead be {listed(others, len(others), 'or')}")
    if block.carried_by:
        remarks.append(f"clear only for {name(block.carried_by)}")
    return "; ".join(remarks)


def _closest(state: FitState) -> list[str]:
    """Show how far the best blocks are from being selected."""
    selection, (k, j) = state.selection, state.selection.ranking()
    tested = np.flatnonzero(np.isfinite(selection.qvalue[k, j]))[:NEAR_MISSES]
    if not state.selector.by_pvalue or not len(tested):
        return []
    lead = "These blocks came closest" if len(tested) > 1 else "This block was tested"
    rule = f"To be selected, a block needs a q-value of {selection.options.alpha:g} or less."
    return [paragraph(f"{lead}.", rule), table(_columns(state, k[tested], j[tested]), _WORDS)]
