"""The HTML report: one file that needs no network and runs no script."""

import base64
import html
import io
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels._version import __version__
from nbsmodels.display import markup
from nbsmodels.files import atomic_write
from nbsmodels.results.plots import canvas, maps
from nbsmodels.results.plots.coefficients import draw_coefficients
from nbsmodels.results.plots.path import draw_path
from nbsmodels.results.plots.residuals import draw_residuals
from nbsmodels.results.plots.scores import draw_scores
from nbsmodels.results.plots.shares import draw_shares
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.content import summarize

_TABLE_ROWS, _PLOTTED_GROUPS = 25, 30
# matplotlib's settings and the warning filters are global, and each drawing restores what it found.
_DRAWING = threading.Lock()
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
p, li { max-width: 52rem; overflow-wrap: anywhere; }
table { display: block; overflow-x: auto; border-collapse: collapse; font-size: 13.5px;
        font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.55rem; }
th { border-bottom: 1px solid #555; }
thead + tbody td { white-space: nowrap; }
tbody tr:nth-child(even) { background: #f3f6f9; }
ol, footer { color: #555; font-size: 13.5px; }
img { max-width: 100%; }
section { break-inside: avoid; }
"""


def write_report(
    state: FitState,
    path: str | PathLike[str],
    title: str,
    alpha: float,
    stability: pd.DataFrame | None,
) -> None:
    """Write the report; `Results.report` describes the arguments."""
    canvas.require_matplotlib()
    # Opening the file first refuses a bad path before the drawing.
    with atomic_write(path) as stream:
        summary = summarize(state, alpha, _TABLE_ROWS, _TABLE_ROWS)
        block_map, *plots = (
            f"<section>\n<h2>{name}</h2>\n<p>{guide}</p>\n"
            f'<img alt="Plot: {name}" src="{_picture(draw)}">\n</section>'
            for name, guide, draw in _sections(state, alpha, stability)
        )
        heading = html.escape(str(title))
        parts = [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{heading}</h1>",
            "<h2>Findings</h2>",
            markup.items("ul", summary.findings),
            block_map,
            "<h2>Summary</h2>",
            replace(summary, findings=()).as_html(),
            *plots,
        ]
        parts.append(f"<footer>Written by nbsmodels {__version__}.</footer>\n</body>\n</html>\n")
        stream.write("\n".join(parts).encode("utf-8", "xmlcharrefreplace"))


def _sections(
    state: FitState, alpha: float, stability: pd.DataFrame | None
) -> Iterator[tuple[str, str, Callable[..., Any]]]:
    """Yield each plot's heading, a guide to reading it, and the function that draws it."""
    pieces = state.coefficients.pieces
    selector = state.selector
    darker = "have stronger evidence" if selector.by_pvalue else "are more strongly associated"
    yield (
        "Block map",
        f"A dot marks each selected block. Darker blocks {darker}.",
        partial(maps.draw_blocks, state, None, None),
    )
    yield (
        "Evidence for each block",
        "One row for each covariate group, and one mark for each response group.",
        partial(
            draw_scores, state.selection, "q_value" if selector.by_pvalue else None, _PLOTTED_GROUPS
        ),
    )
    if state.has_quick_shares:
        yield (
            "Shares of variance",
            "What explains each response group in the population. Its shares add up to 1.",
            partial(draw_shares, state, None, alpha, _PLOTTED_GROUPS),
        )
    if stability is not None:
        yield (
            "Stability",
            "A block that few subsamples select depends on the rows at hand.",
            partial(maps.plot_stability, stability, state.selection.selected),
        )
    if pieces:
        yield (
            "Coefficients",
            "In standard deviations, so that rows compare; the table above has the data's units.",
            partial(draw_coefficients, state, None, None, alpha, _TABLE_ROWS, True),
        )
    if pieces and state.estimator.penalized and not state.blockwise:
        fitted = np.concatenate([piece.cell.responses for piece in pieces])
        best = fitted[state.coefficients.r_squared[fitted].argmax()]
        yield (
            "Penalty",
            "The response that is fitted best. The selected blocks are taken as given here, so "
            "a held-out error flatters the fit.",
            partial(draw_path, state, state.design.y.labels[best], None),
        )
    yield (
        "Residuals",
        "Look for a curve or a funnel on the left, tails that leave the line in the middle, and "
        "drift or runs on the right.",
        partial(draw_residuals, state, None),
    )


def _picture(draw: Callable[..., Any]) -> str:
    """Return a plot as an SVG data address. The figure never enters pyplot's list."""
    import matplotlib.style
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "nbsmodels"}
    with _DRAWING, matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        # The browser draws the text, and it has fonts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure()
        draw(ax=figure)
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
