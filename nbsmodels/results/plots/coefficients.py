"""The strongest coefficients with their intervals."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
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

    interval: list[Floats] = []
    if total := int(wanted.sum()):
        entries = entries.take(wanted)
        entries = entries.take(state.strongest(entries, max_coefs))
        term, owner = entries.term, entries.response
        interval = [entries.estimate, *entries.limits(alpha)]
    else:
        covariate, owner, value = state.nonzero
        inside = np.flatnonzero(terms[first + covariate] & responses[owner])
        largest = inside[np.argsort(-np.abs(value[inside]), kind="stable")[:max_coefs]]
        term, owner, total = first + covariate[largest], owner[largest], len(inside)
    if not total:
        why = "No covariate has a coefficient."
        if state.coefficients.has_background[responses].any():
            why = "No block is selected here. The coefficients\nare in background_params."
        elif len(state.nonzero[0]):
            why = "These coefficients are all 0; the fit's others are not."
        return canvas.say_empty(canvas.panels(ax, (5, 1.5))[0], why)

    groups = entries.block if interval else None
    ax, unit = _labelled_axes(state, term, owner, groups, standardized, ax)
    _draw_rows(ax, state.coef_at(term, owner) * unit, [v * unit for v in interval], alpha)
    title, caveat = "Coefficients", "" if interval else "no intervals were computed"
    if len(term) < total:
        kind = "strongest" if interval else "largest"
        title = f"The {len(term)} {kind} of {total:,} coefficients"
        caveat = caveat or "the intervals do not allow for that choice"
    canvas.set_title(ax, title, caveat)
    return ax


def draw_intervals(state: FitState, entries: Entries, alpha: float, title: str, ax: Any) -> Axes:
    """Draw the standardised intervals of `entries`, without the values that predict."""
    ax, unit = _labelled_axes(state, entries.term, entries.response, entries.block, True, ax)
    interval = [entries.estimate, *entries.limits(alpha)]
    _draw_rows(ax, entries.estimate * unit, [values * unit for values in interval], alpha)
    canvas.set_title(ax, title)
    return ax


def _labelled_axes(
    state: FitState, term: Ints, owner: Ints, group: Ints | None, standardized: bool, ax: Any
) -> tuple[Axes, Floats | float]:
    """Return axes with a row for each coefficient, and the factor that gives it their units."""
    sides = canvas.as_labels(state.terms[term]), canvas.as_labels(state.design.y.labels[owner])
    labels = [f"{covariate} → {response}" for covariate, response in zip(*sides, strict=True)]
    if group is not None and len(set(labels)) < len(labels):
        # Blocks that are fitted apart each estimate the columns that they share.
        groups = canvas.as_labels(state.design.x_groups.names[k] for k in group)
        labels = [f"{label} (in {name})" for label, name in zip(labels, groups, strict=True)]
    width, height = canvas.room_for(labels)
    (ax,) = canvas.panels(ax, (width + 6.4, max(1.25 * height, 1.2) + 1.2))
    canvas.name_rows(ax, labels)
    units = "in standard deviations" if standardized else "in original units"
    if state.has_link:
        step = "standard deviation" if standardized else "unit"
        units = f"on the link's scale,\nfor one {step} of the covariate"
    ax.set_xlabel(f"coefficient, {units}")
    return ax, state.standard_units(term, owner) if standardized else 1.0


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


def _draw_rows(ax: Axes, coef: Floats, interval: list[Floats], alpha: float) -> None:
    rows, labels = np.arange(len(coef)), []
    handles: list[Any] = []
    if interval:
        estimate, low, high = interval
        errors = np.maximum([estimate - low, high - estimate], 0)
        handles.append(ax.errorbar(estimate, rows, xerr=errors, fmt="o", ms=4, color=canvas.BLUE))
        labels.append(f"estimate and\n{100 * (1 - alpha):g}% interval")
    if not interval or not np.allclose(coef, interval[0], rtol=1e-6, atol=0):
        handles.append(ax.scatter(coef, rows, 22, canvas.VERMILION, marker="x", lw=1.2, zorder=3))
        labels.append("shrunken value,\nused to predict")
    ax.axvline(0, color="0.4", linewidth=0.8)
    canvas.add_legend(ax, handles, labels)
