"""Frames, arrays, xarray objects and AnnData, turned into pandas; rows matched by their labels."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Ints
from nbsmodels.design.inputs.table import blamed_on_data
from nbsmodels.errors import DataError, name_some
from nbsmodels.runtime.memory import require_memory


def comes_from(data: Any, package: str) -> bool:
    """Tell whether the class of `data` is from `package`, without importing it."""
    return type(data).__module__.partition(".")[0] == package


def _is_data_array(data: Any) -> bool:
    return comes_from(data, "xarray") and hasattr(data, "coords") and not isinstance(data, Mapping)


def has_names(data: Any) -> bool:
    """Tell whether `data` is a table with named columns, as opposed to a bare array."""
    if _is_data_array(data):
        return data.ndim == 2 and data.dims[1] in data.indexes
    is_record_array = isinstance(data, np.ndarray) and data.dtype.names is not None
    is_frame = hasattr(type(data), "columns") or comes_from(data, "anndata")
    return is_frame or is_record_array or isinstance(data, Mapping)


def has_index(data: Any) -> bool:
    """Tell whether the rows of `data` carry labels."""
    if isinstance(data, Mapping):
        return any(has_index(part) for part in data.values() if not isinstance(part, Mapping))
    if comes_from(data, "anndata"):
        return not data.obs_names.equals(pd.RangeIndex(data.n_obs).astype(str))
    if _is_data_array(data):
        return data.ndim > 0 and data.dims[0] in data.indexes
    return isinstance(data, pd.DataFrame | pd.Series)


def as_frame(data: Any) -> pd.DataFrame:
    """Return `data` as a pandas frame, without a copy where that is possible.

    The tables in a dict, and a Dataset's matrices, become first levels of the columns.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if not has_names(data):
        raise DataError(
            f"The data must be a data frame or a dict of columns, not {type(data).__name__}. "
            "Read a file with nbs.read_table(path); pass arrays to nbs.NBS(Y, X)."
        )
    if comes_from(data, "anndata"):
        return _from_anndata(data, with_obs=True)
    if comes_from(data, "xarray") and isinstance(data, Mapping):
        data = _dataset_parts(data)
    if comes_from(data, "polars"):
        data = data.collect() if hasattr(data, "collect") else data
        data = {column.name: from_polars(column) for column in data.get_columns()}
    elif hasattr(data, "to_pandas"):
        return data.to_pandas()
    elif isinstance(data, Mapping):
        data = _from_dict(data)
    with blamed_on_data("The data is not a table of equally long columns"):
        return pd.DataFrame(data, copy=False)


def from_polars(column: Any) -> Any:
    """Return a polars column as values that pandas takes."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    values = column.to_numpy()
    return values if values.ndim == 1 else column.to_list()


def _from_dict(entries: Mapping[Any, Any]) -> Any:
    """Return columns with their rows in one order, or a frame if some entries are tables."""
    if all(np.isscalar(value) or value is None for value in entries.values()):
        return {name: [value] for name, value in entries.items()}
    parts = {name: _as_pandas(value) for name, value in entries.items()}
    labelled = [name for name, v in entries.items() if has_index(v) and not isinstance(v, Mapping)]
    index = parts[labelled[0]].index if labelled else None
    for name in labelled[1:]:
        parts[name] = align_rows(parts[name], index, f"column '{name}'", f"column '{labelled[0]}'")
    if any(getattr(part, "ndim", 1) == 2 for part in parts.values()):
        return _side_by_side(parts, index)
    return parts


def _as_pandas(entry: Any) -> Any:
    if _is_data_array(entry):
        is_bare = entry.ndim == 1 and not has_index(entry)
        return entry.to_numpy() if is_bare else _from_data_array(entry)
    is_table = has_names(entry) and not isinstance(entry, Mapping)
    return array_frame(entry, "", "A table") if is_table else entry


def array_frame(data: Any, letter: str, what: str) -> pd.DataFrame:
    """Return a frame, Series or array as a frame; unnamed columns become `letter` + position."""
    if comes_from(data, "anndata"):
        return _from_anndata(data, with_obs=False)
    if _is_data_array(data):
        is_named, data = has_names(data), _from_data_array(data)
        data = data if is_named or data.ndim == 1 else data.add_prefix(letter)
    if has_names(data):
        return as_frame(data)
    if isinstance(data, pd.Series):
        return data.to_frame(f"{letter}0" if data.name is None else data.name)
    if comes_from(data, "polars"):
        return pd.DataFrame({data.name or f"{letter}0": from_polars(data)}, copy=False)
    if hasattr(data, "toarray"):
        require_memory(8.0 * np.prod(data.shape, dtype=float), f"A dense {what}", "Use less data.")
        data = data.toarray()
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    with blamed_on_data(f"{what} is not a rectangular array"):
        array = np.asarray(data)
    if array.ndim not in (1, 2):
        found = f"{array.ndim} dimensions" if array.ndim else f"a {type(data).__name__}"
        raise DataError(f"{what} must be a 1-D or 2-D array, with one row per case; got {found}.")
    array = array[:, None] if array.ndim == 1 else array
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return pd.DataFrame(array, columns=[f"{letter}{i}" for i in range(array.shape[1])], copy=False)


def _from_anndata(data: Any, with_obs: bool) -> pd.DataFrame:
    """Return the matrix, observations by variables."""
    if data.X is None:
        raise DataError("The AnnData has no matrix X; pass a layer, as in data.to_df('counts').")
    require_memory(16.0 * data.n_obs * data.n_vars, "The AnnData, made dense,", "Use less data.")
    frame = (data.to_memory() if data.isbacked else data).to_df()
    frame = pd.concat([frame, data.obs], axis=1) if with_obs else frame
    return frame if has_index(data) else frame.reset_index(drop=True)


def _from_data_array(data: Any) -> pd.DataFrame | pd.Series:
    """Return an array whose first dimension is the rows."""
    if data.ndim not in (1, 2):
        raise DataError(
            f"The array {data.name or ''} has the dimensions {data.dims}; it needs rows and at "
            "most one more. Select or stack the others."
        )
    return data.to_pandas()


def _dataset_parts(data: Any) -> dict[Hashable, Any]:
    """Return a Dataset's variables, and its coordinates along the rows, with the rows first."""
    variables = list(data.data_vars.values())
    shared = [d for v in variables[:1] for d in v.dims if all(d in w.dims for w in variables)]
    if not shared:
        raise DataError(
            "The Dataset's variables share no dimension that could be the rows. Select those "
            "that do, as in data[['y', 'x']]."
        )
    rows = shared[0]
    along = [name for name, c in data.coords.items() if c.dims == (rows,) and name != rows]
    return {name: data[name].transpose(rows, ...) for name in [*data.data_vars, *along]}


def _side_by_side(parts: Mapping[Hashable, Any], index: pd.Index | None) -> pd.DataFrame:
    """Join tables and columns whose rows agree; each name becomes a first level of the columns."""
    frames = {}
    for name, part in parts.items():
        frame = pd.DataFrame(part if np.ndim(part) == 2 else {"": part})
        if isinstance(frame.columns, pd.MultiIndex):
            frame = frame.set_axis([".".join(map(str, label)) for label in frame.columns], axis=1)
        index = frame.index if index is None else index
        if len(frame) != len(index):
            raise DataError(f"'{name}' has {len(frame):,} rows, and the others {len(index):,}.")
        frames[name] = frame.reset_index(drop=True)
    return pd.concat(frames, axis=1).set_axis(index)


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
