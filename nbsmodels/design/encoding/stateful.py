"""Calling formulaic's transforms that learn from data, such as splines, outside formulaic.

All that we use of its internals is here: the mark on such a transform, its ``_state`` argument and
the wrapper around its result. That is why pyproject.toml bounds formulaic's version from above.
"""

import inspect
from collections.abc import Mapping, Sequence, Sized
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools
from nbsmodels.design.formula.transforms import SPLINES, ns, transform
from nbsmodels.runtime.memory import require_memory

BASES = (*SPLINES, "ns", "poly")

# Beyond this, a basis needs as many rows as it has columns.
_MANY_COLUMNS = 2000
# The time for a B-spline grows with the square of its degree.
_MAX_SPLINE_DEGREE = 100
# formulaic's working arrays, each of the size of the result.
_COPIES = 4


def is_stateful(function: Any) -> bool:
    """Tell whether `function` learns from its input: our `ns`, or one that formulaic marks."""
    return function is ns or getattr(function, "__is_stateful_transform__", False) is True


class Memory:
    """The `states` of a term's transforms, in the order of their calls.

    While `learning`, each call learns from the rows `in_use`, and appends its state.
    """

    def __init__(self, states: list[dict[str, Any]], in_use: Bools | bool, learning: bool) -> None:
        self._states, self._in_use, self._learning = states, in_use, learning
        self._learnt = map(dict, states)  # Copies, so that using a recipe can never change it.

    def call(self, name: str, function: Any, /, data: Any, *args: Any, **options: Any) -> Any:
        """Give a stateful transform its state, and shield it from missing cells."""
        state, values = {} if self._learning else next(self._learnt), np.asarray(data, dtype=float)
        if name in BASES:
            _check_basis(name, sizing(name, args, options), len(values), state)
        if np.isinf(values).any():
            raise ValueError(f"the input of {name}() is infinite in some rows")
        rows = ~np.isnan(values).any(axis=tuple(range(1, values.ndim)))
        if self._learning:
            self._states.append(state)
            with np.errstate(all="ignore"):
                function(values[rows & self._in_use], *args, _state=state, **options)
            if name in ("scale", "standardize") and np.all(state.get("scale") == 0):
                state["scale"] = 1.0  # A constant column stays constant, and is reported as such.
        if name in SPLINES:
            rows &= self._in_use  # A dropped row may lie beyond the boundary knots.
        result = as_columns(function(values[rows], *args, _state=state, **options))
        if name == "poly" or function is ns:
            result.columns = pd.RangeIndex(1, result.shape[1] + 1)
        elif name == "bs":
            result = result.drop(columns=0, errors="ignore")  # With it, they sum to the intercept.
        if rows.all():
            return result
        return result.set_axis(np.flatnonzero(rows)).reindex(pd.RangeIndex(len(values)))


def as_columns(result: Any) -> Any:
    """Return what a transform gave as a Series, or as a frame if it has several columns."""
    if type(result).__name__ == "FactorValues":
        result = result.__wrapped__
    if isinstance(result, pd.Series | pd.DataFrame):
        return result
    is_matrix = isinstance(result, dict) or np.ndim(result) > 1
    return pd.DataFrame(result) if is_matrix else pd.Series(result)


def sizing(name: str, arguments: Sequence[Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a call's arguments, after the data, that set the number of columns."""
    parameters = list(inspect.signature(transform(name)).parameters)[1:]
    given = {**dict(zip(parameters, arguments, strict=False)), **options}
    return {key: given[key] for key in ("df", "degree", "knots") if key in given}


def width_of(sizes: Mapping[str, Any]) -> float:
    """Return about how many columns the arguments of `sizing` ask for."""
    counts = [sizes[key] for key in ("df", "degree") if isinstance(sizes.get(key), Real)]
    return max([np.size(sizes.get("knots", ())), *counts])


def learnt_size(states: Sequence[Mapping[str, Any]]) -> int:
    """Return the number of knots or coefficients, which is no less than that of columns."""
    parts = (part for state in states for part in state.values() if isinstance(part, Sized))
    sizes = (np.size(p) if isinstance(p, np.ndarray) else len(p) for p in parts)
    return max(sizes, default=0)


def _check_basis(name: str, sizes: dict[str, Any], n_rows: int, state: dict[str, Any]) -> None:
    """Refuse a spline or polynomial too large to compute, before formulaic starts on it."""
    width, degree = width_of(sizes), sizes.get("degree")
    if name == "bs" and isinstance(degree, Real) and float(degree) > _MAX_SPLINE_DEGREE:
        raise ValueError(f"a spline's degree can be at most {_MAX_SPLINE_DEGREE}; lower degree=")
    if width > max(_MANY_COLUMNS, n_rows, learnt_size([state])):
        raise ValueError(
            f"it would have about {width:,} columns for {n_rows:,} rows; lower its df or degree"
        )
    # Cubic regression splines also solve a square system.
    require_memory(
        8.0 * _COPIES * width * (n_rows + width * (name not in ("bs", "poly"))),
        f"{name}() with {width:,} columns and {n_rows:,} rows",
        "Lower its df or degree.",
    )
