"""Maps of all blocks: their strength, and how often they are selected."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.errors import DataError, OptionError, check_choice, check_count
from nbsmodels.results.plots import canvas
from nbsmodels.results.state import FitState
from nbsmodels.selection import Selection
from nbsmodels.selection.result import block_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED, _NAMED_OF_MANY = 80, 25
_CAPTIONS = {
    "score": "marginal score",
    "r_squared": "R² of the group alone",
    "r_squared_part": "part of the fitted R²",
}


def selected_words(selection: Selection) -> str:
    """Count the selected blocks, for a title."""
    return f"{selection.mask.sum():,} of {selection.mask.size:,} blocks selected"


def leading_groups(ranked: Ints, max_groups: int | None) -> Ints:
    """Return the first distinct groups of a ranking of blocks, in the data's order."""
    if max_groups is not None:
        check_count("max_groups", max_groups, least=1)
    return np.sort(pd.unique(ranked)[:max_groups])


def draw_blocks(state: FitState, values: str | None, max_groups: int | None, ax: Any) -> Axes:
    """Draw the block map; `Results.plot_blocks` describes the arguments."""
    selection = state.selection
    if values is None:
        # The scores of null blocks scatter widely, and would drown a large map.
        is_large = max(selection.mask.shape) > _MOST_NAMED
        values = "r_squared" if is_large or (selection.ranks == 1).any() else "score"
    check_choice("values", values, _CAPTIONS)
    if values == "r_squared_part":
        if state.blockwise:
            raise OptionError("Blocks fitted apart have no parts of one R²; use joint=True.")
        shades = state.block_statistics[1]
    else:
        shades = selection.marginal.score if values == "score" else selection.marginal.share
    largest = float(np.max(shades, where=np.isfinite(shades), initial=0.0))
    return _draw_map(
        block_frame(shades, selection.x_groups, selection.y_groups),
        selection.mask,
        [leading_groups(ranked, max_groups) for ranked in selection.ranking()],
        1.0 if values == "score" or largest == 0 else largest,
        _CAPTIONS[values],
        selected_words(selection) + " (dots)" * bool(selection.mask.any()),
        ax,
    )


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
        Show only this many groups on each side: those with the most frequent blocks.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    shares = _as_shares(frequency)
    marked, title = np.zeros(shares.shape, dtype=bool), "Stability of the selection"
    if selected is not None:
        if not isinstance(selected, pd.DataFrame) or any(
            set(ours) != set(theirs)
            for ours, theirs in zip(frequency.axes, selected.axes, strict=True)
        ):
            raise DataError("frequency and selected must be frames of the same groups.")
        marked = selected.reindex_like(frequency).to_numpy(dtype=bool)
        title += "\ndots: selected by the fit" * bool(marked.any())
    ranking = np.divmod(np.argsort(-shares, axis=None, kind="stable"), shares.shape[1])
    shown = [leading_groups(ranked, max_groups) for ranked in ranking]
    return _draw_map(frequency, marked, shown, 1.0, "share of subsamples", title, ax)


def _as_shares(frequency: Any) -> Floats:
    if isinstance(frequency, pd.DataFrame) and all(t.kind in "biuf" for t in frequency.dtypes):
        shares = frequency.to_numpy(dtype=float, na_value=np.nan)
        if shares.size and ((shares >= 0) & (shares <= 1)).all():
            return shares
    raise DataError("frequency must be a frame of shares from 0 to 1, as stability() returns.")


def _draw_map(
    frame: pd.DataFrame,
    marked: Bools,
    shown: list[Ints],
    top: float,
    caption: str,
    title: str,
    ax: Any,
) -> Axes:
    part, marked = frame.iloc[shown[0], shown[1]], marked[np.ix_(*shown)]
    (row_ticks, rows), (column_ticks, columns) = _ticks(part.index), _ticks(part.columns)
    (row_width, height), (column_width, width) = canvas.room_for(rows), canvas.room_for(columns)
    crowded = max(part.shape) > _MOST_NAMED
    width, height = max(width, 6 if crowded else 2.6), max(height, 7 if crowded else 2.4)
    upright = (column_width + 0.15) * len(columns) > width
    size = width + row_width + 1.8, height + 1.2 + column_width * upright
    (ax,) = canvas.panels(ax, size)

    from matplotlib import colormaps

    shades = part.to_numpy(dtype=float)
    colours = colormaps["Blues"].with_extremes(bad="0.75")
    image = ax.imshow(shades, colours, vmin=0, vmax=top, aspect="auto", interpolation="nearest")
    k, j = np.nonzero(marked)
    ax.scatter(
        j,
        k,
        s=6 if crowded else 20,
        facecolor=canvas.VERMILION if crowded else "white",
        edgecolor="black",
        linewidth=0 if crowded else 0.7,
        rasterized=len(k) > canvas.MANY_MARKS,
    )
    ax.set_yticks(row_ticks, rows)
    ax.set_xticks(column_ticks, columns, rotation=90 if upright else 0)
    ax.tick_params(labelsize=8, length=2)
    ax.spines[:].set_visible(True)
    ax.set_ylabel(_side_words("covariate", len(part.index), len(frame.index)))
    ax.set_xlabel(_side_words("response", len(part.columns), len(frame.columns)))
    canvas.set_title(ax, title)
    ax.figure.colorbar(
        image,
        ax=ax,
        label=caption + " (grey: undefined)" * bool(np.isnan(shades).any()),
        extend="min" if (shades < 0).any() else "neither",
        shrink=min(1.0, 3 / height),
    )
    return ax


def _ticks(names: pd.Index) -> tuple[Ints, list[str]]:
    step = 1 if len(names) <= _MOST_NAMED else -(-len(names) // _NAMED_OF_MANY)
    return np.arange(0, len(names), step), canvas.as_labels(names[::step])


def _side_words(side: str, shown: int, total: int) -> str:
    words = f"{side} group" if shown == total else f"leading {shown:,} of {total:,} {side} groups"
    return words + f" (some of {shown:,} named)" * (shown > _MOST_NAMED)
