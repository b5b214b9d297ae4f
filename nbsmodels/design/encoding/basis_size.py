"""Refusing splines and polynomials too large to compute, before formulaic starts on them."""

import inspect
from collections.abc import Mapping, Sequence, Sized
from numbers import Real
from typing import Any

import numpy as np

from nbsmodels.design.formula.transforms import SPLINES, transform
from nbsmodels.runtime.memory import require_memory

BASES = (*SPLINES, "ns", "poly")

# Beyond this, a basis needs as many rows as it has columns.
_MANY_COLUMNS = 2000
# The time for a B-spline grows with the square of its degree.
_MAX_SPLINE_DEGREE = 100
# formulaic's working arrays, each of the size of the result.
_COPIES = 4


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
    parts = (part for state in states for part in state.values())
    return max(
        (
            np.size(p) if isinstance(p, np.ndarray) else len(p)
            for p in parts
            if isinstance(p, Sized)
        ),
        default=0,
    )


def check_basis(name: str, sizes: Mapping[str, Any], n_rows: int, state: Mapping[str, Any]) -> None:
    """Raise a ValueError if a call asks for too large a basis."""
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
