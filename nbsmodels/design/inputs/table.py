"""Reading a frame's columns as checked float64, a few at a time."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.errors import DataError, NBSError, name_some, suggest

# Small enough to be no second copy of the data, large enough to hide pandas' overhead.
_CHUNK_CELLS = 500_000
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


@contextmanager
def blamed_on_data(fact: str, kind: type[Exception] = ValueError) -> Iterator[None]:
    """Turn a TypeError, a ValueError or another `kind` into a DataError that states `fact`."""
    try:
        yield
    except (TypeError, ValueError, kind) as error:
        if isinstance(error, NBSError):
            raise
        raise DataError(f"{fact}: {error}") from error


def label_text(label: Hashable) -> str:
    """Return a label as a formula spells it: the levels of a MultiIndex are joined by dots."""
    if isinstance(label, tuple):
        return ".".join(str(level) for level in label if level != "")
    return str(label)


def _without_nan(label: Hashable) -> Hashable:
    """Put None for a missing name, because NaN is not equal to itself and cannot be looked up."""
    if isinstance(label, tuple):
        return tuple(map(_without_nan, label))
    return label if isinstance(label, str) or not pd.isna(label) else None


class Table:
    """A frame whose columns are addressed by position."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self._dtypes = frame, frame.dtypes.tolist()
        self.labels: list[Hashable] = frame.columns.tolist()
        if isinstance(frame.columns, pd.MultiIndex) or frame.columns.hasnans:
            self.labels = [_without_nan(label) for label in self.labels]
        self.position = {label: i for i, label in enumerate(self.labels)}
        self._repeated = {label for i, label in enumerate(self.labels) if self.position[label] != i}
        # A NumPy array of numbers needs no inspection.
        native = [isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in self._dtypes]
        self._native = np.array(native, dtype=bool)

    def __len__(self) -> int:
        return len(self.frame)

    def names(self, positions: Iterable[int]) -> list[Hashable]:
        """Return the labels of some columns."""
        return [self.labels[i] for i in positions]

    def find(self, labels: Sequence[Hashable]) -> Ints:
        """Return the positions of `labels`, each of which must stand exactly once."""
        if absent := [label for label in labels if label not in self.position]:
            raise DataError(
                f"The data lacks the column{'s' * (len(absent) > 1)} {name_some(absent)}, "
                f"which the model needs.{suggest(absent[0], self.labels)}"
            )
        if self._repeated and (twice := [x for x in labels if x in self._repeated]):
            raise DataError(
                f"More than one column is named {name_some(dict.fromkeys(twice))}. "
                "Rename or drop the repeats."
            )
        return np.array([self.position[label] for label in labels], dtype=np.intp)

    def column(self, position: int) -> pd.Series:
        """Return one column as it is."""
        return self.frame.iloc[:, position]

    def is_numeric(self, position: int) -> bool:
        """Tell whether a column holds real numbers or booleans, whatever its dtype."""
        return self._dtypes[position].kind in "biuf" or holds_numbers(self.column(position))

    def numbers(self, positions: Ints) -> Floats:
        """Return some columns as float64, with NaN for missing cells. It may be a view."""
        native = self._native[positions]
        if native.all() and len(positions) == 1:
            values = self.column(positions[0]).to_numpy(dtype=float)[:, None]
        elif native.all():
            # A row-major table is gathered once, not strided over in every later pass.
            values = np.asfortranarray(self.frame.iloc[:, as_slice(positions)].to_numpy(float))
        else:
            values = np.empty((len(self), len(positions)), order="F")
            values[:, native] = self.frame.iloc[:, positions[native]].to_numpy(float)
            for i in np.flatnonzero(~native):
                values[:, i] = self._convert(positions[i])
        if (infinite := np.isinf(values)).any():
            columns = self.names(positions[infinite.any(axis=0)])
            raise DataError(
                f"There are infinite values in {name_some(columns)} (rows "
                f"{name_some(self.frame.index[infinite.any(axis=1)])}). Correct them, or mark "
                "them as missing with data.replace([np.inf, -np.inf], np.nan)."
            )
        return values

    def chunks(self, n_columns: int) -> Iterator[slice]:
        """Cut `n_columns` columns into runs that take little memory."""
        step = max(1, _CHUNK_CELLS // max(1, len(self)))
        return (slice(start, start + step) for start in range(0, n_columns, step))

    def _convert(self, position: int) -> Floats:
        column = self.column(position)
        if not self.is_numeric(position):
            raise DataError(describe_non_numeric(self.labels[position], column))
        if column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        values, present = np.full(len(self), np.nan), column.notna().to_numpy()
        with blamed_on_data(f"Column '{self.labels[position]}'", OverflowError):
            values[present] = column.to_numpy(dtype=object)[present]
        return values


def as_slice(positions: Ints) -> slice | Ints:
    """Return consecutive positions as a slice, which indexes without a copy."""
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether all the values present are real numbers or booleans, and not categories."""
    if column.dtype.kind in "biuf":
        return True
    if isinstance(column.dtype, pd.CategoricalDtype):
        return bool(column.isna().all())
    present = column.dropna().to_numpy(dtype=object)
    return pd.api.types.infer_dtype(present) in _NUMBER_KINDS or all(map(_is_number, present))


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal | np.bool_)


def reads_as_number(values: pd.Series) -> Bools:
    """Flag the entries that spell a number, with a decimal point or comma."""
    spelling = r"\s*[-+]?(\d[\d,]*(\.[\d,]*)?|[.,]\d+)([eE][-+]?\d+)?\s*%?\s*"
    return values.astype(object).astype(str).str.fullmatch(spelling).to_numpy(dtype=bool)


def describe_non_numeric(label: Hashable, column: pd.Series, offer_coding: bool = False) -> str:
    """Say why a column cannot be used as numbers, and what to do."""
    present = column.dropna()
    end = f"; for categories, write C(`{label_text(label)}`)." if offer_coding else "."
    if isinstance(column.dtype, pd.CategoricalDtype):
        return f"Column '{label}' is categorical. Convert it to numbers or leave it out{end}"
    if not any(isinstance(value, str) for value in present):
        kind = next(type(value).__name__ for value in present if not _is_number(value))
        return f"Column '{label}' holds {kind} values. Convert it to numbers or leave it out{end}"
    numbers = reads_as_number(present)
    odd = name_some(dict.fromkeys(map(str, present[~numbers])), 3)
    if numbers.mean() > 0.5:
        return (
            f"Column '{label}' holds numbers stored as text, such as '{present[numbers].iloc[0]}'"
            f"{f', and also {odd}' if odd else ''}. Convert it with pd.to_numeric{end}"
        )
    return f"Column '{label}' holds text ({odd}), not numbers. Convert it or leave it out{end}"
