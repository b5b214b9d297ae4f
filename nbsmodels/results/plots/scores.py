"""Each block's q-value or score, with the cut-off where the selector has one."""

from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats, Ints
from nbsmodels.display.numbers import SMALLEST_P, count_text
from nbsmodels.errors import check_choice, check_count
from nbsmodels.results.plots import canvas
from nbsmodels.results.plots.canvas import Axes
from nbsmodels.selection import Selection
from nbsmodels.selection.selectors import selector_for

# The score has no lower bound.
_LOWEST_SCORE = -1.0
_MOST_TICKS, _MOST_DECIMALS = 7, 4
# A round tick gives way to the cut-off's, if it is within this share of the axis.
_CROWDED = 0.07
_MARKERS = "os^DvP"
_NOT_SELECTED, _SELECTED, _STANDS_OUT = range(3)
_LOOKS: dict[int, tuple[str, str, str]] = {
    _STANDS_OUT: ("selected, and stands out\nfrom the background", canvas.PALETTE[4], "black"),
    _SELECTED: ("selected", canvas.BLUE, canvas.BLUE),
    _NOT_SELECTED: ("not selected", "none", canvas.GREY),
}


def evidence_of(qvalue: Floats, smallest: float = np.finfo(float).tiny) -> Floats:
    """Return the places of q-values, −log₁₀ q; those below `smallest` share its place."""
    return -np.log10(np.maximum(qvalue, smallest))


def evidence_cut(selection: Selection) -> float | None:
    """Return the place of alpha, if the selector cuts there."""
    if not selector_for(selection.options).by_pvalue:
        return None
    return float(-np.log10(selection.options.alpha))


