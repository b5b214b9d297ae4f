"""The report's last section: the settings, the advice on keywords, and the diagnostic plots."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nbsmodels.display import markup
from nbsmodels.display.summary import with_spelling
from nbsmodels.results.plots.path import draw_path
from nbsmodels.results.plots.residuals import draw_residuals
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.content import summarize
from nbsmodels.results.summary.report.elements import paragraph
from nbsmodels.results.summary.report.figures import figure


def analyst_section(state: FitState, alpha: float, reword: Callable[[str], str]) -> list[str]:
    """Return the summary without its tables, which the earlier sections replace."""
    summary = with_spelling(summarize(state, alpha, 0, 1, explain=True), reword)
    sources = "All blocks are in `blocks`, and all tested coefficients in `summary_frame()`."
    if state.inference.options.mode == "none":
        sources = "All blocks are in `blocks`, and all coefficients in `params`."
    residuals = (
        "Look for a curve or a funnel in the left panel, for tails that leave the line in the "
        "middle one, and for drift or runs in the right one."
    )
    if state.has_link:
        residuals += " Small counts and classes give stripes and bent tails even in a good fit."
    return [
        paragraph(
            "This section is for whoever runs the analysis.",
            markup.prose(reword(sources)),
        ),
        "<table>",
        *(markup.row(fact, "td", (0, 1)) for fact in summary.facts),
        "</table>",
        "<h3>Diagnostics and advice</h3>" * bool(summary.findings[1:] or summary.notes),
        markup.items("ul", [*summary.findings[1:], *summary.notes]),
        "<h3>Assumptions</h3>",
        markup.items("ol", summary.definitions),
        figure("Residuals", residuals, partial(draw_residuals, state, None)),
        _penalty(state),
    ]


def _penalty(state: FitState) -> str:
    """Plot the path of the best-fitted response among those in which the lasso kept anything."""
    kept = [
        piece.cell.responses[piece.solution.lasso.coef.any(axis=0)]
        for piece in state.coefficients.pieces
        if piece.solution.lasso is not None
    ]
    if state.blockwise or state.design.random or not sum(map(len, kept)):
        return ""
    responses = np.concatenate(kept)
    best = responses[state.coefficients.r_squared[responses].argmax()]
    guide = (
        "The dotted line is the chosen penalty, for the response that is fitted best. The blocks "
        "are taken as given here, so a held-out error flatters the fit."
    )
    return figure("Penalty", guide, partial(draw_path, state, state.design.y.labels[best], None))
