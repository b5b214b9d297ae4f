"""``clr()`` and ``hellinger()``: transforms of each row, over all their argument's columns."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Floats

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

    def fitted_to(self, whole: Callable[[], Iterable[Floats]]) -> Callable[[Floats], Floats]:
        """Return the transform of some columns, given chunks (n, c) of all of the composition."""
        if self.kind == "hellinger":
            total = sum((part + self.added).sum(axis=1, keepdims=True) for part in whole())
            return lambda values: np.sqrt((values + self.added) / total)
        # Half of the row's least positive value stands for a zero, in counts as in proportions.
        least = [np.where(p + self.added == 0, np.inf, p + self.added).min(axis=1) for p in whole()]
        floor = np.min(least, axis=0)[:, None] / 2

        def logs(values: Floats) -> Floats:
            return np.log(np.maximum(values + self.added, floor))

        sums, widths = zip(*((logs(p).sum(axis=1), p.shape[1]) for p in whole()), strict=True)
        return lambda values: logs(values) - np.sum(sums, axis=0)[:, None] / sum(widths)


def composition_of(code: str) -> Composition | None:
    """Return the transform, if `code` is that of a composition's column."""
    call = _CALL.fullmatch(code)
    return Composition(call[1], float(call[3] or 0)) if call and call[2] == "_0" else None
