"""The summary's table of blocks."""

from nbsmodels._types import Ints
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.numbers import number_text, pvalue_text
from nbsmodels.results.summary.render import SummaryTable

_NEAR_MISSES = 3

LEGEND = (
    "'score' is the paper's adjusted R-squared (undefined for one covariate); 'alone' is the "
    "responses' mean R-squared on this group only, and 'in fit' is the block's part of the "
    "fitted R-squared; both favour large groups. A 'conditional' verdict allows for the other "
    "selected groups; a 'marginal' one does not."
)


def leading_blocks(state: FitState, max_blocks: int | None) -> SummaryTable:
    """Tabulate the selected blocks and the nearest misses."""
    selection, n_selected = state.selection, int(state.selection.mask.sum())
    k, j = selection.ranking()
    count = len(k) if max_blocks is None else min(max_blocks, n_selected + _NEAR_MISSES)
    return block_table(state, "Blocks, strongest evidence first", k[:count], j[:count])


def block_table(state: FitState, title: str, ks: Ints, js: Ints) -> SummaryTable:
    """Tabulate the blocks (ks, js)."""
    selection, design = state.selection, state.design
    verdicts, (counts, shares) = selection.verdicts, state.block_statistics
    header = ["covariate group", "responses", "size", "score", "alone", "in fit", "p", "q"]
    rows = []
    for k, j in zip(ks, js, strict=True):
        verdict = "conditional" if verdicts.conditional[k, j] else "marginal"
        if verdicts.step[k, j]:
            verdict = f"step {verdicts.step[k, j]}"
        elif state.selector.fixed:
            verdict = "given"
        rows.append(
            [
                str(design.x_groups.names[k]),
                str(design.y_groups.names[j]),
                f"{design.x_groups.sizes[k]}x{design.y_groups.sizes[j]}",
                number_text(selection.marginal.score[k, j], ".3f"),
                number_text(selection.marginal.share[k, j], ".3f"),
                number_text(shares[k, j], "z.3f") if selection.mask[k, j] else "-",
                pvalue_text(verdicts.pvalue[k, j]),
                pvalue_text(selection.qvalue[k, j]),
                f"{counts[k, j]}",
                verdict if selection.mask[k, j] else "not selected",
            ]
        )
    more_selected = int(selection.mask.sum() - selection.mask[ks, js].sum())
    unselected = selection.mask.size - len(ks) - more_selected
    rest = [f"{more_selected:,} more selected"] * (more_selected > 0)
    rest += [f"{unselected:,} more not selected"] * (unselected > 0)
    footer = f"... {' and '.join(rest)}; see `blocks`." if rest else ""
    return SummaryTable(title, [*header, "non-zero", "verdict"], rows, 2, footer)
