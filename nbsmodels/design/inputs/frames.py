"""Frames and arrays as they come, turned into pandas; rows matched by their labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels._types import Ints
from nbsmodels.errors import DataError, name_some
from nbsmodels.runtime import require_memory


def is_polars(data: Any) -> bool:
    """Tell whether `data` comes from polars, without importing it."""
    return type(data).__module__.partition(".")[0] == "polars"


def has_names(data: Any) -> bool:
    """Tell whether `data` is a table with named columns, as opposed to a bare array."""
    is_record_array = isinstance(data, np.ndarray) and data.dtype.names is not None
    return is_record_array or isinstance(data, Mapping) or hasattr(type(data), "columns")


def has_index(data: Any) -> bool:
    """Tell whether the rows of `data` carry labels."""
    parts = data.values() if isinstance(data, Mapping) else [data]
    return any(isinstance(part, pd.DataFrame | pd.Series) for part in parts)


def as_frame(data: Any) -> pd.DataFrame:
    """Return `data` as a pandas frame, without a copy where that is possible.

    Parameters
    ----------
    data : pandas, polars or Arrow table, record array, or dict of columns

    Returns
    -------
    pandas.DataFrame
    """
    if isinstance(data, pd.DataFrame):
        return data
    if not has_names(data):
        raise DataError(
            f"The data must be a data frame or a dict of columns, not {type(data).__name__}. "
            "Read a file with nbs.read_table(path); pass arrays to nbs.NBS(Y, X)."
        )
    if is_polars(data):
        data = data.collect() if hasattr(data, "collect") else data
        data = {column.name: from_polars(column) for column in data.get_columns()}
    elif hasattr(data, "to_pandas"):
        return data.to_pandas()
    elif isinstance(data, Mapping):
        data = _aligned_columns(data)
    try:
        return pd.DataFrame(data, copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(f"The data is not a table of equally long columns: {error}") from error


def from_polars(column: Any) -> Any:
    """Return a polars column as values that pandas takes."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    values = column.to_numpy()
    return values if values.ndim == 1 else column.to_list()


def _aligned_columns(columns: Mapping[Any, Any]) -> dict[Any, Any]:
    if all(np.isscalar(value) or value is None for value in columns.values()):
        return {name: [value] for name, value in columns.items()}
    series = [(name, value) for name, value in columns.items() if isinstance(value, pd.Series)]
    aligned = {
        name: align_rows(value, series[0][1].index, f"column '{name}'", f"column '{series[0][0]}'")
        for name, value in series[1:]
    }
    return {**columns, **aligned}


def array_frame(data: Any, letter: str, what: str) -> pd.DataFrame:
    """Return a frame, Series or array as a frame; unnamed columns become `letter` + position."""
    if has_names(data):
        return as_frame(data)
    if isinstance(data, pd.Series):
        return data.to_frame(f"{letter}0" if data.name is None else data.name)
    if is_polars(data):
        return pd.DataFrame({data.name or f"{letter}0": from_polars(data)}, copy=False)
    if hasattr(data, "toarray"):
        require_memory(8.0 * np.prod(data.shape, dtype=float), f"A dense {what}", "Use less data.")
        data = data.toarray()
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    try:
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} is not a rectangular array: {error}") from error
    if array.ndim not in (1, 2):
        found = f"{array.ndim} dimensions" if array.ndim else f"a {type(data).__name__}"
        raise DataError(f"{what} must be a 1-D or 2-D array, with one row per case; got {found}.")
    array = array[:, None] if array.ndim == 1 else array
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return pd.DataFrame(array, columns=[f"{letter}{i}" for i in range(array.shape[1])], copy=False)


def align_rows(data: Any, index: pd.Index, what: str, other: str) -> Any:
    """Return a frame or Series with its rows in the order of `index`, which labels `other`."""
    if data.index.equals(index):
        return data
    if len(data) == len(index) and data.index.is_unique and index.is_unique:
        rows = find_rows(data.index, index)
        if (rows >= 0).all():
            return data.take(rows)
    ours, theirs = set(data.index), set(index)
    unmatched = [label for label in data.index if label not in theirs]
    unmatched += [label for label in index if label not in ours]
    cause = f"{name_some(unmatched)} stand in only one" if unmatched else "some labels repeat"
    raise DataError(
        f"The rows of {what} and {other} have different labels ({cause}), so they cannot be "
        "paired. Give both the same index, or pass .to_numpy() to pair rows by position."
    )


def find_rows(index: pd.Index, wanted: pd.Index) -> Ints:
    """Return the position in `index` of each wanted label, or -1."""
    position = {label: i for i, label in enumerate(index)}
    return np.array([position.get(label, -1) for label in wanted], dtype=np.intp)
