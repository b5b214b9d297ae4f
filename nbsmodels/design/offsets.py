"""``offset=``: one for all responses, or one for each response group or response."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design.columns import Columns
from nbsmodels.design.design import Design
from nbsmodels.design.encoding.layout import Layout
from nbsmodels.design.inputs.frames import comes_from, from_polars
from nbsmodels.design.outcomes import Outcomes
from nbsmodels.design.row_choice import column_of, row_numbers
from nbsmodels.errors import DataError, OptionError, name_some, suggest
from nbsmodels.families.family import LARGEST_ETA


class Offset(NamedTuple):
    """An offset as it was given."""

    values: Floats  # (n, m)
    # The column of each response group or response that was named; None for a plain offset.
    owners: dict[Hashable, int] | None = None
    layout: Layout | None = None  # How new rows get theirs


def read_offset(
    offset: Any, responses: pd.Index, index: pd.Index, kept: Bools, data: pd.DataFrame | None
) -> Offset:
    """Read the offset of the rows `index`. Text names a column of `data`."""
    offset = from_polars(offset) if comes_from(offset, "polars") else offset
    if isinstance(offset, np.ndarray) and offset.ndim == 2 and offset.shape[1] > 1:
        if offset.shape[1] != len(responses):
            raise DataError(f"offset has {offset.shape[1]} columns for {len(responses)} responses.")
        offset = dict(zip(responses, offset.T, strict=True))
    elif isinstance(offset, pd.DataFrame) and offset.shape[1] > 1:
        if len(twice := offset.columns[offset.columns.duplicated()]):
            raise DataError(f"offset has several columns named {name_some(twice)}; keep one.")
        offset = dict(offset.items())
    given = list(offset.values()) if isinstance(offset, Mapping) else [offset]
    if not given:
        raise OptionError("offset= is an empty dict; name a response group, or leave it out.")
    places, layout = list(range(len(given))), None
    if all(isinstance(one, str) for one in given):
        names = list(dict.fromkeys(given))
        places, given, layout = [names.index(one) for one in given], names, Layout.of_columns(names)
    values = [_one_a_row(column_of(one, data, "offset"), index, kept) for one in given]
    owners = dict(zip(offset, places, strict=True)) if isinstance(offset, Mapping) else None
    return Offset(np.column_stack(values), owners, layout)


def _one_a_row(offset: Any, index: pd.Index, kept: Bools) -> Floats:
    given = np.full(len(index), offset) if np.ndim(offset) == 0 else offset
    values = row_numbers(given, index, kept, "offset")
    if (bad := ~np.isfinite(values)).any():
        raise DataError(
            f"offset is missing or infinite in the rows {name_some(index[bad])}. Correct them, or "
            "leave them out with subset=."
        )
    return values


def columns_by_response(design: Design, offset: Offset) -> Ints:
    """Return each response's column of `offset`, or -1.

    A plain offset, such as the log of a depth, is not meant for Gaussian responses beside counts.
    """
    if offset.owners is None:
        return np.where(design.linked | ~design.linked.any(), 0, -1)
    labels, groups = design.y.labels, design.y_groups
    members = dict(zip(groups.names, groups.members, strict=True))
    members |= {label: np.array([r]) for r, label in enumerate(labels)}
    columns = np.full(len(labels), -1)
    for name, column in offset.owners.items():
        if name not in members:
            raise OptionError(
                f"offset= names {name!r}, which is no response and none of the response groups "
                f"{name_some(groups.names)}.{suggest(name, members)}"
            )
        if len(twice := members[name][~np.isin(columns[members[name]], (-1, column))]):
            raise OptionError(f"offset= gives {name_some(labels[twice])} two offsets; give one.")
        columns[members[name]] = column
    return columns


def with_offset(design: Design, offset: Offset) -> Design:
    """Return the design under `offset`, which Gaussian responses have subtracted."""
    laws = replace(design.laws, offset=offset.values, offset_of=columns_by_response(design, offset))
    offsets = laws.offsets(design.nobs)
    if (np.ptp(offsets, axis=0) * laws.linked).max() > LARGEST_ETA:
        raise DataError(
            f"The offset runs from {offsets.min():.4g} to {offsets.max():.4g}, too far for the "
            "scale of the link. For a depth or an exposure, write offset(log(depth))."
        )
    return _shifted(design, -offsets, laws, offset.layout)


def without_offset(design: Design) -> tuple[Design, Offset]:
    """Undo `with_offset`."""
    laws = design.laws
    assert laws.offset is not None and laws.offset_of is not None
    pairs = zip(design.y.labels, laws.offset_of.tolist(), strict=True)
    owners = {label: c for label, c in pairs if c >= 0} if laws.offset_of.any() else None
    offset = Offset(laws.offset, owners, design.recipe.offset)
    bare = replace(laws, offset=None, offset_of=None)
    return _shifted(design, laws.offsets(design.nobs), bare, None), offset


def _shifted(design: Design, shifts: Floats, laws: Outcomes, layout: Layout | None) -> Design:
    y = design.y
    if (shifts := shifts * ~laws.linked).any():
        y = Columns.standardize(np.asfortranarray(y.raw() + shifts), y.labels, y.weights)
    return replace(design, y=y, outcomes=laws, recipe=replace(design.recipe, offset=layout))
