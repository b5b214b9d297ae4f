"""What a name stands for: a group that ``groups=`` lists, a first level, a column or a prefix."""

import fnmatch
import os
import re
from bisect import bisect_left
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import pandas as pd
from pandas.api.types import is_hashable, is_list_like

from nbsmodels.design.formula.terms import Term
from nbsmodels.design.inputs.frames import as_frame, has_names
from nbsmodels.design.inputs.table import Table, label_text
from nbsmodels.errors import FormulaError, OptionError, counted, name_some, suggest

_MOST_CANDIDATES = 3000
# These outrank a single underscore, which is also common inside names.
_STRONG_SEPARATOR = re.compile(r"\.|__|:|\[")


class ColumnNames:
    """The columns of a table under the names that a formula can give them.

    `sep` is the only separator between a group's name and a member's. With a final ``$``, a
    wildcard cuts at its last occurrence, not its first.
    """

    def __init__(self, table: Table, sep: str | None = None) -> None:
        if sep is not None and not (isinstance(sep, str) and sep):
            raise OptionError(f'sep={sep!r} is not a separator; pass text such as sep="_".')
        self.table = table
        self._cut_last = sep is not None and len(sep) > 1 and sep.endswith("$")
        self._sep = sep[:-1] if sep and self._cut_last else sep

    @cached_property
    def texts(self) -> list[str]:
        """Each column's label as text."""
        return [label_text(label) for label in self.table.labels]

    @cached_property
    def first_level(self) -> dict[Hashable, list[int]]:
        """The columns under each first level of a MultiIndex; empty for flat columns."""
        groups: dict[Hashable, list[int]] = {}
        if isinstance(columns := self.table.frame.columns, pd.MultiIndex):
            for i, name in enumerate(columns.get_level_values(0).tolist()):
                groups.setdefault(name, []).append(i)
        return groups

    @cached_property
    def _aliases(self) -> dict[str, list[int]]:
        """Labels that are not text, spelt as text; for tuples, the last level too."""
        aliases: dict[str, list[int]] = {}
        for i, label in enumerate(self.table.labels):
            if not isinstance(label, str):
                last = str(label[-1]) if isinstance(label, tuple) and label else ""
                for text in {self.texts[i], last} - {""}:
                    aliases.setdefault(text, []).append(i)
        return aliases

    @cached_property
    def _sorted(self) -> tuple[list[str], list[int]]:
        order = sorted(range(len(self.texts)), key=self.texts.__getitem__)
        return [self.texts[i] for i in order], order

    def matching(self, name: Hashable) -> list[int]:
        """Return the columns called `name`: at most one, except in a MultiIndex's last level."""
        position = self.table.position.get(name)
        if position is None and not isinstance(name, str):
            name = label_text(name)
            position = self.table.position.get(name)
        return self._aliases.get(str(name), []) if position is None else [position]

    def starting(self, stem: str) -> list[int]:
        """Return the columns whose names begin with `stem`, in the order of the data."""
        texts, order = self._sorted
        return sorted(order[bisect_left(texts, stem) : bisect_left(texts, stem + "\U0010ffff")])

    def with_prefix(self, name: str) -> list[int]:
        """Return the columns whose names are `name`, a separator and more."""
        if self._sep is not None:
            return self.starting(name + self._sep)
        strong = [i for sep in (".", "__", ":", "[") for i in self.starting(name + sep)]
        weak = self.starting(name + "_")
        if strong:
            # Beside `a.x`, the column `a_b.x` belongs to the group `a_b`, as under a wildcard.
            weak = [i for i in weak if not _STRONG_SEPARATOR.search(self.texts[i], len(name))]
        return sorted(strong + weak)

    def prefixes(self) -> list[str]:
        """Return the likely names of prefix groups, for suggestions."""
        return list(self._split(range(len(self.texts)), 0, at_last=True))

    def wildcard(self, stem: str) -> dict[str, list[int]]:
        """Return the groups of the columns that begin with `stem`."""
        positions = self.starting(stem)
        groups = self._split(positions, len(stem), self._cut_last)
        if self._sep is None and any(self.texts[i].count("_", len(stem)) > 1 for i in positions):
            by_last = self._split(positions, len(stem), True)
            if list(by_last.values()) != list(groups.values()):
                raise FormulaError(
                    f"'{stem}*' can be read in two ways. Cut at the first '_', it gives "
                    f"{name_some(groups, 4)}; cut at the last, {name_some(by_last, 4)}. Pass "
                    'sep="_" for the first reading, sep="_$" for the second, or groups=.'
                )
        return groups

    def _split(self, positions: Iterable[int], start: int, at_last: bool) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        find, sep = (str.rfind if at_last else str.find), self._sep or "_"
        for i in positions:
            text = self.texts[i]
            strong = None if self._sep else _STRONG_SEPARATOR.search(text, start)
            end = strong.start() if strong else find(text, sep, start)
            groups.setdefault(text[:end] if end > 0 else text, []).append(i)
        return groups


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
        columns = self._columns
        found = columns.matching(member)
        if not found and isinstance(member, str) and "*" in member:
            # Only * is special: brackets and question marks are common in names.
            glob = re.compile(fnmatch.translate(re.sub(r"[\[?]", r"[\g<0>]", member)))
            candidates = columns.starting(member.partition("*")[0])
            found = [i for i in candidates if glob.match(columns.texts[i])]
        elif isinstance(member, re.Pattern):
            found = [i for i, text in enumerate(columns.texts) if member.search(text)]
        elif not found and prefix and isinstance(member, str):
            found = columns.with_prefix(member)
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


