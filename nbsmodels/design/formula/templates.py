"""From a term written in Python to a template: code over the columns ``_0``, ``_1``, ...

Names from the data are replaced before Python sees the text, so they can never run as code.
"""

import ast
import builtins
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.design.formula import r_spelling, transforms
from nbsmodels.design.formula.lookup import Lookup
from nbsmodels.design.formula.syntax import (
    QUOTED_NAME,
    STRING,
    Name,
    Reference,
    Rest,
    Wildcard,
    unquote,
)
from nbsmodels.errors import FormulaError, suggest

MAX_CODE_LENGTH = 10_000
MAX_CODE_DEPTH = 100

_PIECE = re.compile(
    rf"""Q\(\s*(?P<q>"[^"\\]*"|'[^'\\]*')\s*\)|{STRING}
    |(?<![\w.])(?:(?P<quoted>{QUOTED_NAME})|(?P<word>[^\W\d][\w.]*+(?:[(\[]\w*[)\]][\w.]*+)?))
    (?P<star>\*(?=\s*[-+),/\]%<>=!^]|\s*\Z|\s+\*))?
    |(?<![\w.)\]`'"])(?P<dot>\.)(?![\w.])|(?<=\()\s*(?P<all>\*)(?=\s*[),])""",
    re.X | re.S,
)
_PYTHON_WORDS = {"and", "or", "not", "if", "else", "in", "is", "for", "True", "False", "None"}
_MARK = "_nbs_column_"


@dataclass(frozen=True)
class Template:
    """A Python term, apart from the columns that it is applied to.

    Attributes
    ----------
    references : list
        What each blank stands for, in order of appearance.
    """

    references: list[Reference]
    _code: str
    _label: str

    def code(self, order: list[int]) -> str:
        """Return the code, with reference ``order[i]`` as the column ``_i``."""
        return _fill(self._code, lambda blank: f"_{order.index(blank)}")

    def label(self, names: list[str]) -> str:
        """Return the term as written, with a name for each reference."""
        return _fill(self._label, names.__getitem__)


def _fill(text: str, word: Callable[[int], str]) -> str:
    pieces = text.split("\0")
    pieces[1::2] = [word(int(blank)) for blank in pieces[1::2]]
    return "".join(pieces)


def make_template(
    text: str, lookup: Lookup, context: Mapping[str, Any], functions: dict[str, Any]
) -> Template:
    """Read one Python term. The objects that it needs from `context` are put in `functions`."""
    if len(text) > MAX_CODE_LENGTH:
        raise FormulaError(
            f"The term '{text[:40]}...' is longer than {MAX_CODE_LENGTH:,} characters. "
            "Compute it as a column of the data."
        )
    braced = text.startswith("{") and text.endswith("}")
    references: list[Reference] = []
    source = r_spelling.without_dots(f"I({text[1:-1]})" if braced else text)
    source = _mark_columns(source, lookup, context, references).replace("\n", " ")
    source = r_spelling.carets_as_powers(source, _parse(source, text, lookup))
    label = ast.unparse(_Blanks().visit(_parse(source, text, lookup)))
    tree = _parse(source, text, lookup)
    code = _Variables(tree, text, lookup, context, functions).visit(tree)
    if not references:
        raise FormulaError(f"The term '{text}' uses no column of the data.{lookup.hint(text)}")
    return Template(references, ast.unparse(_Blanks().visit(code)), label)


def _mark_columns(
    text: str, lookup: Lookup, context: Mapping[str, Any], references: list[Reference]
) -> str:
    def mark(reference: Reference) -> str:
        if reference not in references:
            references.append(reference)
        return f"{_MARK}{references.index(reference)}"

    def multiplies(word: str, after: str) -> bool:
        """Tell ``a*-b`` and ``log(a)* -b`` from the wildcards in ``a* - 1`` and ``a*+1``."""
        is_value = lookup.is_exact(word) or word.endswith((")", "]"))
        if after.startswith("-"):
            return is_value or word in context or lookup.is_prefix(word)
        return is_value and after.lstrip().startswith("-")

    def replace(match: re.Match[str]) -> str:
        if match["q"]:
            return mark(Name(match["q"][1:-1], True))
        if match["dot"] or match["all"]:
            return mark(Rest() if match["dot"] else Wildcard(""))
        if not (match["word"] or match["quoted"]):
            return match[0]
        word, star = match["word"] or unquote(match["quoted"]), match["star"] or ""
        after = match.string[match.end() : match.end() + 20].lstrip()
        if star and not multiplies(word, match.string[match.end() : match.end() + 20]):
            return mark(Wildcard(word))
        if match["quoted"]:
            return mark(Name(word, True)) + star
        if word in _PYTHON_WORDS or (after.startswith("=") and not after.startswith("==")):
            return match[0]
        is_argument = re.search(r"\w\s*=\s*\Z", match.string[: match.start()][-20:]) is not None
        for name in _possible_names(word, called=after.startswith("(") and not star):
            is_module = name in ("np", "contr") or isinstance(context.get(name), ModuleType)
            if is_module and name != word:
                break
            loses_to_python = name in transforms.CONTRASTS or (is_argument and name in context)
            if lookup.is_exact(name) or (not loses_to_python and lookup.is_prefix(name)):
                return mark(Name(name, True)) + again(word[len(name) :]) + star
        return again(word) + star

    def again(text: str) -> str:
        """Look inside the brackets of a word, such as ``log(x)``, that was no name."""
        return re.sub(r"(?<=[(\[])\w+(?=[)\]])", lambda m: _PIECE.sub(replace, m[0]), text)

    return _PIECE.sub(replace, text)


