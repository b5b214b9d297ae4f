"""What a name in a formula stands for: a listed group, a first level, a column or a prefix."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from nbsmodels.design.formula.terms import Term
from nbsmodels.design.inputs.grouping import ColumnNames, NamedGroups
from nbsmodels.design.inputs.table import Table, label_text
from nbsmodels.errors import FormulaError, name_some, suggest

_MOST_CANDIDATES = 3000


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
