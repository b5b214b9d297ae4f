"""A keyword is described once. The other entry points that take it borrow the description."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T", bound=Callable[..., Any])

# numpydoc's section of parameters, up to the blank line that ends it; and one of its entries.
_SECTION = re.compile(r"(?<=^Parameters\n-{10}\n)(?:.+\n?)+", re.MULTILINE)
_ENTRY = re.compile(r"^(\S.*?)(?: : .*)?$(?:\n .*)*", re.MULTILINE)


def _entries(documented: Any) -> dict[str, str]:
    section = _SECTION.search(inspect.getdoc(documented) or "")
    found = _ENTRY.finditer(section[0] if section else "")
    return {name.lstrip("*"): entry[0] for entry in found for name in entry[1].split(", ")}


def borrowing(*lenders: Any) -> Callable[[T], T]:
    """Complete a docstring's parameters from the first of `lenders` that describes each."""

    def complete(documented: T) -> T:
        # Under python -OO there are no docstrings.
        if (text := inspect.getdoc(documented)) is not None:
            known = [_entries(source) for source in (documented, *lenders)]
            names = inspect.signature(documented).parameters
            entries = (next((own[name] for own in known if name in own), "") for name in names)
            section = "".join(f"{entry}\n" for entry in dict.fromkeys(entries) if entry)
            documented.__doc__ = _SECTION.sub(lambda _: section, text, count=1)
        return documented

    return complete
