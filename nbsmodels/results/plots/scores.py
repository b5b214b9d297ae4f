"""Each block's score or q-value, with the cut-off where the selector has one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from nbsmodels._types import Bools, Floats
from nbsmodels.errors import check_choice
from nbsmodels.results.plots import canvas
from nbsmodels.results.plots.maps import leading_groups, selected_words
from nbsmodels.selection import Selection
from nbsmodels.selection.selectors import selector_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The score has no lower bound, and far tails of p-values are extrapolated.
_LOWEST_SCORE, _SMALLEST_Q = -1.0, 1e-12
_MARKERS = "os^D"


def draw_scores(selection: Selection, values: str | None, max_groups: int | None, ax: Any) -> Axes:
    """Draw one row of dots for each covariate group; see `Results.plot_scores`."""
    if values is None:
        values = "q_value" if (selection.ranks == 1).any() else "score"
    check_choice("values", values, ("score", "q_value"))
    place, cut, caption = _scores(selection) if values == "score" else _qvalues(selection)
    groups = leading_groups(selection.ranking()[0], max_groups)
    labels = canvas.as_labels(selection.x_groups.names[k] for k in groups)
    responses = canvas.as_labels(selection.y_groups.names)
    responses = responses if 1 < len(responses) <= len(_MARKERS) else []
    width, height = canvas.room_for(labels)
    (ax,) = canvas.panels(ax, (width + 6.4 + canvas.room_for(responses)[0], max(height, 1.8) + 1.4))

    entries = _draw_dots(ax, place[groups], selection.mask[groups], responses)
    if cut is not None:
        line = ax.axvline(cut, color=canvas.VERMILION, linestyle="--", linewidth=1.2)
        name = f"cut-off {cut:.3g}" if values == "score" else f"alpha = {selection.options.alpha:g}"
        entries.append((line, name))
    canvas.name_rows(ax, labels)
    canvas.add_legend(ax, *zip(*entries, strict=True))
    if undefined := int(np.isnan(place[groups]).sum()):
        caption += f"\nundefined, and not drawn, for {undefined:,} of these blocks"
    ax.set_xlabel(caption)
    some = f"leading {len(groups):,} of {len(place):,} covariate groups, " * (
        len(groups) < len(place)
    )
    ax.set_ylabel(f"{some}strongest evidence first")
    rule = _rule_words(selection) if cut is None else selection.description
    canvas.set_title(ax, selected_words(selection), rule)
    return ax


def _scores(selection: Selection) -> tuple[Floats, float | None, str]:
    score, cut = selection.marginal.score, selection.threshold
    lowest = _LOWEST_SCORE if cut is None else min(_LOWEST_SCORE, cut - 0.5)
    caption = "NBS score" + f" (drawn at {lowest:g} if lower)" * bool((score < lowest).any())
    return np.maximum(score, lowest), cut, caption


def _qvalues(selection: Selection) -> tuple[Floats, float | None, str]:
    qvalue, options = selection.qvalue, selection.options
    cut = -np.log10(options.alpha) if selector_for(options).by_pvalue else None
    capped = f" (drawn at {-np.log10(_SMALLEST_Q):g} if higher)"
    caption = "evidence: −log₁₀ q_value" + capped * bool((qvalue < _SMALLEST_Q).any())
    return -np.log10(np.maximum(qvalue, _SMALLEST_Q)), cut, caption


def _rule_words(selection: Selection) -> str:
    """Say why no cut-off is drawn."""
    selector = selector_for(selection.options)
    if selector.by_pvalue:
        return f"{selector.name}: by p-value, so no single cut-off on the score"
    if selector.fixed:
        return "the blocks were given, not tested"
    if not selector.needs_score:
        return selection.description
    if selection.threshold is None:
        return f"{selector.name}: no cut-off meets the rule"
    return f"by score > {selection.threshold:.3g}, not by q-value"


def _draw_dots(
    ax: Axes, place: Floats, selected: Bools, responses: list[str]
) -> list[tuple[Any, str]]:
    """Draw the blocks, with a marker for each of `responses`; return the legend's entries."""
    from matplotlib.lines import Line2D

    looks: dict[bool, dict[str, Any]] = {
        False: {"color": canvas.GREY, "markerfacecolor": "none", "markeredgewidth": 0.8},
        True: {"color": canvas.BLUE},
    }
    rows, columns = np.indices(place.shape)
    kinds = columns if responses else np.zeros_like(columns)
    # Blocks of one group with equal values would hide each other.
    heights = rows + (kinds - kinds.max() / 2) * 0.6 / (kinds.max() + 1)
    for chosen, look in looks.items():
        for kind, marker in enumerate(_MARKERS[: kinds.max() + 1]):
            drawn = (selected == chosen) & (kinds == kind) & np.isfinite(place)
            many = drawn.sum() > canvas.MANY_MARKS
            ax.plot(place[drawn], heights[drawn], marker, ms=4.5, rasterized=many, **look)
    key: dict[str, Any] = {"linestyle": "", "markersize": 5}
    entries = [
        (Line2D([], [], marker="o", **key, **looks[True]), "selected (filled)"),
        (Line2D([], [], marker="o", **key, **looks[False]), "not selected"),
    ]
    for name, marker in zip(responses, _MARKERS, strict=False):
        entries.append((Line2D([], [], marker=marker, color="black", **key), name))
    return entries
