"""What the report says of how much is explained."""

from functools import partial

import numpy as np

from nbsmodels.display.markup import figure, name, paragraph, table
from nbsmodels.display.numbers import level_text
from nbsmodels.results.plots.shares import draw_shares
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.wording import verb_for
from nbsmodels.selection.listing import FEW_RESPONSE_GROUPS, has_many_sets

_MOST_BARS = 48


def has_background(state: FitState) -> bool:
    """Tell whether the report will speak of a background."""
    if state.selection.has_background or state.coefficients.has_background.any():
        return True
    return state.has_quick_shares and state.shares.allows_background and len(state.mask) > 1


def percent(share: float) -> str:
    """Round a share to whole percent, but never to nothing or to all unless it is."""
    if np.isnan(share):
        return "–"
    if 0 < share < 0.005 or 0.995 <= share < 1 - 1e-9:
        return "&lt;1%" if share < 0.5 else "&gt;99%"
    return f"{share:z.0%}".replace("-", "−")


def percent_range(low: float, high: float) -> str:
    """Write a share's interval, rounded outwards so that it never looks narrower than it is."""
    if np.isnan(low):
        return "–"
    ends = np.floor(round(100 * low, 6)), np.ceil(round(100 * high, 6))
    return " to ".join(percent(end / 100) for end in ends)


def share_words(share: float, low: float, high: float) -> str:
    """Write a share with its interval."""
    return percent(share) + f" ({percent_range(low, high)})" * bool(np.isfinite(low))


def group_share_words(state: FitState, j: int, alpha: float) -> str:
    """Say how a response group's variation divides among blocks, background and residual."""
    if not state.has_quick_shares:
        present = state.coefficients.has_background[state.design.y_groups.members[j]].any()
        return "It has a background." * bool(present)
    *blocks, background, residual = state.shares.of_group(j, alpha)
    if np.isnan(residual[0]):
        return "It has no variation left to explain."
    sentences = []
    if len(blocks) > 1:
        total = sum(block[0] for block in blocks)
        sentences.append(f"Together these groups explain about {percent(total)}.")
    if has_background(state) and background[1] > 0:
        sentences.append(f"The background explains {share_words(*background)}.")
    elif has_background(state) and background[2] > 0 and not state.mask[:, j].all():
        most = percent(np.ceil(100 * background[2]) / 100)
        sentences.append(f"A background could explain up to {most}, or nothing.")
    return " ".join([*sentences, f"That leaves {share_words(*residual)} unexplained."])


def shares_section(state: FitState, alpha: float) -> list[str]:
    """Return the plot of the shares, or say why there are none."""
    if not state.has_quick_shares:
        why = "they take long to compute on data of this size. The analyst can compute them."
        return [paragraph(f"The shares of variation are left out, because {why}")]
    guide = (
        "A bar is an estimated share of the variation in a response group, and the line through "
        f"it is its {level_text(1 - alpha)} confidence interval."
    )
    if not has_many_sets(state.selection):
        guide += " The shares of one group add up to 100%."
        guide += " The residual is what remains unexplained."
    if not state.shares.allows_background and len(state.mask) > 1:
        guide += " No background was estimated, so the residual includes the other groups' effects."
    draw = partial(draw_shares, state, None, alpha, _MOST_BARS, whole="the report's tables")
    has_many = len(state.design.y_groups) > FEW_RESPONSE_GROUPS
    plot = figure("Shares of variation", guide, draw)
    return [plot, _group_table(state, alpha)] if has_many else [plot]


def _group_table(state: FitState, alpha: float) -> str:
    order = np.argsort(~state.mask.any(axis=0), kind="stable")
    rows = [state.shares.of_group(j, alpha) for j in order]
    columns = {
        "Response group": [name(state.design.y_groups.names[j]) for j in order],
        f"{verb_for(state).capitalize()} blocks": [f"{len(row) - 2:,}" for row in rows],
        "Their share": [percent(row[:-2, 0].sum()) for row in rows],
        "Background": [share_words(*row[-2]) for row in rows],
        "Unexplained": [share_words(*row[-1]) for row in rows],
    }
    if not (state.shares.allows_background and has_background(state)):
        del columns["Background"]
    return table(columns, ["Response group"])
