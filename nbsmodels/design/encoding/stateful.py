"""Calling formulaic's transforms that learn from data, such as splines, outside formulaic.

All that we use of its internals is here: the mark on such a transform, its ``_state`` argument and
the wrapper around its result. That is why pyproject.toml bounds formulaic's version from above.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools
from nbsmodels.design.encoding.basis_size import BASES, check_basis, sizing
from nbsmodels.design.formula import transforms
from nbsmodels.design.formula.natural_spline import ns


def is_stateful(function: Any) -> bool:
    """Tell whether `function` learns from its input: our `ns`, or one that formulaic marks."""
    return function is ns or getattr(function, "__is_stateful_transform__", False) is True


def iter_states(states: list[dict[str, Any]], learning: bool) -> Iterator[dict[str, Any]]:
    """Yield the state of each call in turn: a new one while learning, else the learnt one."""
    while learning:
        states.append({})
        yield states[-1]
    # Copies, so that using a recipe can never change it.
    yield from map(dict, states)


def remembering(
    name: str,
    function: Callable[..., Any],
    memory: Iterator[dict[str, Any]],
    in_use: Bools | bool,
    learning: bool,
) -> Callable[..., Any]:
    """Give one of formulaic's stateful transforms its state, and shield it from missing cells."""

    def call(data: Any, *args: Any, **options: Any) -> pd.Series | pd.DataFrame:
        state, values = next(memory), np.asarray(data, dtype=float)
        if name in BASES:
            check_basis(name, sizing(name, args, options), len(values), state)
        if np.isinf(values).any():
            raise ValueError(f"the input of {name}() is infinite in some rows")
        rows = ~np.isnan(values).any(axis=tuple(range(1, values.ndim)))
        if learning:
            with np.errstate(all="ignore"):
                function(values[rows & in_use], *args, _state=state, **options)
            if name in ("scale", "standardize") and np.all(state.get("scale") == 0):
                state["scale"] = 1.0  # A constant column stays constant, and is reported as such.
        if name in transforms.SPLINES:
            rows &= in_use  # A dropped row may lie beyond the boundary knots.
        result = as_columns(function(values[rows], *args, _state=state, **options))
        if name == "poly" or function is ns:
            result.columns = pd.RangeIndex(1, result.shape[1] + 1)
        elif name == "bs":
            result = result.drop(columns=0, errors="ignore")  # With it, they sum to the intercept.
        if rows.all():
            return result
        return result.set_axis(np.flatnonzero(rows)).reindex(pd.RangeIndex(len(values)))

    return call


def as_columns(result: Any) -> Any:
    """Return what a transform gave as a Series, or as a frame if it has several columns."""
    if type(result).__name__ == "FactorValues":
        result = result.__wrapped__
    if isinstance(result, pd.Series | pd.DataFrame):
        return result
    is_matrix = isinstance(result, dict) or np.ndim(result) > 1
    return pd.DataFrame(result) if is_matrix else pd.Series(result)
