"""One factor of a computed term: its values, and the coding that it learns in training."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats
from nbsmodels.design.encoding.expression import Functions, expression
from nbsmodels.design.encoding.stateful import Memory, as_columns
from nbsmodels.design.formula.terms import AS_IS, Factor, spans_its_column
from nbsmodels.design.formula.transforms import Categories
from nbsmodels.design.inputs.table import (
    Table,
    blamed_on_data,
    describe_non_numeric,
    holds_numbers,
    reads_as_number,
)
from nbsmodels.errors import DataError, name_some, warn

MAX_LEVELS = 2000
# Beyond this many values, text that seldom repeats is taken for an identifier.
_FEW_LEVELS = 10

SortKey = Callable[[Any], Any] | None


@dataclass(frozen=True, eq=False)
class Coder:
    """A factor, with all that is needed to compute it on new rows."""

    code: str
    label: str
    columns: list[Hashable]  # The labels of _0, _1, ...
    numeric: list[bool]  # Which of them held numbers in training
    functions: Functions  # The caller's objects that the code uses
    states: list[dict[str, Any]] = field(default_factory=list)  # What its transforms learnt
    rowwise: bool = True  # False if a value was seen to depend on other rows, as in x - x.mean()
    suffixes: list[str] = field(default_factory=list)  # What each column adds to the label
    levels: list[Any] | None = None  # None for a numeric factor
    contrasts: Floats | None = None  # (levels, suffixes)

    @classmethod
    def blank(cls, factor: Factor, table: Table, context: Mapping[str, Any]) -> Self:
        """Return a coder that has learnt nothing yet."""
        code, columns, label, _ = factor
        numeric, functions = list(map(table.is_numeric, columns)), expression(code).uses(context)
        return cls(code, label, table.names(columns), numeric, functions)

    @property
    def _is_plain(self) -> bool:
        return self.code == AS_IS and self.numeric[0] and self.levels is None

    def gaps(self, table: Table) -> Bools:
        """Flag the rows in which an input is missing."""
        if self.code == AS_IS:
            return table.column(table.find(self.columns)[0]).isna().to_numpy()
        return replace(self, states=[])._compute(table, True, learning=True)[1]

    def learn(self, table: Table, kept: Bools, key: SortKey = None) -> Self:
        """Return this factor, trained on the rows in use; `key` sorts levels that have no order."""
        if self._is_plain:
            return replace(self, suffixes=[""])
        coder = replace(self, states=[])
        values, absent = coder._compute(table, kept, learning=True)
        if isinstance(values, Categories):
            coder = coder._with_coding(values, kept & ~absent, key)
        else:
            is_matrix = isinstance(values, pd.DataFrame)
            coder = replace(coder, suffixes=[f"[{c}]" for c in values] if is_matrix else [""])
        code = expression(self.code)
        if (code.unstorable or self.functions) and not code.shifts:
            coder = replace(coder, rowwise=coder._is_rowwise(table, kept, values))
        return coder

    def evaluate(self, table: Table, kept: Bools | None) -> Floats:
        """Return the columns of a numeric factor, or the level numbers of a categorical one."""
        if kept is None and not self.rowwise:
            warn(
                f"The term '{self.label}' depends on the other rows, and was computed afresh on "
                "the new ones. center() and scale() would keep their training values."
            )
        rows = np.ones(len(table), bool) if kept is None else kept
        if self._is_plain:
            return table.numbers(table.find(self.columns))[rows]
        values, absent = self._compute(table, rows, learning=False)
        wanted = rows & ~absent
        if self.levels is not None:
            numbers = np.full(len(table), np.nan)
            data = values.data if isinstance(values, Categories) else values
            numbers[wanted] = self._level_numbers(data[wanted])
            return numbers[rows]
        width = len(self.suffixes)
        with blamed_on_data(f"The term '{self.label}' does not give {width} column(s) of numbers"):
            out = np.array(values.to_numpy(dtype=float, na_value=np.nan)).reshape(len(table), width)
        require_finite(self.label, wanted & ~np.isfinite(out).all(axis=1), table)
        out[absent] = np.nan
        return out[rows]

    def _compute(self, table: Table, in_use: Bools | bool, learning: bool) -> tuple[Any, Bools]:
        """Return a Series, a frame or Categories over all rows, and the rows that are missing."""
        code = expression(self.code)
        pairs = zip(table.find(self.columns), self.numeric, strict=True)
        operands = [self._operand(table, i, numeric, code.has_logic) for i, numeric in pairs]
        memory = Memory(self.states, in_use | code.shifts, learning)  # Lags read dropped rows too.
        result, gaps = code.run(operands, self.label, self.functions, memory)
        marked = isinstance(result, Categories)
        with blamed_on_data(f"The term '{self.label}' does not give columns"):
            values = as_columns(result.data if marked else result)
            absent = np.any([np.zeros(len(table), bool), *gaps], axis=0)
        if not values.index.equals(pd.RangeIndex(len(table))) or values.shape[1:] == (0,):
            raise DataError(f"The term '{self.label}' does not give one value per row, in order.")
        columns = [values] if values.ndim == 1 else (column for _, column in values.items())
        if not marked and all(map(holds_numbers, columns)):
            return values, absent
        if isinstance(values, pd.DataFrame) or values.dtype.kind == "c":
            raise DataError(f"The term '{self.label}' gives neither real numbers nor categories.")
        if learning and not marked:
            self._require_categories(values)
        return (replace(result, data=values) if marked else Categories(values)), absent

    def _operand(self, table: Table, position: int, numeric: bool, has_logic: bool) -> pd.Series:
        """Return a copy of a column, so that no code can change the caller's data."""
        if not numeric or (self.code != AS_IS and spans_its_column(self.code) and not has_logic):
            return table.column(position).copy().reset_index(drop=True)
        numbers = pd.Series(table.numbers(np.array([position]))[:, 0], copy=True)
        is_flag = has_logic and pd.api.types.infer_dtype(table.column(position)) == "boolean"
        return numbers.astype("boolean") if is_flag else numbers

    def _require_categories(self, values: pd.Series) -> None:
        """Refuse to take numbers stored as text, dates or identifiers for categories unasked."""
        if isinstance(values.dtype, pd.CategoricalDtype):
            return
        present = values.dropna()
        is_text = all(isinstance(value, str) for value in present)
        if not is_text or (self.code == AS_IS and reads_as_number(present).mean() > 0.5):
            raise DataError(describe_non_numeric(self.label, values, offer_coding=True))
        if (n_levels := present.nunique()) > max(_FEW_LEVELS, 0.9 * len(present)):
            raise DataError(
                f"Column '{self.label}' has {n_levels:,} different texts in {len(present):,} rows, "
                f"like an identifier. Leave it out with '- `{self.label}`', or make it the index."
            )

    def _with_coding(self, categories: Categories, rows: Bools, key: SortKey) -> Self:
        with blamed_on_data(f"The categories of '{self.label}' cannot be coded", Exception):
            levels = _levels(categories, rows, key)
            if not 0 < len(levels) <= MAX_LEVELS:
                raise DataError(
                    f"The term '{self.label}' has {len(levels):,} categories in the rows in use; "
                    f"it needs from 1 to {MAX_LEVELS:,}."
                )
            suffixes, contrasts = _coding(levels, categories.contrasts)
        return replace(self, suffixes=suffixes, levels=levels, contrasts=contrasts)

    def _level_numbers(self, values: pd.Series) -> Floats:
        number = {level: i for i, level in enumerate(self.levels or [])}
        with blamed_on_data(f"The values of '{self.label}' are not categories"):
            codes, distinct = pd.factorize(values.astype(object), use_na_sentinel=False)
        if new := [value for value in distinct if value not in number]:
            kind = "" if isinstance(new[0], str) else f" ({type(new[0]).__name__})"
            raise DataError(
                f"Column {name_some(self.columns)} gives the term '{self.label}' the unknown "
                f"category {name_some(new)}{kind}. Its categories are {name_some(number, 10)}."
            )
        return np.array([number[value] for value in distinct], dtype=float)[codes]

    def _is_rowwise(self, table: Table, kept: Bools, whole: Any) -> bool:
        """Compute the later half of the rows alone, and see whether their values stay."""
        start = len(table) // 2
        half = Table(table.frame.iloc[start:, table.find(self.columns)])
        try:
            part, _ = self._compute(half, kept[start:], learning=False)
        except DataError:
            return False
        if isinstance(whole, Categories):
            return list(map(str, whole.data[start:])) == list(map(str, getattr(part, "data", [])))
        old, new = (pd.DataFrame(v).to_numpy(float, na_value=np.nan) for v in (whole, part))
        return old[start:].shape == new.shape and np.allclose(old[start:], new, 1e-9, 0, True)


