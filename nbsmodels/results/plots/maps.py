"""Maps of all blocks: their strength, and how often they are selected."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.errors import DataError, OptionError, check_choice
from nbsmodels.results.plots import canvas, scores
from nbsmodels.results.plots.canvas import Axes
from nbsmodels.results.state import FitState
from nbsmodels.runtime.memory import explains_memory
from nbsmodels.selection.record import block_frame

# A default map shows up to `_WHOLE` groups a side; of more, the selected and at least `_LEADING`.
_WHOLE, _LEADING = 60, 30
# Beyond this many groups, names can no longer have a line each.
_MOST_NAMED, _NAMED_OF_MANY = 120, 45
_DARKEST_EVIDENCE = 2.0, 6.0
_ENDS = ("neither", "min", "max", "both")
_CAPTIONS = {
    "q_value": "q-value (darker is stronger)",
    "score": "NBS score",
    "r_squared": "R² of the group alone",
    "r_squared_part": "part of the fitted R²",
}


def draw_blocks(state: FitState, values: str | None, max_groups: int | None, ax: Any) -> Axes:
    """Draw the block map; `Results.plot_blocks` describes the arguments."""
    selection = state.selection
    if values is None:
        # Shade by what decided. Scores are all near 1 on real data, which makes a blank map.
        values = "score" if state.selector.needs_score else "r_squared"
        values = "q_value" if state.selector.by_pvalue else values
    check_choice("values", values, _CAPTIONS)
    if values == "r_squared_part":
        if state.has_link:
            raise OptionError("Under a family, blocks have no parts of an R²; use 'q_value'.")
        if state.blockwise:
            raise OptionError("Blocks fitted apart have no parts of one R²; use joint=True.")
        shades = state.block_statistics[1]
    elif values == "q_value":
        shades = scores.evidence_of(selection.qvalue)
    else:
        shades = selection.marginal.score if values == "score" else selection.marginal.share
    top = 1.0 if values == "score" else np.max(shades, where=np.isfinite(shades), initial=0.0)
    top = float(np.clip(top, *_DARKEST_EVIDENCE) if values == "q_value" else top or 1.0)
    frame = block_frame(shades, selection.x_groups, selection.y_groups)
    groups = _leading(selection.ranking(), state.mask, max_groups)
    ax, bar_ax, n_dots = _draw_map(frame, state.mask, groups, top, _CAPTIONS[values], ax)
    canvas.set_title(ax, scores.selected_words(selection, n_dots) + " (dots)" * bool(n_dots))
    if values == "q_value":
        scores.label_qvalues(bar_ax.yaxis, top, cut := scores.evidence_cut(selection))
        if cut is not None and cut <= top:
            bar_ax.axhline(cut, color=canvas.VERMILION, linewidth=1.5)
    return ax


@explains_memory
def plot_stability(
    frequency: pd.DataFrame,
    selected: pd.DataFrame | None = None,
    *,
    max_groups: int | None = None,
    ax: Any = None,
) -> Axes:
    """Map how often each block is selected on subsamples.

    Parameters
    ----------
    frequency : pandas.DataFrame
        What `NBS.stability` returned.
    selected : pandas.DataFrame, optional
        Blocks to mark with a dot, such as `Results.selected`.
    max_groups : int, optional
        Show this many groups on each side: the marked ones, then the most frequent. By default
        as in `Results.plot_blocks`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    shares = _as_shares(frequency)
    marked, title = np.zeros(shares.shape, dtype=bool), "Stability of the selection"
    if selected is not None:
        is_frame = isinstance(selected, pd.DataFrame)
        if not is_frame or list(map(set, selected.axes)) != list(map(set, frequency.axes)):
            raise DataError("frequency and selected must be frames of the same groups.")
        marked = selected.reindex_like(frequency).to_numpy(dtype=bool)
        title += "\ndots: selected by the fit" * bool(marked.any())
    ranking = np.divmod(np.lexsort((-shares.ravel(), ~marked.ravel())), shares.shape[1])
    groups, caption = _leading(ranking, marked, max_groups), "share of subsamples that select it"
    ax, _, n_dots = _draw_map(frequency, marked, groups, 1.0, caption, ax)
    canvas.set_title(ax, title + f" ({n_dots:,} of {marked.sum():,})" * bool(n_dots < marked.sum()))
    return ax


