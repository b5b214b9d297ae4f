"""``clr()`` and ``hellinger()``: transforms of each row, over all their argument's columns."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design.inputs.table import Table
from nbsmodels.errors import DataError, name_some

_NUMBER = r"\s*(\d*\.?\d+(?:[eE][-+]?\d{1,2})?)\s*"
_CALL = re.compile(rf"(clr|hellinger)\((.*?)(?:,\s*pseudocount\s*={_NUMBER})?\)", re.S)
_ADDEND = re.compile(rf"\A{_NUMBER}\+|\+{_NUMBER}\Z")


class Composition(NamedTuple):
    """One transform, and the number that is first added to every cell."""

    kind: str
    added: float

    @classmethod
    def find(cls, text: str, is_name: Callable[[str], bool]) -> tuple["Composition", str] | None:
        """Return the transform that `text` calls, and its argument; None if it is no such call."""
        if not (call := _CALL.fullmatch(text)):
            return None
        kind, inner, added = call[1], call[2], float(call[3] or 0)
        # As in log(Y_* + 1), a number is added to every cell.
        if (addend := _ADDEND.search(inner)) and not is_name(number := addend[1] or addend[2]):
            inner, added = _ADDEND.sub("", inner, count=1), added + float(number)
        return cls(kind, added), inner

    def call(self, inner: str) -> str:
        """Write the call on `inner`."""
        return f"{self.kind}({inner}{f', pseudocount={self.added!r}' * (self.added > 0)})"

    def fitted_to(self, table: Table, whole: Ints, kept: Bools) -> Callable[[Floats], Floats]:
        """Return the transform of some columns' rows `kept`, given those of the `whole`."""

        def parts() -> Iterator[Floats]:
            return (table.numbers(whole[chunk])[kept] for chunk in table.chunks(len(whole)))

        if negative := table.names(whole[np.hstack([(p < 0).any(axis=0) for p in parts()])]):
            raise DataError(
                f"{self.kind}() takes counts or proportions, but there are negative values in "
                f"{name_some(negative)}."
            )
        total = np.sum([(part + self.added).sum(axis=1, keepdims=True) for part in parts()], axis=0)
        if empty := name_some(table.frame.index[kept][total[:, 0] == 0]):
            raise DataError(
                f"{self.kind}() is undefined in the rows {empty}, which are all 0. Leave them out."
            )
        if self.kind == "hellinger":
            return lambda values: np.sqrt((values + self.added) / total)
        # Half of the row's least positive value stands for a zero, in counts as in proportions.
        least = [np.where(p + self.added == 0, np.inf, p + self.added).min(axis=1) for p in parts()]
        floor = np.min(least, axis=0)[:, None] / 2

        def logs(values: Floats) -> Floats:
            return np.log(np.maximum(values + self.added, floor))

        mean = np.sum([logs(part).sum(axis=1) for part in parts()], axis=0)[:, None] / len(whole)
        return lambda values: logs(values) - mean


def composition_of(code: str) -> Composition | None:
    """Return the transform, if `code` is that of a composition's column."""
    call = _CALL.fullmatch(code)
    return Composition(call[1], float(call[3] or 0)) if call and call[2] == "_0" else None
