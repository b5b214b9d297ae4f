"""The shares of variance, with their intervals."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from nbsmodels.errors import check_count
from nbsmodels.results.block_tables import share_table
from nbsmodels.results.plots import canvas
from nbsmodels.results.plots.canvas import Axes
from nbsmodels.results.state import FitState, locate
from nbsmodels.selection.listing import has_many_sets

_KINDS = {
    "selected block": canvas.BLUE,
    "background: the\nother groups together": canvas.PALETTE[2],
    "residual: unexplained": "0.75",
    "random effects": "#b07aa1",
}


def draw_shares(
    state: FitState, y_group: Hashable, alpha: float, max_rows: int, ax: Any, whole: str
) -> Axes:
    """Draw a bar for each row of `anova`; `whole` names the place that has all the rows."""
    check_count("max_rows", max_rows, least=3)
    names, counts = state.design.y_groups.names, state.mask.sum(axis=0)
    # Blocks, the background, the random terms and the residual.
    rest = [1, *[3] * len(state.design.random), 2]
    table, group = share_table(state, alpha), np.repeat(np.arange(len(names)), counts + len(rest))
    kind = np.concatenate([np.r_[np.zeros(count, dtype=int), rest] for count in counts])
    share, low, high = table[["share", "share_low", "share_high"]].to_numpy().T
    wanted = np.isfinite(share)
    if y_group is not None:
        wanted &= group == locate(y_group, names, "response group")
    if not wanted.any():
        return canvas.say_empty(canvas.panels(ax, (5, 1.5))[0], "No variance is left to explain.")

    # A group needs three rows to say anything. Those that are explained best come first.
    groups = group[wanted & (kind == 2)]
    groups = groups[np.argsort(share[wanted & (kind == 2)], kind="stable")][: max_rows // 3]
    # One covariate group has no others for a background.
    wanted &= (kind != 1) | (len(state.mask) > 1)
    rows = np.flatnonzero(np.isin(group, groups) & wanted)
    rows = np.sort(rows[np.lexsort([-np.abs(share[rows]), kind[rows] == 0])][:max_rows])
    if y_group is None and has_many_sets(state.selection) and (wanted & (kind == 0)).any():
        rows = np.flatnonzero(wanted := wanted & (kind == 0))
        rows = rows[np.argsort(-share[rows], kind="stable")][:max_rows]
    sides = (canvas.as_labels(table[side].iloc[rows]) for side in table.columns[:2])
    several = len(names) > 1
    labels = [f"{x} → {y}" if several else x for x, y in zip(*sides, strict=True)]
    ax = canvas.named_rows(ax, labels, 6.8)

    places, handles = np.arange(len(rows)), []
    for number, colour in enumerate(_KINDS.values()):
        ours = kind[rows] == number
        handles.append(ax.barh(places[ours], share[rows][ours], 0.7, color=colour))
    handles.append(ax.hlines(places, low[rows], high[rows], color="black", linewidth=1.1))
    for edge in np.flatnonzero(np.diff(group[rows])):
        ax.axhline(edge + 0.5, color="0.4", linewidth=0.6)
    ax.set_xlim(np.fmin.reduce(low[rows], initial=0), np.fmax.reduce(high[rows], initial=1))
    ax.xaxis.set_major_formatter("{x:.0%}")
    scale = " on the link's scale" * state.has_link
    after = ", after the adjusters" * (state.first_covariate > 1)
    ax.set_xlabel(f"share of variance{scale}{after}")
    entries = list(zip(handles, [*_KINDS, f"{100 * (1 - alpha):g}% interval"], strict=True))
    canvas.add_legend(ax, *zip(*(entries[i] for i in (*np.unique(kind[rows]), -1)), strict=True))
    rest = wanted.sum() - len(rows)
    canvas.set_title(ax, "Shares of variance", f"{rest:,} more rows are in {whole}" * bool(rest))
    return ax
