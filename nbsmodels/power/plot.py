"""Power curves."""

from typing import Any

import pandas as pd

from nbsmodels.errors import DataError, check_share
from nbsmodels.results.plots import canvas
from nbsmodels.runtime.memory import explains_memory

_BLOCK = ["covariate_group", "response_group"]
_NEEDED = {*_BLOCK, "n", "share", "power", "power_low", "power_high", "extrapolated"}
_AXIS_NAMES = {"n": "number of rows", "share": "share of variance"}


@explains_memory
def plot_power(table: pd.DataFrame, *, target: float | None = 0.8, ax: Any = None) -> canvas.Axes:
    """Plot power against the number of rows, with a curve for each share.

    If the table has only one number of rows, power is plotted against the share. The bars are 95 %
    Monte Carlo intervals. A point is hollow where it needs more rows than you have.

    Parameters
    ----------
    table : pandas.DataFrame
        What `NBS.power` returned. To compare blocks, join their tables with ``pandas.concat``.
    target : float or None
        The power at which to draw a line.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not (isinstance(table, pd.DataFrame) and len(table) and set(table.columns) >= _NEEDED):
        raise DataError("table must be a frame that power() returned, with all its columns.")
    if table.duplicated([*_BLOCK, "n", "share"]).any():
        raise DataError("The table has a block twice at one n and share; plot each on its own.")
    if target is not None:
        check_share("target", target)
    along, across = ("n", "share") if table["n"].nunique() > 1 else ("share", "n")
    sides = (canvas.as_labels(table[side]) for side in _BLOCK)
    table = table.assign(block=[f"{x} → {y}" for x, y in zip(*sides, strict=True)])
    several = table["block"].nunique() > 1
    curves = {
        f"{block}, " * several + f"{across} = {value:g}": curve.sort_values(along)
        for (block, value), curve in table.groupby(["block", across], sort=False)
    }
    (ax,) = canvas.panels(ax, (5.6 + max(canvas.room_for(list(curves))[0], 1.2), 3.8))

    entries = {}
    for i, (label, curve) in enumerate(curves.items()):
        turn, place = divmod(i, len(canvas.PALETTE))
        style = {"color": canvas.PALETTE[place], "marker": "os^D"[turn % 4]}
        (entries[label],) = ax.plot(curve[along], curve["power"], **style)
        ax.vlines(curve[along], curve["power_low"], curve["power_high"], color=style["color"])
        repeated = curve[curve["extrapolated"]]
        ax.plot(repeated[along], repeated["power"], ls="", mfc="white", zorder=3, **style)
    if table["extrapolated"].any():
        (entries["beyond your rows"],) = ax.plot([], [], "o", color="0.3", mfc="white")
    if target is not None:
        entries[f"power = {target:g}"] = ax.axhline(target, color=canvas.GREY, ls=":", zorder=1)
    ax.set(xlabel=_AXIS_NAMES[along], ylabel="power", ylim=(-0.02, 1.02))
    canvas.add_legend(ax, list(entries.values()), list(entries))
    subject = "the block" if several else table["block"].iloc[0]
    canvas.set_title(ax, f"How often {subject} is selected", "bars: 95% Monte Carlo intervals")
    return ax
