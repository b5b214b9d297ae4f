"""A Design from arrays and one group label per column."""

import os
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.design.assemble import assemble
from nbsmodels.design.design import Design
from nbsmodels.design.formula.lookup import ColumnNames, NamedGroups, collect
from nbsmodels.design.formula.terms import factors_of
from nbsmodels.design.inputs.frames import align_rows, array_frame, has_index, has_names
from nbsmodels.design.inputs.pairing import pair_by_id
from nbsmodels.design.inputs.table import Table
from nbsmodels.design.unread_side import UnreadSide
from nbsmodels.errors import DataError, FormulaError, counted

Members = dict[Hashable, list[int]]
# Columns without names are labelled by a letter and their position.
_LETTERS = {"X": "x", "Y": "y", "adjusters": "z"}


def design_from_arrays(
    Y: Any,
    X: Any,
    *,
    adjusters: Any = None,
    y_groups: Any = None,
    x_groups: Any = None,
    **options: Any,
) -> Design:
    """Build a Design from the arguments of `NBS`. Its other `options` are those of `assemble`."""
    notes: list[str] = []
    given = {"X": X, "Y": Y} | ({} if adjusters is None else {"adjusters": adjusters})
    frames = {what: array_frame(data, _LETTERS[what], what) for what, data in given.items()}
    ids = pair_by_id(frames, notes)
    index = _pair_rows(frames, [what for what, data in given.items() if has_index(data)], notes)
    z_frame = frames.get("adjusters", pd.DataFrame(index=index))
    if isinstance(z_frame.columns, pd.RangeIndex):
        # Default labels would collide with those of X in the table of coefficients.
        z_frame = z_frame.add_prefix("z")
    y, x, z = Table(frames["Y"]), Table(frames["X"]), Table(z_frame)
    y_members = _members(y, y_groups, "Y", ids["Y"], notes)
    x_members = _members(x, x_groups, "X", ids["X"], notes)
    x_members = _without_copies(x, x_members, y, _union(y_members), "response", notes)
    adjusting = [i for i, label in enumerate(z.labels) if label not in ids.get("adjusters", ())]
    x_members = _without_copies(x, x_members, z, adjusting, "adjuster", notes)
    sides = [
        UnreadSide(y, y_members, order=_union(y_members)),
        UnreadSide(x, x_members, order=_union(x_members)),
        UnreadSide(z, {"": [i if z.is_numeric(i) else factors_of(i, z) for i in adjusting]}),
    ]
    return assemble(sides, index, notes, **options)


def _union(members: Members) -> list[int]:
    return sorted(set().union(*members.values()))


def _pair_rows(frames: dict[str, pd.DataFrame], labelled: list[str], notes: list[str]) -> pd.Index:
    """Put the frames' rows in one order, and return its labels."""
    lead = labelled[0] if labelled else "X"
    index = frames[lead].index
    for what, frame in frames.items():
        if what in labelled and not frame.index.equals(index):
            frames[what] = align_rows(frame, index, what, lead)
            if len(labelled) < len(frames):
                raise DataError(
                    f"{what} and {lead} have their rows in different orders, so the array without "
                    "row labels could follow either. Give all of them the same order."
                )
            notes.append(f"Matched the rows of {what} to those of {lead} by their labels.")
        elif len(frame) != len(index):
            raise DataError(
                f"{what} has {len(frame):,} rows and {lead} has {len(index):,}; both need one row "
                "per case."
            )
    return index


def _members(table: Table, groups: Any, side: str, ids: set[Hashable], notes: list[str]) -> Members:
    """Return the column positions of each group, in order of first appearance."""
    what, width = f"{side.lower()}_groups", len(table.labels)
    if not width:
        raise DataError(f"{side} has no columns.")
    table.find(table.labels)
    names = ColumnNames(table)
    if groups is None:
        members = names.first_level or {label: [i] for i, label in enumerate(table.labels)}
    elif _is_label_per_column(groups, table):
        labels = groups.tolist() if hasattr(groups, "tolist") else list(groups)
        positions = [i for i in range(width) if len(labels) == width or table.labels[i] not in ids]
        if len(labels) != len(positions):
            raise FormulaError(
                f"{what} has {len(labels):,} labels, but {side} has {width:,} columns; "
                "give one label per column."
            )
        members = collect(zip(labels, positions, strict=True), what)
    else:
        # The columns of a bare array have no names, so integers are their positions.
        if table.labels == [f"{_LETTERS[side]}{i}" for i in range(width)]:
            table.position.update({i: i for i in range(width)})
        named = NamedGroups(groups, names, what)
        members = {name: found for name in named.listed if (found := named.members(name))}
        notes += named.notes()
    if keys := {table.position[label] for label in ids}:
        members = {name: [i for i in found if i not in keys] for name, found in members.items()}
        members = {name: found for name, found in members.items() if found}
    if not members:
        raise FormulaError(
            f"{what} puts no column of {side} in a group. Give one label per column, a dict of "
            "group to columns, or a Series indexed by column."
        )
    grouped = keys.union(*members.values())
    if loose := [label for i, label in enumerate(table.labels) if i not in grouped]:
        notes.append(f"Left out {counted(loose, 'column')} of {side} that {what} puts in no group.")
    return members


def _is_label_per_column(groups: Any, table: Table) -> bool:
    if isinstance(groups, pd.Series):
        is_default = groups.index.equals(pd.RangeIndex(len(groups)))
        return is_default and not any(label in table.position for label in groups.index)
    if isinstance(groups, str | os.PathLike | Mapping | set | frozenset) or has_names(groups):
        return False
    return pd.api.types.is_list_like(groups)


def _without_copies(
    x: Table, members: Members, other: Table, used: list[int], role: str, notes: list[str]
) -> Members:
    """Take out the covariates that have both the label and the values of a column of `other`."""

    def is_copy(j: int) -> bool:
        i = x.position.get(other.labels[j])
        if i is None or x.labels[i] != other.labels[j]:
            return False
        if not (x.is_numeric(i) and other.is_numeric(j)):
            return np.array_equal(x.column(i).astype(str), other.column(j).astype(str))
        return np.array_equal(x.numbers(np.array([i])), other.numbers(np.array([j])), True)

    copies = {x.position[other.labels[j]] for j in used if is_copy(j)}
    if not (copies := copies and copies.intersection(_union(members))):
        return members
    left = {name: [i for i in columns if i not in copies] for name, columns in members.items()}
    notes.append(note_on_leaving(x.names(sorted(copies)), left, role))
    return {name: columns for name, columns in left.items() if columns}


def note_on_leaving(labels: list[Any], left: Mapping[Any, Any], role: str) -> str:
    """Say which columns left the covariates for another role; refuse if none remains."""
    note = f"Took {counted(labels, role)} out of the covariates."
    if not any(left.values()):
        raise FormulaError(f"No covariate is left. {note}")
    if emptied := [name for name, members in left.items() if not members]:
        note += f" That removes {counted(emptied, 'group')}."
    return note
