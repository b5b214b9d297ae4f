"""The paper's curves: each metric against the share of zeros, or the training rows."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from nbsmodels.errors import DataError, check_some
from nbsmodels.results.plots.canvas import Axes, panels
from nbsmodels.study.metrics import METRICS, summarize

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, with a marker and a line style so that none rests on colour alone.
_STYLES = {
    "nbslasso": ("#0072B2", "o-"),
    "mirror": ("#56B4E9", "s-"),
    "relaxed": ("#009E73", "D-"),
    "lasso": ("#D55E00", "^--"),
    "enet": ("#E69F00", "v--"),
    "msglasso": ("#CC79A7", "P--"),
    "sccs": ("#777777", "X--"),
    "oracle": ("#000000", ":"),
}
_AXIS_LABELS = {"zeros": "Zeros in a true block", "n_train": "Training rows"}
_SHARES = ("Precision", "Recall", "PDR", "FDR")


def plot_curves(frame: pd.DataFrame, metrics: str | Sequence[str] | None = None) -> "Figure":
    """Plot each method's mean metrics across the settings of a study.

    Parameters
    ----------
    frame : pandas.DataFrame
        What `run` returned.
    metrics : list of str, optional
        One column of panels each. By default TestMSE, NNE, L2 and L1 for a simulation, and
        TestMSE, NNB and NNE for the real data.

    Returns
    -------
    matplotlib.figure.Figure
        One row of panels for each value of the other settings. Bars are one standard error of
        the mean, and a metric that spans more than a factor of 10 has a logarithmic axis. The
        oracle's NNE is the true number of entries.
    """
    summary = summarize(frame)
    along = [name for name in _AXIS_LABELS if name in summary.index.names]
    if len(along) != 1 or summary.empty:
        raise DataError("Pass the rows of simulations, or of the real data, but not both.")
    x = along[0]
    if metrics is None:
        metrics = ["TestMSE", "NNE", "L2", "L1"] if x == "zeros" else ["TestMSE", "NNB", "NNE"]
    metrics = check_some("metrics", metrics, [name for name in METRICS if name in summary])
    others = [name for name in summary.index.names if name not in (x, "method")]
    rows = summary.reset_index().groupby(others, sort=False)

    size = max(3.2 * len(metrics), 5.5), 2.6 * len(rows) + 0.6
    grid = panels(None, size, len(rows) * len(metrics), nrows=len(rows), ncols=len(metrics))
    for axes, ((values, row), metric) in zip(grid, product(rows, metrics), strict=True):
        _draw_panel(axes, row, x, metric)
        title = ", ".join(f"{name} {value}" for name, value in zip(others, values, strict=True))
        axes.set_title(title, fontsize="medium")
    lines: dict[Any, Any] = {bars.get_label(): bars for axes in grid for bars in axes.containers}
    figure = cast("Figure", grid[0].figure)
    n_columns = 8 if len(metrics) > 2 else 4
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=n_columns, frameon=False)
    return figure


def _draw_panel(axes: Axes, panel: pd.DataFrame, x: str, metric: str) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

    for method, curve in panel.sort_values(x, kind="stable").groupby("method", sort=False):
        colour, style = _STYLES.get(method, (None, ".-"))
        error = (curve[f"{metric}_sd"] / curve["replicates"] ** 0.5).fillna(0)
        axes.errorbar(curve[x], curve[metric], error, fmt=style, color=colour, ms=4, label=method)
    if metric in _SHARES:
        axes.set_ylim(-0.03, 1.03)
    elif 0 < 10 * panel[metric].min() < panel[metric].max():
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    ticks = sorted(panel[x].unique())
    axes.set(xlabel=_AXIS_LABELS[x], ylabel=metric, xticks=ticks[:: 2 if len(ticks) > 5 else 1])
    if x == "zeros":
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