def require_finite(label: Hashable, bad: Bools, table: Table) -> None:
    """Refuse a transform that gives NaN or infinity from values that are there."""
    if bad.any():
        remedy = "Correct those values, or mark them as missing."
        if "log" in str(label):
            remedy = "A logarithm needs positive values; for counts, use log1p."
        raise DataError(
            f"The term '{label}' is undefined or infinite in {bad.sum():,} of {len(bad):,} rows "
            f"({name_some(table.frame.index[bad])}). {remedy}"
        )


def _levels(categories: Categories, rows: Bools, key: SortKey) -> list[Any]:
    """Return the levels that occur: in the order given, or of the dtype, or else sorted."""
    values = categories.data[rows].dropna()
    seen = dict.fromkeys(values.astype(object).unique())
    if (given := categories.levels) is not None:
        levels = [level for level in dict.fromkeys(given) if level in seen] or list(given)
    elif isinstance(values.dtype, pd.CategoricalDtype):
        levels = [level for level in values.dtype.categories if level in seen]
    else:
        try:
            levels = sorted(seen, key=key)
        except TypeError:
            levels = sorted(seen, key=repr)
    # One missing cell turns a column of integers into floats, which should not rename its levels.
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in levels]


def _coding(levels: list[Any], contrasts: Any) -> tuple[list[str], Floats]:
    """Return the label suffixes and the matrix of the contrasts."""
    if len(levels) == 1:
        return [f"[{levels[0]}]"], np.ones((1, 1))
    if contrasts is None:  # Treatment contrasts, without the wait for formulaic's import
        return [f"[T.{level}]" for level in levels[1:]], np.eye(len(levels))[:, 1:]
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts

    contrasts = contrasts() if callable(contrasts) else contrasts
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    matrix = np.array(contrasts.get_coding_matrix(levels, reduced_rank=True), dtype=float)
    if not (matrix.size and np.isfinite(matrix).all()):
        raise ValueError("the contrasts must be finite numbers")
    spelling = contrasts.get_factor_format(levels, reduced_rank=True)
    names = contrasts.get_coding_column_names(levels, reduced_rank=True)
    return [spelling.format(name="", field=name) for name in names], matrix
