"""The strongest coefficients with their intervals."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from nbsmodels.core.types import Bools, Floats
from nbsmodels.errors import OptionError, check_count, check_share
from nbsmodels.inference import Entries
from nbsmodels.results.plots import canvas
from nbsmodels.results.plots.canvas import Axes
from nbsmodels.results.state import FitState

# A response and a block; None stands for all.
Scope = tuple[Hashable, tuple[Hashable, Hashable] | None]


def draw_coefficients(
    state: FitState, scope: Scope, alpha: float, max_coefs: int, standardized: bool, ax: Any
) -> Axes:
    """Draw one row for each coefficient; see `Results.plot_coefficients`."""
    check_share("alpha", alpha)
    check_count("max_coefs", max_coefs, least=1)
    first = state.first_covariate
    terms, responses, group = _scope(state, *scope)
    entries = state.entries
    wanted = terms[entries.term] & responses[entries.response]
    if group is not None:
        wanted &= np.isin(entries.block, (-1, group))

    total, has_intervals = int(wanted.sum()), wanted.any()
    if has_intervals:
        entries = entries.take(wanted)
        entries = entries.take(state.strongest(entries, max_coefs))
    else:
        covariate, owner, value = state.nonzero
        inside = np.flatnonzero(terms[first + covariate] & responses[owner])
        largest = inside[np.argsort(-np.abs(value[inside]), kind="stable")[:max_coefs]]
        entries, total = Entries.blank(first + covariate[largest], owner[largest]), len(inside)
    if not total:
        why = "No covariate has a coefficient."
        if state.coefficients.has_background[responses].any():
            why = "No block is selected here. The coefficients\nare in background_params."
        elif len(state.nonzero[0]):
            why = "These coefficients are all 0; the fit's others are not."
        return canvas.say_empty(canvas.panels(ax, (5, 1.5))[0], why)

    title, caveat = "Coefficients", "" if has_intervals else "no intervals were computed"
    if len(entries.term) < total:
        kind = "strongest" if has_intervals else "largest"
        title = f"The {len(entries.term)} {kind} of {total:,} coefficients"
        caveat = caveat or "the intervals do not allow for that choice"
    coef = state.coef_at(entries.term, entries.response)
    ax = _draw(state, entries, coef, alpha if has_intervals else None, standardized, ax)
    canvas.set_title(ax, title, caveat)
    return ax


def draw_intervals(state: FitState, entries: Entries, alpha: float, title: str, ax: Any) -> None:
    """Draw the standardised intervals of `entries`, without the values that predict."""
    canvas.set_title(_draw(state, entries, entries.estimate, alpha, True, ax), title)


def _scope(state: FitState, response: Hashable, block: Any) -> tuple[Bools, Bools, int | None]:
    """Flag the terms and the responses asked for, and give the block's covariate group."""
    design, first, k = state.design, state.first_covariate, None
    terms, responses = np.arange(len(state.terms)), np.arange(len(design.y.labels))
    has_term, has_response = terms >= first, np.ones(len(responses), dtype=bool)
    if block is not None:
        k, j = state.block(block)
        has_term = np.isin(terms - first, design.x_groups.members[k])
        has_response = np.isin(responses, design.y_groups.members[j])
    if response is not None:
        has_response &= responses == state.response(response)
        if not has_response.any():
            raise OptionError(f"The response {response!r} is not in the block {block!r}.")
    return has_term, has_response, k


def _draw(
    state: FitState, entries: Entries, coef: Floats, alpha: float | None, in_sds: bool, ax: Any
) -> Axes:
    """Draw the entries' intervals, unless `alpha` is None, and `coef` if it is not their centre."""
    term, owner = entries.term, entries.response
    sides = canvas.as_labels(state.terms[term]), canvas.as_labels(state.design.y.labels[owner])
    names = [f"{covariate} → {response}" for covariate, response in zip(*sides, strict=True)]
    if alpha is not None and len(set(names)) < len(names):
        # Blocks that are fitted apart each estimate the columns that they share.
        groups = canvas.as_labels(state.design.x_groups.names[k] for k in entries.block)
        names = [f"{name} (in {group})" for name, group in zip(names, groups, strict=True)]
    ax = canvas.named_rows(ax, names, 6.4)
    units = "in standard deviations" if in_sds else "in original units"
    if state.has_link:
        step = "standard deviation" if in_sds else "unit"
        units = f"on the link's scale,\nfor one {step} of the covariate"
    ax.set_xlabel(f"coefficient, {units}")

    unit = state.standard_units(term, owner) if in_sds else 1.0
    rows, coef, estimate, keys = np.arange(len(term)), coef * unit, entries.estimate * unit, {}
    if alpha is not None:
        low, high = np.array(entries.limits(alpha)) * unit
        errors = np.maximum([estimate - low, high - estimate], 0)
        bars = ax.errorbar(estimate, rows, xerr=errors, fmt="o", ms=4, color=canvas.BLUE)
        keys[f"estimate and\n{100 * (1 - alpha):g}% interval"] = bars
    if not np.allclose(coef, estimate, rtol=1e-6, atol=0):
        crosses = ax.scatter(coef, rows, 22, canvas.VERMILION, marker="x", lw=1.2, zorder=3)
        keys["shrunken value,\nused to predict"] = crosses
    ax.axvline(0, color="0.4", linewidth=0.8)
    canvas.add_legend(ax, list(keys.values()), list(keys))
    return ax
