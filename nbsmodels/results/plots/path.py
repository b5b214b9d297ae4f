"""One response's lasso path, and the criterion that chose its penalty."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from nbsmodels.errors import OptionError, name_some
from nbsmodels.estimation import Piece
from nbsmodels.estimation.lasso_path import trace_path
from nbsmodels.results.plots import canvas
from nbsmodels.results.plots.canvas import Axes
from nbsmodels.results.state import FitState, locate
from nbsmodels.solvers.tuning import Curve

_DASHES = ("-", "--", "-.")
_MARGIN, _LEGEND_INCHES = 1.2, 2.0


def draw_path(state: FitState, response: Hashable, x_group: Hashable, ax: Any) -> Any:
    """Draw the path above its criterion; see `Results.plot_path`."""
    if not state.estimator.penalized:
        raise OptionError(f"estimator={state.estimator.name!r} has no penalty, and so no path.")
    position = state.response(response)
    (name,) = canvas.as_labels([state.design.y.labels[position]])
    piece = _find_piece(state, position, x_group)
    if piece is None or piece.solution.lasso is None:
        empty = [canvas.say_empty(axes, "") for axes in canvas.panels(ax, (6, 1.5), 2, nrows=2)]
        why = f"No selected block gives {name} a path."
        if piece is not None:
            why = f"The coefficients of {name} come from ridge regression:\nno block stands out."
        canvas.say_empty(empty[0], why)
        return np.array(empty) if len(empty) > 1 else empty[0]

    lasso, r = piece.solution.lasso, int(np.searchsorted(piece.cell.responses, position))
    coefficients, leaders = state.coefficients, state.estimated_blocks
    state.refuse_random("The lasso's path", "Its penalty is in `lam`.")
    grid, path = trace_path(state.design, piece.cell, lasso, r, coefficients, leaders)
    size = np.abs(lasso.coef[:, r])
    leading = np.argsort(-size, kind="stable")[: min(np.count_nonzero(size), len(canvas.PALETTE))]
    names = canvas.as_labels(state.design.x.labels[piece.cell.columns[leading]])
    width = 5.6 + max(canvas.room_for(names)[0], _LEGEND_INCHES)
    if lasso.curve is None:
        axes = canvas.panels(ax, (width, 4), 2)
    else:
        axes = canvas.panels(ax, (width, 6), 2, nrows=2, sharex=True, height_ratios=(3, 2))

    handles = []
    others = path.any(axis=0) & ~np.isin(np.arange(len(size)), leading)
    axes[0].plot(grid, path[:, others], color="0.78", linewidth=0.6)
    for i, column in enumerate(leading):
        style = _DASHES[i % len(_DASHES)]
        handles += axes[0].plot(grid, path[:, column], style, color=canvas.PALETTE[i])
    axes[0].set_ylabel("standardised coefficient")
    kind = "Lasso path" if lasso.l1_ratio == 1 else f"Elastic-net path (mix {lasso.l1_ratio:g})"
    words = [state.estimator.path_words]
    if state.design.linked[position]:
        words.append("of the linear approximation at the fit")
    if state.coefficients.has_background[position]:
        words.append("what the lasso adds to the ridge coefficients")
    canvas.set_title(axes[0], f"{kind} of {name}", "; ".join(filter(None, words)))
    if len(axes) > 1 and lasso.curve is not None:
        _draw_curve(axes[1], lasso.curve, r, state.options.lam == "ebic")
    elif len(axes) > 1:
        canvas.say_empty(axes[1], "The fit keeps no curve for this penalty.")

    drawn, penalty = axes[: 1 + (lasso.curve is not None)], lasso.penalty[r]
    for panel in drawn:
        # The margin keeps a chosen penalty at either end clear of the frame.
        panel.set(xscale="log", xlim=(_MARGIN * grid[0], grid[-1] / _MARGIN))
        line = panel.axvline(penalty or np.nan, color="black", linestyle=":", linewidth=1.2)
    drawn[-1].set_xlabel("penalty λ: weaker to the right")
    chosen = f"λ = {penalty:.3g}: {np.count_nonzero(size):,} of {len(size):,} non-zero"
    if coefficients.has_background[position]:
        changed = f"{np.count_nonzero(size):,}" if size.any() else "none"
        chosen = f"λ = {penalty:.3g}: the lasso changes\n{changed} of {len(size):,} coefficients"
    canvas.add_legend(axes[0], [line, *handles], [chosen, *names])
    return np.array(axes) if len(axes) > 1 else axes[0]


def _find_piece(state: FitState, response: int, x_group: Hashable) -> Piece | None:
    names = state.design.x_groups.names
    pieces = [piece for piece in state.coefficients.pieces if response in piece.cell.responses]
    if x_group is not None:
        if not state.blockwise:
            raise OptionError("This fit has one path over all its blocks; leave x_group out.")
        k = locate(x_group, names, "covariate group")
        pieces = [piece for piece in pieces if k in piece.cell.groups]
    if len(pieces) > 1:
        groups = name_some(names[piece.cell.groups[0]] for piece in pieces)
        raise OptionError(f"Each block has its own path; pass x_group=, one of {groups}.")
    return pieces[0] if pieces else None


def _draw_curve(ax: Axes, curve: Curve, r: int, is_ebic: bool) -> None:
    value = np.where(np.isfinite(curve.value[r]), curve.value[r], np.nan)
    ax.plot(curve.penalties[r], value, color=canvas.BLUE)
    ax.set_ylabel("extended BIC" if is_ebic else "held-out error ± 1 s.e.")
    if not is_ebic:
        low, high = value - curve.std_err[r], value + curve.std_err[r]
        ax.fill_between(curve.penalties[r], low, high, color=canvas.BLUE, alpha=0.2, linewidth=0)
        # Overfitting at the far end would flatten the minimum, which is what the reader seeks.
        if np.nanmax(high) > 2 * high[0]:
            ax.set_ylim(0, 2 * high[0])