def label_qvalues(axis: Any, top: float, cut: float | None) -> None:
    """Write q-values along an axis from 0 to `top`, with a tick at the cut-off."""
    powers = range(0, int(top) + 1, int(top // _MOST_TICKS) + 1)
    ticks: dict[float, str] = {
        power: f"{10.0**-power:.{power}f}" if power <= _MOST_DECIMALS else f"1e-{power}"
        for power in powers
    }
    if cut is not None and cut <= top:
        ticks = {place: text for place, text in ticks.items() if abs(place - cut) > _CROWDED * top}
        ticks[cut] = f"{10.0**-cut:.3g}"
    axis.set_ticks(sorted(ticks), [ticks[place] for place in sorted(ticks)])


def selected_words(selection: Selection, shown: int) -> str:
    """Count the selected blocks for a title, and those `shown` if they are fewer."""
    count = int(selection.mask.sum())
    words = f"{count:,} of {count_text(selection.mask.size, 'block')} selected"
    return words + f", {shown:,} of them shown" * (shown < count)


def leading_groups(ranked: Ints, max_groups: int | None) -> Ints:
    """Return the first distinct groups of a ranking of blocks, in its order."""
    if max_groups is not None:
        check_count("max_groups", max_groups, least=1)
    return pd.unique(ranked)[:max_groups]


def draw_scores(selection: Selection, values: str | None, max_groups: int | None, ax: Any) -> Axes:
    """Draw one row of dots for each covariate group; see `Results.plot_scores`."""
    if values is None:
        by_pvalue = selector_for(selection.options).by_pvalue
        values = "q_value" if by_pvalue or (selection.ranks == 1).any() else "score"
    check_choice("values", values, ("score", "q_value"))
    place, cut, caption = _places(selection, values)
    groups = leading_groups(selection.ranking()[0], max_groups)
    labels = canvas.as_labels(selection.x_groups.names[k] for k in groups)
    responses = canvas.as_labels(selection.y_groups.names)
    if len(responses) > len(_MARKERS):
        caption += f"\na row has a mark for each of the {len(responses):,} response groups"
    responses = responses if 1 < len(responses) <= len(_MARKERS) else []
    height = canvas.room_for(labels)[1]
    # A row with several kinds of mark needs room to set them apart.
    height = max(height * max(1, len(responses) / 2.5), 1.8, 0.2 * len(responses) + 1.1)
    ax = canvas.named_rows(ax, labels, 6.8 + canvas.room_for(responses)[0], height + 1.4)

    stands_out = selection.leading_mask & selection.has_background
    verdicts = np.select([stands_out, selection.mask], [_STANDS_OUT, _SELECTED], _NOT_SELECTED)
    entries = _draw_dots(ax, place[groups], verdicts[groups], responses)
    if cut is not None:
        line = ax.axvline(cut, color=canvas.VERMILION, linestyle="--", linewidth=1.2)
        name = f"{cut:.3g}" if values == "score" else f"{selection.options.alpha:g}"
        entries.append((line, f"cut-off {name}"))
    if values == "q_value":
        top = max(float(np.nanmax(place[groups], initial=2.0)), cut or 0.0)
        label_qvalues(ax.xaxis, top, cut)
        ax.set_xlim(-0.04 * top, 1.05 * top)
    canvas.add_legend(ax, *zip(*entries, strict=True))
    if undefined := int(np.isnan(place[groups]).sum()):
        caption += f"\nundefined, and not drawn, for {undefined:,} of these blocks"
    ax.set_xlabel(caption)
    side = f"leading {len(groups):,} of {len(place):,} groups"
    ax.set_ylabel(side if len(groups) < len(place) else "covariate group")
    shown = int(selection.mask[groups].sum())
    canvas.set_title(ax, selected_words(selection, shown), _rule_words(selection, cut is not None))
    return ax


def _places(selection: Selection, values: str) -> tuple[Floats, float | None, str]:
    """Return where the blocks and the cut-off lie on the axis, and its caption."""
    if values == "q_value":
        caption = "q-value: stronger evidence to the right"
        if (selection.qvalue < SMALLEST_P).any():
            caption += f"\n(drawn at {SMALLEST_P:g} if smaller)"
        return evidence_of(selection.qvalue, SMALLEST_P), evidence_cut(selection), caption
    score, cut = selection.marginal.score, selection.threshold
    lowest = _LOWEST_SCORE if cut is None else min(_LOWEST_SCORE, cut - 0.5)
    caption = "NBS score of the group on its own"
    caption += f" (drawn at {lowest:g} if lower)" * bool((score < lowest).any())
    return np.maximum(score, lowest), cut, caption


def _rule_words(selection: Selection, has_cut: bool) -> str:
    """Say what selected the blocks, or why no cut-off is drawn."""
    selector, conditional = selector_for(selection.options), selection.verdicts.conditional
    if selector.by_pvalue and has_cut:
        rule = f"rule: q-value ≤ {selection.options.alpha:g}"
        if selection.has_background and selection.options.against == "background":
            return f"{rule}, tested against the background"
        if conditional.all():
            return f"{rule}, tested given the other groups"
        return rule + ", each group tested on its own" * (not conditional.any())
    if selector.by_pvalue:
        return "by q-value, so no single cut-off on the score"
    if selector.fixed:
        return "the blocks were given, not tested"
    if not selector.needs_score:
        return selection.description
    if selection.threshold is None:
        return f"{selector.name}: no cut-off meets the rule"
    return f"rule: score > {selection.threshold:.3g}" + ", not the q-value" * (not has_cut)


def _draw_dots(
    ax: Axes, place: Floats, verdicts: Ints, responses: list[str]
) -> list[tuple[Any, str]]:
    """Draw the blocks, with a marker for each of `responses`; return the legend's entries."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    rows, columns = np.indices(place.shape)
    kinds = columns if responses else np.zeros_like(columns)
    # Blocks of one group with equal values would hide each other.
    heights = rows + (kinds - kinds.max() / 2) * 0.6 / (kinds.max() + 1)
    entries: list[tuple[Any, str]] = []
    for verdict, (name, face, edge) in _LOOKS.items():
        if not (verdicts == verdict).any():
            continue
        look: dict[str, Any] = {"ms": 5, "mfc": face, "mec": edge, "mew": 0.8, "linestyle": ""}
        for kind, marker in enumerate(_MARKERS[: kinds.max() + 1]):
            drawn = (verdicts == verdict) & (kinds == kind) & np.isfinite(place)
            many = drawn.sum() > canvas.MANY_MARKS
            ax.plot(place[drawn], heights[drawn], marker=marker, rasterized=many, **look)
        # Where shapes name the response groups, a colour's key must not have one of them.
        swatch = Patch(facecolor=face, edgecolor=edge)
        entries.append((swatch if responses else Line2D([], [], marker="o", **look), name))
    for name, marker in zip(responses, _MARKERS, strict=False):
        entries.append((Line2D([], [], marker=marker, color="black", linestyle="", ms=5), name))
    return entries
