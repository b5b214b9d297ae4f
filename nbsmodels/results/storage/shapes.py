"""Checking that the parts of a loaded fit agree, so that damage shows at once and not in use.

Fields that are not named here are checked against their type annotations only.
"""

import types
import typing
from collections.abc import Mapping
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Columns
from nbsmodels.estimation import Cell
from nbsmodels.inference.entries import METHODS
from nbsmodels.selection.verdicts import TESTS
from nbsmodels.solvers.tuning import PenalizedFit

_NUMBERS: dict[Any, Any] = {float: Real, int: Integral}
_KINDS = {Floats: "f", Ints: "i", Bools: "b"}
field_types: Any = cache(typing.get_type_hints)


def check_parts(parts: Mapping[str, Any]) -> None:
    """Raise a ValueError, or another sign of damage, unless the decoded parts fit together."""
    design, selection, entries = parts["design"], parts["selection"], parts["entries"]
    n, k, j = len(design.index), len(design.x_groups), len(design.y_groups)
    p, q, a = (_check_columns(side, n) for side in (design.x, design.y, design.z))
    _require(design.kept.ndim == 1 and design.kept.sum() == n)
    _require((len(design.recipe.x.labels), len(design.recipe.z.labels) + design.n_lags) == (p, a))
    _shaped((n, q, design.n_lags), design.lags)
    _require(design.x.gaps is None and design.z.gaps is None)
    _require(len({side.weights is None for side in (design.x, design.y, design.z)}) == 1)
    for owner in (design, selection):
        for groups, count, size in ((owner.x_groups, k, p), (owner.y_groups, j, q)):
            _require(len(groups.names) == len(groups.members) == count)
            _within(size, *groups.members)

    marginal, verdicts = selection.marginal, selection.verdicts
    _shaped((k,), selection.ranks)
    _shaped((k, j), selection.qvalue, marginal.share, marginal.score, marginal.pvalue, marginal.z)
    _shaped((k, j), verdicts.selected, verdicts.conditional, verdicts.pvalue, verdicts.z)
    _shaped((k, j), verdicts.step)
    if (terms := verdicts.terms) is not None:
        _shaped((k, j), terms.test, terms.df, terms.statistic)
        _within(len(TESTS), terms.test.ravel())
    if (details := selection.details) is not None:
        _shaped((j,), details.background, details.joint_pvalue)
        _shaped((k, j), details.stands_out, details.equal_variances)
        for column, size in zip(details.alternatives.T, (k, j, k), strict=True):
            _within(size, column)

    coefficients = parts["coefficients"]
    _shaped((a, q), coefficients.adjusters)
    _shaped((q,), coefficients.r_squared, coefficients.offset, coefficients.dispersion)
    if (outcomes := design.outcomes) is not None:
        _require(len(outcomes.families) == q)
        _require(coefficients.dispersion is not None or not outcomes.linked.any())
        _require((outcomes.offset is None) == (outcomes.offset_of is None))
        if outcomes.offset is not None:
            _shaped((n, outcomes.offset.shape[1]), outcomes.offset)
            _shaped((q,), outcomes.offset_of)
            _within(outcomes.offset.shape[1] + 1, outcomes.offset_of + 1)
        _shaped((n, q), outcomes.trials)
    _require((coefficients.random is None) == (not design.random))
    if (random := coefficients.random) is not None:
        _shaped((q,), random.noise)
        fitted = zip(design.random, random.covariances, random.effects, strict=True)
        for term, covariance, effects in fitted:
            count, d = len(term.levels), len(term.effects)
            _within(count, term.codes)
            _shaped((n,), term.codes)
            _shaped((n, d), term.values)
            _shaped((count, count), term.matrix)
            _shaped((q, d, d), covariance)
            _shaped((q, count, d), effects)
    for piece in coefficients.pieces:
        shape = _check_cell(piece.cell, p, q, k)
        _shaped(shape, piece.solution.coef)
        _shaped(shape[:1], piece.solution.used)
        _check_lasso(piece.solution.lasso, shape)
    for target, lasso in zip(parts["targets"], parts["lassos"], strict=True):
        _require(target.method in METHODS and -1 <= target.block < k)
        _require(target.leading is None or np.isin(target.leading, target.cell.columns).all())
        _check_lasso(lasso, _check_cell(target.cell, p, q, k))
        _within(p, target.whole.columns)

    if (rows := parts["inference_rows"]) is not None:
        _within(n, rows)
    if (clusters := parts["inference_options"].clusters) is not None:
        count = n if rows is None else len(rows)
        _require(clusters.shape in ((count,), (count, 2)))
    _shaped(entries.term.shape, *vars(entries).values())
    _within(1 + a + p, entries.term)
    _within(q, entries.response)
    _within(k + 1, entries.block + 1)
    _within(len(METHODS), entries.method)


def _check_columns(columns: Columns, n: int) -> int:
    width, weights = len(columns.labels), columns.weights
    _shaped((n, width), columns.values, columns.gaps)
    _shaped((n,), weights)
    _require(weights is None or (np.isfinite(weights) & (weights > 0)).all())
    _shaped((width,), columns.mean, columns.scale, columns.constant)
    return width


def _check_cell(cell: Cell, p: int, q: int, k: int) -> tuple[int, int]:
    for size, positions in ((p, cell.columns), (q, cell.responses), (k, cell.groups)):
        _within(size, positions)
    return len(cell.columns), len(cell.responses)


def _check_lasso(lasso: PenalizedFit | None, shape: tuple[int, int]) -> None:
    if lasso is None:
        return
    _shaped(shape, lasso.coef)
    _shaped(shape[:1], lasso.fold_constant[0])
    _shaped(shape[1:], lasso.penalty, lasso.converged, lasso.fold_constant[1])
    if (curve := lasso.curve) is not None:
        _shaped((shape[1], curve.penalties.shape[1]), curve.penalties, curve.value, curve.std_err)


def _require(holds: Any) -> None:
    if not holds:
        raise ValueError("the parts of the fit do not agree")


def _shaped(shape: tuple[int, ...], *arrays: np.ndarray | None) -> None:
    _require(all(array is None or array.shape == shape for array in arrays))


def _within(size: int, *positions: np.ndarray) -> None:
    _require(all(p.ndim == 1 and ((p >= 0) & (p < size)).all() for p in positions))


def check_types(record: Any) -> None:
    """Hold the fields of a record to their annotations."""
    _require(all(_is_a(getattr(record, name), t) for name, t in field_types(type(record)).items()))


def _is_a(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return any(_is_a(value, option) for option in arguments)
    if origin is typing.Literal:
        return isinstance(value, str | int | None) and value in arguments
    if hint in _KINDS:
        is_array = isinstance(value, np.ndarray)
        return is_array and (value.dtype.kind == _KINDS[hint] or not value.size)
    if origin is tuple:
        if not isinstance(value, tuple):
            return False
        hints = arguments[:1] * len(value) if arguments[-1] is Ellipsis else arguments
        return len(hints) == len(value) and all(map(_is_a, value, hints))
    is_class = origin is None and isinstance(hint, type) and hint is not Any
    return not is_class or isinstance(value, _NUMBERS.get(hint, hint))
