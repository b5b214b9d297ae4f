"""One label a row (folds, strata, clusters), matched to the rows that a Design uses."""

from typing import Any

import numpy as np
import pandas as pd

from nbsmodels._types import Ints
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
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        labels = _by_index(values, design, what)
    else:
        labels = _by_position(values, design, what)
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


def _by_position(values: Any, design: Design, what: str) -> pd.Series:
    if isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values = values[:, 0]
    flat = getattr(values, "ndim", 1) == 1 and hasattr(values, "__len__")
    if not flat or isinstance(values, str | bytes | set | frozenset) or has_names(values):
        raise DataError(f"{what} must be a sequence or a Series with one label per row.")
    labels = pd.Series(from_polars(values) if is_polars(values) else values)
    if len(labels) == design.nobs:
        return labels
    if len(labels) == len(design.kept):
        return labels[design.kept]
    in_use = f", of which {design.nobs} are in use" if not design.kept.all() else ""
    raise DataError(
        f"{what} has {len(labels)} labels, but the data has {len(design.kept)} rows{in_use}."
    )


def _by_index(values: pd.Series, design: Design, what: str) -> pd.Series:
    if values.index.equals(design.index):
        return values
    if len(values) == len(design.kept) and values.index[design.kept].equals(design.index):
        return values[design.kept]
    rows = find_rows(values.index, design.index)
    if (rows < 0).any():
        cause = f"lacks the rows {name_some(design.index[rows < 0])}"
    elif not (values.index.is_unique and design.index.is_unique):
        cause = "differs from the data's, and labels repeat"
    else:
        return values.take(rows)
    raise DataError(
        f"The index of {what} {cause}. Give it the data's index, "
        "or pass .to_numpy() to pair rows by position."
    )
