"""One label a row (folds, strata, clusters), matched to the rows that a Design uses."""

from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Ints
from nbsmodels.design.design import Design
from nbsmodels.design.inputs.frames import find_rows, from_polars, has_names, is_polars
from nbsmodels.errors import DataError, name_some


def row_labels(values: Any, design: Design, what: str) -> Ints:
    """Turn one label per row (folds, strata, clusters) into codes for the rows in use.

    Parameters
    ----------
    values : sequence or pandas.Series
        A sequence has one entry per input row, or per row in use. A Series is aligned by index.
    design : Design
    what : str
        The name of the option, for messages.

    Returns
    -------
    ndarray of int, shape (design.nobs,)
        Codes from 0, in the sorted order of the labels where they can be sorted.
    """
    labels = row_values(values, design.index, design.kept, what, "label")
    if (absent := labels.isna().to_numpy()).any():
        raise DataError(f"{what} has no label for the rows {name_some(design.index[absent])}.")
    try:
        codes, distinct = pd.factorize(labels)
    except TypeError as error:
        raise DataError(f"{what} must hold one plain label per row: {error}.") from error
    try:
        return np.argsort(distinct.argsort())[codes]
    except TypeError:
        return codes


def row_values(values: Any, index: pd.Index, kept: Bools, what: str, noun: str) -> pd.Series:
    """Return the entries for the rows `index`, which are those `kept` of the data."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return _by_index(values, index, kept, what)
    return _by_position(values, kept, what, noun)


def _by_position(values: Any, kept: Bools, what: str, noun: str) -> pd.Series:
    if isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values = values[:, 0]
    flat = getattr(values, "ndim", 1) == 1 and hasattr(values, "__len__")
    if not flat or isinstance(values, str | bytes | set | frozenset) or has_names(values):
        raise DataError(f"{what} must be a sequence or a Series with one {noun} per row.")
    labels = pd.Series(from_polars(values) if is_polars(values) else values)
    if len(labels) == kept.sum():
        return labels
    if len(labels) == len(kept):
        return labels[kept]
    in_use = f", of which {kept.sum()} are in use" if not kept.all() else ""
    raise DataError(f"{what} has {len(labels)} {noun}s, but the data has {len(kept)} rows{in_use}.")


def _by_index(values: pd.Series, index: pd.Index, kept: Bools, what: str) -> pd.Series:
    if values.index.equals(index):
        return values
    if len(values) == len(kept) and values.index[kept].equals(index):
        return values[kept]
    rows = find_rows(values.index, index)
    if (rows < 0).any():
        cause = f"lacks the rows {name_some(index[rows < 0])}"
    elif not (values.index.is_unique and index.is_unique):
        cause = "differs from the data's, and labels repeat"
    else:
        return values.take(rows)
    raise DataError(
        f"The index of {what} {cause}. Give it the data's index, "
        "or pass .to_numpy() to pair rows by position."
    )
