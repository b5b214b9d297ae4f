"""The package's errors and warnings."""

import difflib
import functools
import math
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from types import FrameType
from typing import Any

# Lazily computed statistics warn from inside functools.cached_property.
_OUR_FILES = (os.path.dirname(__file__) + os.sep, functools.__file__)


class NBSError(ValueError):
    """Base of every error that nbsmodels raises for bad input."""


class FormulaError(NBSError):
    """A formula or a grouping cannot be resolved."""


class DataError(NBSError):
    """The data cannot be used as it is."""


class OptionError(NBSError):
    """An option, or a combination of options, has no valid meaning."""


class FileError(NBSError):
    """A file is missing, damaged or ambiguous."""


class TooLargeError(NBSError, MemoryError):
    """The problem cannot fit in this machine's memory."""


class NBSWarning(UserWarning):
    """Something was dropped, changed or is doubtful."""


class ConvergenceWarning(NBSWarning):
    """A solver stopped before it met its optimality conditions."""


def warn(message: str, category: type[Warning] = NBSWarning) -> None:
    """Issue a warning that points at the caller's line, not at ours."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OUR_FILES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def name_some(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names for a message, and count the rest."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(items: Iterable[object], noun: str) -> str:
    """Return, for example, "2 groups ('a', 'b')"."""
    items = list(items)
    return f"{len(items):,} {noun}{'s' * (len(items) != 1)} ({name_some(items)})"


def suggest(name: object, candidates: Iterable[object], cutoff: float = 0.6) -> str:
    """Return " Did you mean ...?" with the nearest candidates, or "" if none is near."""
    by_folded = {str(candidate).casefold(): candidate for candidate in candidates}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, 3, cutoff)
    return f" Did you mean {name_some(by_folded[key] for key in nearest)}?" if nearest else ""


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Raise an OptionError unless `value` is one of `choices`."""
    choices = list(choices)
    if not (isinstance(value, str) and value in choices):
        raise OptionError(
            f"{option}={value!r} is not known; choose one of {name_some(choices, len(choices))}."
        )


def is_number(value: Any) -> bool:
    """Tell whether `value` is a finite real number, and not a boolean."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_share(option: str, value: Any) -> None:
    """Raise an OptionError unless `value` lies strictly between 0 and 1."""
    if not (is_number(value) and 0 < value < 1):
        raise OptionError(f"{option}={value!r} must be a number between 0 and 1.")


def check_count(option: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int, or raise unless it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_list(value: Any) -> list[Any]:
    """Return the values of an option that takes one or several."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def check_some(option: str, value: Any, choices: Sequence[str] = ()) -> list[Any]:
    """Return `value` as a list, or raise if that is empty or strays from any `choices`."""
    if not (values := as_list(value)):
        remedy = f"choose among {name_some(choices, len(choices))}"
        raise OptionError(f"{option} is empty; {remedy if choices else 'give one or several'}.")
    for each in values if choices else ():
        check_choice(option, each, choices)
    return values
