"""Errors and warnings in the command line's own words."""

from __future__ import annotations

import ast
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from nbsmodels.core.notes import Note, respelled

_ITEM = r"""(?:'[^'\\]*'|"[^"\\]*"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[-+]\d+)?)"""
_KEYWORD = re.compile(
    rf"""
    (?<!\w)'[^']*'  # A quoted name is the user's own, and stays as it is.
    | `\w+\(\)`  # A method is no keyword, and is left to _PHRASES.
    | (?<![\w.-]) (\w+)
      (?: (=) (?: '([^']*)' | "([^"]*)" | True\b | (\[ {_ITEM} (?:,\ {_ITEM})* \]) )? )?
    """,
    re.VERBOSE,
)
_PHRASES = {
    "cov_kwds={'maxlags': ...}": "--maxlags",
    "cov_kwds={'groups': ...}": "--cluster",
    "cov_kwds['groups']": "--cluster",
    "Rename it, as with add_prefix(),": "Rename it, as with --join-prefix,",
    "keep_default_na=False": "--no-default-na",
    "data.replace([np.inf, -np.inf], np.nan)": "--na-values",
    "Convert it with pd.to_numeric": "Mend those cells, or pass --na-values",
    "`blocks`": "--blocks",
    "`summary_frame()`": "--coefs",
    "`anova()`": "--anova",
    "`covariate_tests()`": "--covariate-tests",
    "`params`": "--coefs",
    "`aliased`": "--coefs",
}


def flag_of(keyword: str) -> str:
    """Return the flag that fills a keyword."""
    return "--" + keyword.replace("_", "-")


def _as_argument(value: object) -> str:
    return f'"{value}"' if isinstance(value, str) and not value.isidentifier() else str(value)


def with_flags(message: str, keywords: Iterable[str], prefix: str = "") -> str:
    """Reword the Python options in a message as flags: ``joint=True`` becomes ``--joint``."""
    known = set(keywords)

    def reword(match: re.Match[str]) -> str:
        word, is_assigned, value = match[1] or "", match[2], match[3] or match[4]
        name = prefix + word if prefix + word in known else word
        if name not in known or not (is_assigned or "_" in word):
            return match[0]
        if value or match[5]:
            values = map(_as_argument, [value] if value else ast.literal_eval(match[5]))
            return f"{flag_of(name)} " + ("," if word == "header_line" else " ").join(values)
        has_number = is_assigned and re.match(r"-?\w", message[match.end() :])
        return flag_of(name) + " " * bool(has_number)

    for name in known & {"background", "use_t"}:
        message = message.replace(f"{name}=False", flag_of(f"no_{name}"))
    message = _KEYWORD.sub(reword, message)
    for phrase, flag in _PHRASES.items():
        message = message.replace(phrase, flag)
    return message


def tell(kind: str, message: str) -> None:
    """Print one line on standard error."""
    line = re.sub(r"\s*[\x00-\x1f\x7f-\x9f]+\s*", " ", message).strip()
    print(f"nbsmodels: {kind}: {line}", file=sys.stderr)


@contextmanager
def one_line_warnings(keywords: Iterable[str], prefix: str = "") -> Iterator[None]:
    """Show each warning as one line that names flags."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = message.args[0] if isinstance(message, Warning) and message.args else message
        spell = partial(with_flags, keywords=keywords, prefix=prefix)
        tell("warning", respelled(text, spell) if isinstance(text, Note) else spell(str(message)))

    with warnings.catch_warnings():
        warnings.showwarning = show
        # These concern the libraries' programmers, not the user of a command.
        warnings.simplefilter("ignore", DeprecationWarning)
        yield