def _possible_names(word: str, called: bool) -> Iterator[str]:
    """Yield the beginnings of ``a.b.shift(1)`` that could name data, longest first."""
    if not called:
        yield word
    head = re.split(r"[(\[]", word)[0]
    if word.startswith("[", len(head)):
        yield head
    while "." in head:
        head, _, attribute = head.rpartition(".")
        if hasattr(pd.Series, attribute):
            yield head


def _parse(source: str, text: str, lookup: Lookup) -> ast.Expression:
    try:
        tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise FormulaError(
            f"'{text[:200]}' is neither a column, a group nor valid Python.{lookup.hint(text)}"
        ) from error
    level: list[ast.AST] = [tree]
    for _ in range(MAX_CODE_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise FormulaError(
            f"The term '{text[:40]}...' nests more than {MAX_CODE_DEPTH} operations. "
            "Compute it as a column of the data."
        )
    return tree


class _Blanks(ast.NodeTransformer):
    """Fence each column's number with NUL, which `ast.unparse` never writes by itself."""

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id.startswith(_MARK):
            node.id = f"\0{node.id.removeprefix(_MARK)}\0"
        return node

    def visit_arg(self, node: ast.arg) -> ast.arg:
        node.arg = self.visit_Name(ast.Name(node.arg)).id
        return node


class _Variables(ast.NodeTransformer):
    """Settle the names that are not data: constants are written in, other objects are kept."""

    def __init__(
        self,
        tree: ast.AST,
        text: str,
        lookup: Lookup,
        context: Mapping[str, Any],
        functions: dict[str, Any],
    ) -> None:
        self.text, self.lookup, self.context, self.functions = text, lookup, context, functions
        nodes = list(ast.walk(tree))
        self.called = {node.func for node in nodes if isinstance(node, ast.Call)}
        self.options = {node.value for node in nodes if isinstance(node, ast.keyword)}
        self.local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = getattr(node.func, "id", "")
        is_callers = name in self.local or callable(self.context.get(name))
        if name not in r_spelling.FUNCTIONS or is_callers:
            return self.generic_visit(node)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return r_spelling.as_python(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name = node.id
        if name in self.local or re.fullmatch(rf"{_MARK}\d+", name):
            return node
        if transforms.column_number(node) is None and name in self.context:
            value = self.context[name]
            if callable(value) or node not in self.called:
                return self.from_context(node, value)
        if name in transforms.NAMES or hasattr(builtins, name):
            return node
        if name in r_spelling.CONSTANTS:
            return ast.Constant(r_spelling.CONSTANTS[name])
        if node in self.called:
            hint = suggest(name, transforms.STORABLE) or self.lookup.hint(self.text)
            raise FormulaError(f"'{name}' in '{self.text}' is not a known function.{hint}")
        spelt = re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)[\w.]*", self.text)
        raise self.lookup.unknown(spelt[0] if spelt else name, f" in '{self.text}'")

    def from_context(self, node: ast.Name, value: Any) -> ast.expr:
        if (listed := _listed_name(node.id, value)) is not None:
            return ast.parse(listed, mode="eval").body
        is_sequence = isinstance(value, list | tuple) or getattr(value, "shape", ()) != ()
        is_sequence = is_sequence and hasattr(value, "__len__") and not callable(value)
        if is_sequence and len(value) == len(self.lookup.table) and node not in self.options:
            raise FormulaError(
                f"'{node.id}' in '{self.text}' is a variable with one value per row, which new "
                "data would lack. Add it to the data as a column."
            )
        if (literal := _as_literal(value)) is not None:
            return literal
        self.functions[node.id] = value
        return node


def _listed_name(name: str, value: Any) -> str | None:
    """Recognise a listed transform that the caller imported for themselves."""
    if value is np:
        return "np"
    for function in transforms.NUMPY_FUNCTIONS:
        if value is getattr(np, function):
            return f"np.{function}"
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    return name if name in transforms.NAMES and package in ("formulaic", "patsy") else None


def _as_literal(value: Any) -> ast.expr | None:
    if isinstance(value, np.ndarray | np.number | np.bool_ | np.str_ | pd.Index | range):
        value = value.tolist() if hasattr(value, "tolist") else list(value)
    if value is None or type(value) in (bool, int, float, str):
        # Parsing keeps a minus sign as an operator, so that k**2 stays right for a negative k.
        return ast.parse(ast.unparse(ast.Constant(value)), mode="eval").body
    if type(value) not in (list, tuple, dict):
        return None
    entries = [*value, *value.values()] if isinstance(value, dict) else value
    items: list[Any] = [_as_literal(entry) for entry in entries]
    if None in items:
        return None
    if isinstance(value, dict):
        return ast.Dict(items[: len(value)], items[len(value) :])
    return (ast.List if isinstance(value, list) else ast.Tuple)(items, ast.Load())
