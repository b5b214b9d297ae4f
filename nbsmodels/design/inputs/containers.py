"""xarray objects, AnnData and dicts of tables as frames that keep their names."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.errors import DataError
from nbsmodels.runtime.memory import require_memory


def comes_from(data: Any, package: str) -> bool:
    """Tell whether the class of `data` is from `package`, without importing it."""
    return type(data).__module__.partition(".")[0] == package


def is_data_array(data: Any) -> bool:
    """Tell whether `data` is one labelled array of xarray's."""
    return comes_from(data, "xarray") and hasattr(data, "coords") and not isinstance(data, Mapping)


def labels_rows(data: Any) -> bool:
    """Tell whether an xarray object or AnnData has row labels beyond their default numbers."""
    if comes_from(data, "anndata"):
        return not data.obs_names.equals(pd.RangeIndex(data.n_obs).astype(str))
    return is_data_array(data) and data.ndim > 0 and data.dims[0] in data.indexes


def from_anndata(data: Any) -> pd.DataFrame:
    """Return the matrix, observations by variables."""
    if data.X is None:
        raise DataError("The AnnData has no matrix X; pass a layer, as in data.to_df('counts').")
    require_memory(16.0 * data.n_obs * data.n_vars, "The AnnData, made dense,", "Use less data.")
    return (data.to_memory() if data.isbacked else data).to_df()


def from_data_array(data: Any) -> pd.DataFrame | pd.Series:
    """Return an array whose first dimension is the rows."""
    if data.ndim not in (1, 2):
        raise DataError(
            f"The array {data.name or ''} has the dimensions {data.dims}; it needs rows and at "
            "most one more. Select or stack the others."
        )
    return data.to_pandas()


def dataset_parts(data: Any) -> dict[Hashable, Any]:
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


def side_by_side(parts: Mapping[Hashable, Any], index: pd.Index | None) -> pd.DataFrame:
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
