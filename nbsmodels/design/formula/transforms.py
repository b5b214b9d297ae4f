"""The transforms that a term may call by name, and the check that a stored term uses no others."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import scipy

from nbsmodels.core.types import Floats
from nbsmodels.errors import check_count

ELEMENTWISE = ("I", "abs", "exp", "exp2", "exp10", "expm1", "log", "log1p", "log2", "log10", "sqrt")
NUMPY_FUNCTIONS = (
    *("abs", "absolute", "arccos", "arccosh", "arcsin", "arcsinh", "arctan", "arctanh", "cbrt"),
    *("ceil", "clip", "cos", "cosh", "exp", "exp2", "expm1", "floor", "log", "log10", "log1p"),
    *("log2", "maximum", "minimum", "power", "reciprocal", "round", "sign", "sin", "sinh", "sqrt"),
    *("square", "tan", "tanh", "where"),
)
SPLINES = ("bs", "cc", "cr", "cs")
CONTRASTS = ("Diff", "Helmert", "Poly", "Sum", "Treatment")
FROM_FORMULAIC = (*SPLINES, *CONTRASTS, "center", "poly", "scale", "standardize")

_ELEMENTWISE_NAMES = {*ELEMENTWISE, "np.e", "np.pi", *(f"np.{f}" for f in NUMPY_FUNCTIONS)}
_R_CONTRASTS = [f"contr.{name}" for name in ("SAS", "diff", "helmert", "poly", "sum", "treatment")]
STORABLE = {*_ELEMENTWISE_NAMES, *FROM_FORMULAIC, *_R_CONTRASTS, "C", "lag", "ns"}

_ARITHMETIC = (
    *(ast.Expression, ast.Call, ast.Name, ast.Attribute, ast.Load, ast.Constant),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.UnaryOp, ast.UAdd, ast.USub),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
LOGIC = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)
_COLLECTIONS = (ast.List, ast.Tuple, ast.Dict)
_STORABLE_SYNTAX = (*_ARITHMETIC, *LOGIC, *_COLLECTIONS, ast.keyword)
_LARGEST_LITERAL_POWER = 1024
_DEGREE = 3  # Of a natural spline


@dataclass(frozen=True)
class Categories:
    """Values to be coded as categories: what ``C(...)`` returns."""

    data: Any
    contrasts: Any = None
    levels: Any = None


def ns(
    data: Any, df: Any = None, knots: Any = None, *, boundary_knots: Any = None, _state: dict
) -> Floats:
    """Return the basis of R's ``splines::ns``: cubic between the knots, straight beyond them.

    formulaic's `cr` sets other knots where values repeat.
    """
    x = np.asarray(data, dtype=float)
    if "knots" not in _state:
        _state["knots"] = _place_knots(x, df, knots, boundary_knots)
    sequence = np.pad(np.asarray(_state["knots"], dtype=float), _DEGREE, mode="edge")
    ends = sequence[[0, -1]]
    # The first B-spline is left to the intercept.
    coefficients = np.eye(len(sequence) - _DEGREE - 1)[:, 1:]
    splines = scipy.interpolate.BSpline(sequence, coefficients, _DEGREE)
    inside = np.clip(x, *ends)
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    straight_at_ends = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    return basis @ straight_at_ends


def _place_knots(x: Floats, df: int | None, inner: Any, ends: Any) -> list[float]:
    low, high = (x.min(), x.max()) if ends is None else sorted(ends)
    if inner is None:
        shares = np.linspace(0, 1, check_count("df of ns()", 1 if df is None else df) + 1)[1:-1]
        inner = np.quantile(x[(x >= low) & (x <= high)], shares)
    knots = np.r_[low, np.sort(np.ravel(inner)), high].astype(float)
    if not (knots[0] < knots[1] and knots[-2] < knots[-1]):
        raise ValueError(
            f"its knots must lie strictly between {low:g} and {high:g}; lower df, or give knots="
        )
    return knots.tolist()


_OWN: dict[str, Callable[..., Any]] = {
    "C": Categories,
    "I": lambda data: data,
    "exp10": lambda data: np.power(10.0, data),
    "lag": lambda data, k=1: (pd.Series(data) if isinstance(data, np.ndarray) else data).shift(k),
    "ns": ns,
}
NAMES = {*ELEMENTWISE, *FROM_FORMULAIC, *_OWN, "contr", "np"}


@cache
def transform(name: str) -> Any:
    """Return the object that one of `NAMES` stands for."""
    if name in _OWN:
        return _OWN[name]
    if name == "np" or name in ELEMENTWISE:
        return np if name == "np" else getattr(np, name)
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS[name]


def column_number(node: ast.AST) -> int | None:
    """Return i if `node` is ``_i``, the name that code gives its i-th column."""
    if isinstance(node, ast.Name) and node.id[0] == "_" and node.id[1:].isdecimal():
        return int(node.id[1:])
    return None


def _unlisted_name(node: ast.AST, listed: set[str]) -> str | None:
    if not isinstance(node, ast.Call | ast.Attribute | ast.Name) or column_number(node) is not None:
        return None
    name = ast.unparse(node.func if isinstance(node, ast.Call) else node)
    is_namespace = isinstance(node, ast.Name) and name in ("np", "contr")
    return None if name in listed or is_namespace else name


def is_elementwise(tree: ast.AST) -> bool:
    """Tell whether code is arithmetic on single cells, and so can take many columns at once."""
    return all(
        isinstance(node, _ARITHMETIC)
        and _unlisted_name(node, _ELEMENTWISE_NAMES) is None
        and (not isinstance(node, ast.Constant) or isinstance(node.value, int | float))
        for node in ast.walk(tree)
    )


def unstorable_part(tree: ast.AST) -> str | None:
    """Return the first part of some code that is not a listed transform, operator or literal."""
    qualifiers = {node.value for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    for node in ast.walk(tree):
        if not isinstance(node, _STORABLE_SYNTAX):
            return ast.unparse(node) or type(node).__name__
        if name := _unlisted_name(node, STORABLE):
            return name
        if isinstance(node, ast.Name) and node.id in ("np", "contr") and node not in qualifiers:
            return node.id
        if isinstance(node, ast.keyword) and (node.arg is None or node.arg.startswith("_")):
            return ast.unparse(node)
        if isinstance(node, ast.BinOp) and _may_run_away(node):
            return ast.unparse(node)
    return None


def _may_run_away(node: ast.BinOp) -> bool:
    """Flag arithmetic on literals that could fill the memory: ``9**9**9``, ``[0] * 10**10``."""
    for side in (node.left, node.right):
        is_text = isinstance(side, ast.Constant) and isinstance(side.value, str | bytes)
        if isinstance(side, _COLLECTIONS) or (is_text and not isinstance(node.op, ast.Add)):
            return True
    has_column = any(column_number(part) is not None for part in ast.walk(node))
    if has_column or not isinstance(node.op, ast.Pow):
        return False
    try:
        ast.literal_eval(node.left)
        return abs(ast.literal_eval(node.right)) > _LARGEST_LITERAL_POWER
    except ValueError:
        return True
