"""Which rows take part, and the options that have one value a row: weights, folds, clusters."""

from collections import Counter
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from nbsmodels.core.notes import Note
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design.design import FEWEST_ROWS, Design
from nbsmodels.design.inputs.frames import comes_from, find_rows, from_polars, has_names
from nbsmodels.design.inputs.table import blamed_on_data, holds_numbers
from nbsmodels.design.missing import Missing
from nbsmodels.design.unread_side import UnreadSide
from nbsmodels.errors import DataError, OptionError, check_choice, name_some, suggest, warn

# From this share of rows that missing="available" would save, the warning points to it.
_MANY_ROWS = 0.1


class RowChoice(NamedTuple):
    """What ``subset=`` and ``weights=`` say of n rows."""

    wanted: Bools  # The rows of the subset whose weight is not 0
    weights: Floats | None  # They may be 0 or missing
    remarks: list[str]  # For the summary
    cautions: list[str]  # To be warned of


def read_choice(subset: Any, weights: Any, index: pd.Index, kept: Bools) -> RowChoice:
    """Match both to the rows `index`, which are those `kept` of the data as it was given."""
    inside = np.ones(len(index), bool) if subset is None else _mask(subset, index, kept)
    if not inside.any():
        raise DataError("subset= selects none of the rows.")
    remarks = [] if inside.all() else [f"The subset holds {inside.sum():,} of {len(index):,} rows."]
    if weights is None:
        return RowChoice(inside, None, remarks, [])
    chosen, values = kept.copy(), np.zeros(len(index))
    chosen[kept] = inside
    if not isinstance(weights, pd.Series) and np.shape(weights)[:1] == index.shape:
        weights = np.asarray(weights)[inside]
    values[inside] = read_weights(weights, index[inside], chosen)
    zeros = int((values[inside] == 0).sum())
    cautions = [f"Dropped {zeros:,} row{'s' * (zeros > 1)} of weight zero."] if zeros else []
    return RowChoice(values != 0, values, remarks, cautions)


def rows_to_keep(
    y: UnreadSide, x: UnreadSide, others: list[UnreadSide], choice: RowChoice, missing: str
) -> tuple[Bools, list[str]]:
    """Return the rows in use, and a note on those that were wanted and are incomplete.

    Every row needs all of the `others`: the adjusters first, then offsets and random terms.
    """
    check_choice("missing", missing, get_args(Missing))
    wanted = choice.wanted
    (y_rows, no_y, y_counts), (x_rows, _, x_counts) = y.gaps(wanted), x.gaps(wanted)
    lost, counts = np.zeros_like(wanted), Counter[Hashable]()
    for rows, _, lacking in (side.gaps(wanted) for side in others):
        lost, counts = lost | rows, counts | lacking
    if choice.weights is not None and (unweighted := np.isnan(choice.weights)).any():
        lost, counts["weights"] = lost | unweighted, int(unweighted.sum())
    unusable = lost = lost | no_y
    if missing != "available":
        lost, counts = lost | y_rows, y_counts | counts
    elif no_y.any():
        counts["every response"] = int(no_y.sum())
    if missing in ("drop", "raise"):
        lost, counts = lost | x_rows, counts | x_counts
    kept = wanted & ~lost
    if not lost.any():
        return kept, []
    blame = ", ".join(f"'{label}' ({count:,})" for label, count in counts.most_common(5))
    blame += f" and {len(counts) - 5:,} more columns" if len(counts) > 5 else ""
    share = f"{lost.sum():,} of {wanted.sum():,} rows"
    if missing == "raise":
        raise DataError(
            f'Values are missing in {share}: in {blame}. Pass missing="drop" to leave those rows '
            'out, or missing="available" to use what they have.'
        )
    fact, remedy = f"Dropped {share} for missing values in {blame}.", ""
    saved, is_most = int((lost & ~unusable).sum()), lost.sum() > wanted.sum() / 2
    if is_most or kept.sum() < FEWEST_ROWS + len(others[0].sources):
        fact += " That is most of the data." * bool(is_most)
        remedy = "To keep more, leave those columns out"
        remedy += f', or pass missing="available" to keep {saved:,} of them.' if saved else "."
    elif saved >= _MANY_ROWS * wanted.sum():
        remedy = f'missing="available" would keep {saved:,} of them.'
    return kept, [Note(fact, remedy)]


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
    values = row_numbers(weights, index, kept, "weights")
    if (bad := (values < 0) | np.isinf(values)).any():
        raise DataError(
            f"weights is negative or infinite in the rows {name_some(index[bad])}. Correct them, "
            "or set them to 0 to leave those rows out."
        )
    return values


def row_numbers(values: Any, index: pd.Index, kept: Bools, what: str) -> Floats:
    """Return the option `what` as one number for each of the rows `index`; NaN if it is missing."""
    column = _row_values(values, index, kept, what, "value")
    if not holds_numbers(column):
        raise DataError(f"{what} must be numbers, not {name_some(column.dropna()[:2])}.")
    return column.to_numpy(dtype=float, na_value=np.nan, copy=True)


def row_labels(values: Any, design: Design, what: str) -> Ints:
    """Code one label a row from 0, in the labels' sorted order where they can be sorted."""
    labels = _row_values(values, design.index, design.kept, what, "label")
    if (absent := labels.isna().to_numpy()).any():
        raise DataError(f"{what} has no label for the rows {name_some(design.index[absent])}.")
    with blamed_on_data(f"{what} must hold one plain label per row"):
        codes, distinct = pd.factorize(labels)
    with suppress(TypeError):
        codes = np.argsort(distinct.argsort())[codes]
    return codes


def _row_values(values: Any, index: pd.Index, kept: Bools, what: str, noun: str) -> pd.Series:
    """Align a Series by its index; a sequence has one entry per input row, or per row in use."""
    if isinstance(values, pd.DataFrame | np.ndarray) and values.shape[1:] == (1,):
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if isinstance(values, pd.Series):
        return _by_index(values, index, kept, what)
    flat = getattr(values, "ndim", 1) == 1 and hasattr(values, "__len__")
    if not flat or isinstance(values, str | bytes | set | frozenset) or has_names(values):
        raise DataError(f"{what} must be a sequence or a Series with one {noun} per row.")
    labels = pd.Series(from_polars(values) if comes_from(values, "polars") else values)
    if len(labels) in (len(index), len(kept)):
        return labels if len(labels) == len(index) else labels[kept]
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


def _is_mask(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values, skipna=True) == "boolean"


def _mask(subset: Any, index: pd.Index, kept: Bools) -> Bools:
    if not pd.api.types.is_list_like(subset) or getattr(subset, "ndim", 1) != 1:
        raise OptionError("subset= takes one True or False for each row, or a list of row labels.")
    given = pd.Series(list(subset), dtype=object)
    if _is_mask(given):
        mask = _row_values(subset, index, kept, "subset", "value")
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