class Lookup:
    """The names of one table, in their order of precedence, and then the caller's."""

    def __init__(self, table: Table, groups: Any, sep: str | None, context: Any) -> None:
        self.table, self.columns = table, ColumnNames(table, sep)
        self.context: Mapping[str, Any] = context  # The caller's objects
        self.functions: dict[str, Any] = {}  # Those of them that the terms need
        self.groups = NamedGroups({} if groups is None else groups, self.columns)
        self._listed = {label_text(name): name for name in self.groups.listed}
        self._levels = {label_text(name): name for name in self.columns.first_level}

    def is_exact(self, text: str) -> bool:
        """Tell whether `text` is the whole name of a group or a column."""
        return text in self._listed or text in self._levels or bool(self.columns.matching(text))

    def column(self, position: int) -> Term:
        """Return a column under its own name."""
        return Term.named(self.table.labels[position], [position], False)

    def name(self, text: str) -> Term | None:
        """Look up one name."""
        if text in self._listed:
            return Term.named(self._listed[text], self.groups.members(self._listed[text]), True)
        if text in self._levels:
            return Term.named(level := self._levels[text], self.columns.first_level[level], True)
        if len(columns := self.columns.matching(text)) > 1:
            raise FormulaError(
                f"'{text}' could be any of {name_some(self.columns.texts[i] for i in columns)}. "
                "Write one of them in full."
            )
        if columns:
            return self.column(columns[0])
        return Term.named(text, own, True) if (own := self.columns.with_prefix(text)) else None

    def wildcard(self, stem: str) -> list[Term]:
        """Look up ``stem*`` at the first level of precedence where anything matches."""
        for names in (self._listed, self._levels):
            if found := [self.name(text) for text in names if text.startswith(stem)]:
                return [group for group in found if group]
        if not stem:
            raise FormulaError(
                "A '*' on its own means every group of groups= or of MultiIndex columns, and there "
                "is none. Write '.' for all other columns, or a pattern such as 'gene_*'."
            )
        if groups := self.columns.wildcard(stem):
            return [self._cut(name, columns) for name, columns in groups.items()]
        stems = {f"{text[: len(stem)]}*" for text in self._candidates}
        raise FormulaError(
            f"The pattern '{stem}*' matches no column or group."
            f"{suggest(f'{stem}*', sorted(stems)) or self._overview()}"
        )

    def _cut(self, name: str, columns: list[int]) -> Term:
        is_column = len(columns) == 1 and self.columns.texts[columns[0]] == name
        return self.column(columns[0]) if is_column else Term.named(name, columns, True)

    def unknown(self, text: str, where: str = "") -> FormulaError:
        """Return the error for a name that stands for nothing."""
        hint = self.hint(text) or self._overview()
        return FormulaError(f"'{text[:200]}'{where} is not a column, a group or a prefix.{hint}")

    def hint(self, text: str) -> str:
        """Suggest the nearest names."""
        if text.endswith(("_", ".")) and self.columns.starting(text):
            return f" Did you mean '{text}*'? A wildcard's '*' comes last and touches the name."
        longer = [name for name in self._candidates if name.startswith((f"{text}-", f"{text} "))]
        if longer and text:
            return f" Did you mean `{longer[0]}`? Such a name needs its backticks."
        # A full comparison of many names is slow, so shared letter pairs make a shortlist.
        pairs = {text[i : i + 2].casefold() for i in range(len(text[:200]) - 1)}

        def distance(name: str) -> float:
            return len(name) / 4 - sum(map(name.casefold().__contains__, pairs))

        return suggest(text[:200], sorted(self._candidates, key=distance)[:_MOST_CANDIDATES])

    @cached_property
    def _candidates(self) -> list[str]:
        names = [*self._listed, *self._levels, *self.columns.prefixes(), *self.columns.texts]
        return list(dict.fromkeys(names))

    def _overview(self) -> str:
        return f" The data has {name_some(self.columns.texts) or 'no columns'}."
