"""Errors and warnings in the command line's own words."""

import ast
import re
import shlex
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from nbsmodels.cli.flags import IN_PYTHON, flag_of
from nbsmodels.core.notes import Note, respelled

_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_LITERAL = rf"""{_STRING}|\[(?:{_STRING}|[^]'"])*\]|[-+.\w]*\w"""
_QUOTED = r"""(?<!\w)(?P<quote>['"]).*?(?P=quote)(?!\w)"""


class Spelling:
    """Writes the Python code in a message as flags: ``joint=True`` becomes ``--joint``.

    It knows only what the flags of these `keywords` stand for, once their `prefix` is taken off.
    Quoted text is the user's own and stays as it is, and so does all that `protect` was given.
    """

    def __init__(self, keywords: Iterable[str], prefix: str = "") -> None:
        self._flags = {keyword.removeprefix(prefix): flag_of(keyword) for keyword in keywords}
        self._code: dict[str, str] = {}
        for name, flag in self._flags.items():
            # A keyword without an underscore is an ordinary word too.
            spellings = [f"`{name}`", f"`{name}()`", *[name] * ("_" in name)]
            self._code |= dict.fromkeys([*spellings, *IN_PYTHON.get(name, ())], flag)
        code, names = "|".join(map(re.escape, self._code)), "|".join(self._flags)
        self._pattern = re.compile(
            rf"{_QUOTED}|(?<![\w.-])(?:(?:{code})(?![\w=])|(?P<name>{names})=(?P<value>{_LITERAL})?)"
        )
        self._protected: list[str] = []

    def protect(self, words: Iterable[object]) -> None:
        """Leave the user's names alone wherever they stand, quoted or not."""
        self._protected += filter(self._pattern.search, map(str, words))

    def __call__(self, message: str) -> str:
        """Return the message with flags."""
        theirs = [m.span() for w in self._protected for m in re.finditer(re.escape(w), message)]

        def respell(code: re.Match[str]) -> str:
            if any(start <= code.start() and code.end() <= end for start, end in theirs):
                return code[0]
            if not code["name"]:
                return self._code.get(code[0], code[0])
            flag, value = self._flags[code["name"]], code["value"] or "True"
            if value in ("True", "False"):
                return flag if value == "True" else flag.replace("--", "--no-", 1)
            return f"{flag} {_as_typed(value, ',' if code['name'] == 'header_line' else ' ')}"

        return self._pattern.sub(respell, message)


def _as_typed(literal: str, separator: str) -> str:
    """Write a Python value, or a list of them, as it is typed in a shell."""
    with suppress(SyntaxError, ValueError):
        value = ast.literal_eval(literal)
        return separator.join(map(_as_word, value if isinstance(value, list) else [value]))
    return literal


def _as_word(value: object) -> str:
    if not isinstance(value, str) or value.isidentifier():
        return str(value)
    # Windows knows only double quotes, but within them other shells expand these signs.
    return shlex.quote(value) if set(value) & set('$`"!\\') else f'"{value}"'


def tell(kind: str, message: str) -> None:
    """Print one line on standard error."""
    line = re.sub(r"\s*[\x00-\x1f\x7f-\x9f]+\s*", " ", message).strip()
    print(f"nbsmodels: {kind}: {line}", file=sys.stderr)


@contextmanager
def one_line_warnings(spell: Spelling) -> Iterator[None]:
    """Show each warning as one line that names flags."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = message.args[0] if isinstance(message, Warning) and message.args else message
        tell("warning", respelled(text, spell) if isinstance(text, Note) else spell(str(message)))

    with warnings.catch_warnings():
        warnings.showwarning = show
        # These concern the libraries' programmers, not the user of a command.
        warnings.simplefilter("ignore", DeprecationWarning)
        yield
