"""``subset=`` and ``weights=``: which of the data's rows take part, and how much each counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats
from nbsmodels.design.inputs.table import holds_numbers
from nbsmodels.design.row_codes import row_values
from nbsmodels.errors import DataError, OptionError, name_some, suggest, warn


@dataclass(frozen=True, eq=False)
class RowChoice:
    """The caller's choice among n rows.

    Attributes
    ----------
    inside : ndarray of bool, shape (n,)
        The subset.
    weights : ndarray of shape (n,), or None
        They may be 0 or missing.
    """

    inside: Bools
    weights: Floats | None

    @classmethod
    def read(cls, subset: Any, weights: Any, index: pd.Index, kept: Bools) -> "RowChoice":
        """Match both to the rows `index`, which are those `kept` of the data as it was given."""
        inside = np.ones(len(index), bool) if subset is None else _mask(subset, index, kept)
        if not inside.any():
            raise DataError("subset= selects none of the rows.")
        if weights is None:
            return cls(inside, None)
        chosen = kept.copy()
        chosen[kept] = inside
        if not isinstance(weights, pd.Series) and np.shape(weights)[:1] == index.shape:
            weights = np.asarray(weights)[inside]
        values = np.zeros(len(index))
        values[inside] = read_weights(weights, index[inside], chosen)
        return cls(inside, values)

    @property
    def wanted(self) -> Bools:
        """The rows of the subset whose weight is not 0."""
        return self.inside if self.weights is None else self.inside & (self.weights != 0)

    @property
    def subset_notes(self) -> list[str]:
        """What the summary says of the subset."""
        if self.inside.all():
            return []
        return [f"The subset holds {self.inside.sum():,} of {len(self.inside):,} rows."]

    @property
    def weight_notes(self) -> list[str]:
        """What the caller is warned of."""
        count = int((self.inside & ~self.wanted).sum())
        return [f"Dropped {count:,} row{'s' * (count > 1)} of weight zero."] if count else []


def column_of(value: Any, frame: pd.DataFrame | None, what: str) -> Any:
    """Return the data's column of that name; anything but a name is returned as it is."""
    if not isinstance(value, str):
        return value
    if frame is None:
        raise OptionError(
            f"A model built from arrays has no column {value!r}; give {what} its values."
        )
    if value not in frame.columns:
        raise OptionError(f"The data has no column {value!r}.{suggest(value, frame.columns)}")
    column = frame[value]
    if what == "subset" and column.ndim == 1 and not _is_mask(column):
        if not column.dropna().isin([0, 1]).all():
            raise DataError(f"subset={value!r} must name a column of True and False, or 1 and 0.")
        return column.astype("boolean")
    return column


def read_weights(weights: Any, index: pd.Index, kept: Bools) -> Floats:
    """Return one weight for each of the rows `index`; NaN where it is missing."""
    column = row_values(weights, index, kept, "weights", "value")
    if not holds_numbers(column):
        raise DataError(f"weights must be numbers, not {name_some(column.dropna()[:2])}.")
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if (bad := (values < 0) | np.isinf(values)).any():
        raise DataError(
            f"weights is negative or infinite in the rows {name_some(index[bad])}. Correct them, "
            "or set them to 0 to leave those rows out."
        )
    return values


def _is_mask(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values, skipna=True) == "boolean"


def _mask(subset: Any, index: pd.Index, kept: Bools) -> Bools:
    if not pd.api.types.is_list_like(subset) or getattr(subset, "ndim", 1) != 1:
        raise OptionError("subset= takes one True or False for each row, or a list of row labels.")
    given = pd.Series(list(subset), dtype=object)
    if _is_mask(given):
        mask = row_values(subset, index, kept, "subset", "value")
        if (unknown := mask.isna().to_numpy()).any():
            raise DataError(
                f"subset is missing in the rows {name_some(index[unknown])}; fill in True or False."
            )
        return mask.to_numpy(dtype=bool)
    if given.duplicated().any():
        raise DataError(
            f"subset repeats the row labels {name_some(given[given.duplicated()].unique())}. "
            "Give each once; a mask must hold True and False, not 1 and 0."
        )
    known = set(index)
    absent = [label for label in given if label not in known]
    if len(absent) > (~kept).sum():
        raise DataError(f"subset names rows that the data lacks: {name_some(absent)}.")
    if absent:
        warn(f"subset names rows that the data lacks, or that were dropped: {name_some(absent)}.")
    return np.asarray(index.isin(given.tolist()))
