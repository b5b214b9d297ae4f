"""The forms of ``groups=``, matched to a table's columns."""

import fnmatch
import os
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd
from pandas.api.types import is_hashable, is_list_like

from nbsmodels.design.inputs.column_search import ColumnNames
from nbsmodels.design.inputs.frames import as_frame, has_names
from nbsmodels.errors import FormulaError, counted


class NamedGroups:
    """Groups that the caller listed in the option `what`, each matched to the data on first use."""

    def __init__(self, groups: Any, columns: ColumnNames, what: str = "groups") -> None:
        self.listed = _as_mapping(groups, what, columns.table.labels)
        self._columns, self._what = columns, what
        self.used: dict[Hashable, list[int]] = {}  # The members of those that were asked for
        self._absent: dict[Hashable, None] = {}

    def members(self, name: Hashable) -> list[int]:
        """Return the positions of the members that the data has."""
        if name not in self.used:
            listed = self.listed[name]
            is_tuple = isinstance(listed, tuple) and is_hashable(listed)
            if not is_list_like(listed) or (is_tuple and listed in self._columns.table.position):
                found = self._match(listed, name, prefix=True)
            else:
                found = [i for member in listed for i in self._match(member, name, prefix=False)]
            found = sorted(found) if isinstance(listed, set | frozenset) else found
            self.used[name] = list(dict.fromkeys(found))
        return self.used[name]

    def _match(self, member: Any, name: Hashable, prefix: bool) -> list[int]:
        if not is_hashable(member):
            raise FormulaError(f"Group '{name}' of {self._what}= holds {member!r}, not a name.")
        found = self._columns.matching(member)
        if not found and isinstance(member, str) and "*" in member:
            # Only * is special: brackets and question marks are common in names.
            glob = fnmatch.translate(re.sub(r"[\[?]", r"[\g<0>]", member))
            found = self._columns.searching(re.compile(rf"\A{glob}"), member.partition("*")[0])
        elif isinstance(member, re.Pattern):
            found = self._columns.searching(member)
        elif not found and prefix and isinstance(member, str):
            found = self._columns.with_prefix(member)
        if not found:
            self._absent[getattr(member, "pattern", member)] = None
        return found

    def notes(self) -> list[str]:
        """Report the members and the groups in use that the data lacks."""
        parts = []
        if self._absent:
            absent = counted(self._absent, "member")
            parts.append(f"Left out {absent} of {self._what}= that the data lacks.")
        if emptied := [name for name, found in self.used.items() if not found]:
            parts.append(f"Removed {counted(emptied, 'group')} with no column in the data.")
        return [" ".join(parts)] if parts else []


def _as_mapping(groups: Any, what: str, labels: list[Hashable]) -> Mapping[Hashable, Any]:
    if isinstance(groups, str | os.PathLike):
        from nbsmodels.files import read_groups

        return read_groups(groups, columns=labels)  # type: ignore[return-value]
    if isinstance(groups, Mapping):
        return groups
    if isinstance(groups, pd.Series):
        if len(groups) and all(isinstance(value, list | set) for value in groups):
            return groups.to_dict()
        return collect(zip(groups.tolist(), groups.index.tolist(), strict=True), what)
    if has_names(groups) and (frame := as_frame(groups)).shape[1] == 2:
        first, second = (frame.iloc[:, i].astype(object).isin(labels).sum() for i in (0, 1))
        headings = [str(label).lower() for label in frame.columns]
        if headings[1] == "group" or (first > second and headings[0] != "group"):
            frame = frame.iloc[:, ::-1]
        return collect(zip(frame.iloc[:, 0].tolist(), frame.iloc[:, 1].tolist(), strict=True), what)
    raise FormulaError(
        f"{what}= must be a dict of group to columns, a Series of column to group, a frame with "
        f"the two columns (group, column), or the path of a file; got {type(groups).__name__}."
    )


def collect(pairs: Iterable[tuple[Any, Any]], what: str) -> dict[Hashable, list[Any]]:
    """Gather (group, member) pairs by group. A member with a missing group belongs to none."""
    groups: dict[Hashable, list[Any]] = {}
    for name, member in pairs:
        if not is_hashable(name):
            raise FormulaError(f"{what}= holds {name!r}, which cannot name a group.")
        if pd.isna(name) is not True:
            groups.setdefault(name, []).append(member)
    return groups
