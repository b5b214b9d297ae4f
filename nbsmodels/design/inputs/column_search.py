"""Finding columns by name, prefix and wildcard."""

import re
from bisect import bisect_left
from collections.abc import Hashable
from functools import cached_property

import pandas as pd

from nbsmodels.design.inputs.table import Table, label_text
from nbsmodels.errors import FormulaError, OptionError, name_some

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

    def searching(self, pattern: re.Pattern[str], stem: str = "") -> list[int]:
        """Return the columns that begin with `stem` and in whose names `pattern` is found."""
        return [i for i in self.starting(stem) if pattern.search(self.texts[i])]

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
        return list(self._split(list(range(len(self.texts))), 0, at_last=True))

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

    def _split(self, positions: list[int], start: int, at_last: bool) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        find, sep = (str.rfind if at_last else str.find), self._sep or "_"
        for i in positions:
            text = self.texts[i]
            strong = None if self._sep else _STRONG_SEPARATOR.search(text, start)
            end = strong.start() if strong else find(text, sep, start)
            groups.setdefault(text[:end] if end > 0 else text, []).append(i)
        return groups