def _as_shares(frequency: Any) -> Floats:
    if isinstance(frequency, pd.DataFrame) and all(t.kind in "biuf" for t in frequency.dtypes):
        shares = frequency.to_numpy(dtype=float, na_value=np.nan)
        if shares.size and ((shares >= 0) & (shares <= 1)).all():
            return shares
    raise DataError("frequency must be a frame of shares from 0 to 1, as stability() returns.")


def _draw_map(
    frame: pd.DataFrame, marked: Bools, by_rank: list[Ints], top: float, caption: str, ax: Any
) -> tuple[Axes, Axes, int]:
    """Draw the groups `by_rank`; return the map's axes, the colour bar's, and the count of dots."""
    # Rows go by rank. Where few can be named, the data's order spreads the selected ones out.
    shown = [np.sort(groups) for groups in by_rank]
    shown[0] = by_rank[0] if len(by_rank[0]) <= _MOST_NAMED else shown[0]
    part, marked = frame.iloc[shown[0], shown[1]], marked[np.ix_(*shown)]
    row_ticks, column_ticks = map(_named_places, shown, by_rank)
    rows, columns = map(canvas.as_labels, (part.index[row_ticks], part.columns[column_ticks]))
    (row_width, height), (column_width, width) = canvas.room_for(rows), canvas.room_for(columns)
    crowded = max(part.shape) > _MOST_NAMED
    least = canvas.room_for([""] * _NAMED_OF_MANY)[1]
    width = max(width, least if len(part.columns) > _MOST_NAMED else 3.2)
    height = max(height, least if len(part.index) > _MOST_NAMED else 2.4)
    upright = (column_width + 0.15) * len(columns) > width
    size = width + row_width + 1.8, height + 1.2 + column_width * upright
    (ax,) = canvas.panels(ax, size)

    from matplotlib import colormaps

    shades = part.to_numpy(dtype=float)
    colours = colormaps["Blues"].with_extremes(bad="0.75")
    image = ax.imshow(shades, colours, vmin=0, vmax=top, aspect="auto", interpolation="nearest")
    k, j = np.nonzero(marked)
    area, face, edge = (6, canvas.VERMILION, 0) if crowded else (20, "white", 0.7)
    is_many = len(k) > canvas.MANY_MARKS
    ax.scatter(j, k, area, facecolor=face, edgecolor="black", linewidth=edge, rasterized=is_many)
    ax.set_yticks(row_ticks, rows)
    ax.set_xticks(column_ticks, columns, rotation=90 if upright else 0)
    ax.tick_params(labelsize=8, length=2)
    for label, marks in zip(ax.get_yticklabels(), marked[row_ticks], strict=True):
        label.set_fontweight("bold" if marks.any() else "normal")
    ax.spines[:].set_visible(True)
    ax.set_ylabel(_side_words("covariate", len(part.index), len(frame.index)))
    ax.set_xlabel(_side_words("response", len(part.columns), len(frame.columns)))
    caption += "\ngrey: undefined" * bool(np.isnan(shades).any())
    ends = _ENDS[bool((shades < 0).any()) + 2 * bool((shades > top).any())]
    bar = ax.figure.colorbar(image, ax=ax, label=caption, extend=ends, shrink=min(1.0, 3 / height))
    return ax, bar.ax, len(k)


def _leading(ranking: tuple[Ints, Ints], marked: Bools, max_groups: int | None) -> list[Ints]:
    """Return the groups that each side of a map shows, best first."""
    sides = []
    for ranked, marks in zip(ranking, (marked, marked.T), strict=True):
        count = int(np.clip(marks.any(axis=1).sum(), _LEADING, _MOST_NAMED))
        default = len(marks) if len(marks) <= _WHOLE else count
        sides.append(scores.leading_groups(ranked, default if max_groups is None else max_groups))
    return sides


def _named_places(shown: Ints, by_rank: Ints) -> Ints:
    """Return the places that get a name: all, or the leading groups that leave each other room."""
    if len(shown) <= _MOST_NAMED:
        return np.arange(len(shown))
    gap, free = -(-len(shown) // _NAMED_OF_MANY), np.ones(len(shown), dtype=bool)
    places = []
    for place in np.searchsorted(shown, by_rank).tolist():
        if free[place]:
            places.append(place)
            free[max(place - gap + 1, 0) : place + gap] = False
    return np.sort(places)


def _side_words(side: str, shown: int, total: int) -> str:
    words = f"{side} group" if shown == total else f"leading {shown:,} of {total:,} {side} groups"
    return words + f" (some of {shown:,} named)" * (shown > _MOST_NAMED)
