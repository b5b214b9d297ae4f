"""The report's last sections: the meanings of its terms, and what only the analyst needs."""

from collections.abc import Callable
from functools import partial

from nbsmodels.core.fit_constants import BORDERLINE_FACTOR
from nbsmodels.display import Summary
from nbsmodels.display.markup import bullets, figure, paragraph, prose, row
from nbsmodels.display.numbers import level_text
from nbsmodels.display.summary import with_spelling
from nbsmodels.results.plots.path import draw_path
from nbsmodels.results.plots.residuals import draw_residuals
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.report.shares import has_background

_MEANINGS = {
    "Block": "One covariate group paired with one response group, such as the genes of a pathway "
    "with a set of metabolites. It is judged as a whole, so a selected block can hold covariates "
    "that do not matter.",
    "Background": "What the covariate groups outside the blocks of the model explain together. It "
    "arises when many groups each have a small effect, or when they all reflect something that "
    "was not measured.",
    "Stands out": "The block passes a harder test: its effect is not only different from zero, "
    "but stronger than the small effects that any group of its size may have.",
    "q-value": "A block's p-value, adjusted for the number of blocks tested. A small one means "
    "that chance alone would rarely give so clear an association. It does not say how large the "
    "association is.",
    "Strong and moderate evidence": "The evidence is called strong if the block's p-value is at "
    "least {factor} times smaller than it needed to be, and moderate otherwise.",
    "Score": "It is about 0 if a covariate group, on its own, explains what chance would, and "
    "near 1 if it explains far more. It is not a share of the variation.",
    "Share": "The part of the responses' variation (their variance) that goes with a covariate "
    "group, averaged over the responses of a group. It is an estimate for the population that the "
    "rows come from. Groups that resemble each other divide what they have in common.",
    "{level} confidence interval": "The range of values that agree with the data. It is built to "
    "contain the true value in about {level} of studies like this one.",
    "Adjusted p-value": "A coefficient's p-value, raised to allow for the number of coefficients "
    "tested, by the method of Benjamini and Hochberg.",
}


def glossary_section(state: FitState, alpha: float) -> list[str]:
    """Define the terms that apply."""
    selector, is_any = state.selector, state.mask.any()
    has_tests = is_any and state.mode != "none"
    is_used = {
        "Block": True,
        "Background": has_background(state),
        "Stands out": state.selection.has_background and is_any,
        "q-value": selector.by_pvalue,
        "Strong and moderate evidence": selector.by_pvalue and is_any,
        "Score": selector.needs_score,
        "Share": state.has_quick_shares,
        "{level} confidence interval": state.has_quick_shares or has_tests,
        "Adjusted p-value": has_tests,
    }
    text = "".join(f"<dt>{t}</dt><dd>{_MEANINGS[t]}</dd>\n" for t in is_used if is_used[t])
    return [f"<dl>\n{text}</dl>".format(level=level_text(1 - alpha), factor=BORDERLINE_FACTOR)]


def analyst_section(state: FitState, summary: Summary, reword: Callable[[str], str]) -> list[str]:
    """Return the summary without its tables, which the earlier sections replace."""
    summary = with_spelling(summary, reword)
    advice = bullets(map(prose, [*summary.findings[1:], *summary.notes]))
    sources = "All blocks are in `blocks`, and all tested coefficients in `summary_frame()`."
    if state.mode == "none":
        sources = "All blocks are in `blocks`, and all coefficients in `params`."
    residuals = (
        "Look for a curve or a funnel in the left panel, for tails that leave the line in the "
        "middle one, and for drift or runs in the right one."
    )
    if state.has_link:
        residuals += " Small counts and classes give stripes and bent tails even in a good fit."
    return [
        paragraph("This section is for whoever runs the analysis.", prose(reword(sources))),
        "<table>",
        *(row(fact, "td", (0, 1)) for fact in summary.facts),
        "</table>",
        "<h3>Diagnostics and advice</h3>" * bool(advice),
        advice,
        "<h3>Assumptions</h3>",
        bullets(map(prose, summary.definitions), "ol"),
        figure("Residuals", residuals, partial(draw_residuals, state, None)),
        _penalty(state),
    ]


def _penalty(state: FitState) -> str:
    """Plot the path of the best-fitted response among those in which the lasso kept anything."""
    kept: list[int] = []
    for piece in state.coefficients.pieces:
        if piece.solution.lasso is not None:
            kept += piece.cell.responses[piece.solution.lasso.coef.any(axis=0)].tolist()
    if state.blockwise or state.design.random or not kept:
        return ""
    best = kept[state.coefficients.r_squared[kept].argmax()]
    guide = (
        "The dotted line is the chosen penalty, for the response that is fitted best. The blocks "
        "are taken as given here, so a held-out error flatters the fit."
    )
    return figure("Penalty", guide, partial(draw_path, state, state.design.y.labels[best], None))
