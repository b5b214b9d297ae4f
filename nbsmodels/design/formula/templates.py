"""From a term written in Python to a template: code over the columns ``_0``, ``_1``, ...

Names from the data are replaced before Python sees the text, so they can never run as code.
"""

import ast
import builtins
import re
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.design.formula import syntax, transforms
from nbsmodels.design.formula.lookup import Lookup
from nbsmodels.design.formula.syntax import Name, Reference, Wildcard
from nbsmodels.errors import FormulaError, suggest

MAX_CODE_LENGTH = 10_000
MAX_CODE_DEPTH = 100

_PIECE = re.compile(
    rf"""Q\(\s*(?P<q>"[^"\\]*"|'[^'\\]*')\s*\)|{syntax.STRING}
    |(?<![\w.])(?:(?P<quoted>{syntax.QUOTED_NAME})
    |(?P<word>[^\W\d][\w.]*+(?:[(\[]\w*[)\]][\w.]*+)?))
    (?P<star>\*(?=\s*[-+),/\]%<>=!^]|\s*\Z|\s+\*))?
    |(?<![\w.)\]`'"])(?P<dot>\.)(?![\w.])|(?<=\()\s*(?P<all>\*)(?=\s*[),])""",
    re.X | re.S,
)
_INSIDE = re.compile(r"(?<=[(\[])\w+(?=[)\]])")
_PYTHON_WORDS = {"and", "or", "not", "if", "else", "in", "is", "for", "True", "False", "None"}
_MARK = "_nbs_column_"
_BLANK = re.compile("\0(.*?)\0")
# What R users write inside a term.
_R_CONSTANTS = {"TRUE": True, "FALSE": False}
_R_DOTTED = {"as.factor": "factor", "Boundary.knots": "boundary_knots"}
_R_DOTTED_NAME = re.compile(
    rf"{syntax.QUOTED_NAME}|{syntax.STRING}|(?<![\w.])(as\.factor(?=\()|Boundary\.knots(?=\s*=))"
)


class Template:
    """A Python term with a blank for each of its `references`, in the order of their appearance."""

    def __init__(self, text: str, lookup: Lookup) -> None:
        self.text, self.lookup = text, lookup
        self.references: list[Reference] = []
        if len(text) > MAX_CODE_LENGTH:
            raise self._too_much(f"is longer than {MAX_CODE_LENGTH:,} characters")
        braced = text.startswith("{") and text.endswith("}")
        source = f"I({text[1:-1]})" if braced else text
        source = _R_DOTTED_NAME.sub(lambda match: _R_DOTTED.get(match[1], match[0]), source)
        source = _PIECE.sub(self._mark_columns, source).replace("\n", " ")
        source = _carets_as_powers(source, self._parse(source))
        self._label, tree = _with_blanks(self._parse(source)), self._parse(source)
        self._code = _with_blanks(_Variables(tree, text, lookup).visit(tree))
        if not self.references:
            raise FormulaError(f"The term '{text}' uses no column of the data.{lookup.hint(text)}")

    def code(self, order: list[int]) -> str:
        """Return the code, with reference ``order[i]`` as the column ``_i``."""
        return _BLANK.sub(lambda blank: f"_{order.index(int(blank[1]))}", self._code)

    def label(self, names: list[str]) -> str:
        """Return the term as written, with a name for each reference."""
        return _BLANK.sub(lambda blank: names[int(blank[1])], self._label)

    def _too_much(self, problem: str) -> FormulaError:
        remedy = "Compute it as a column of the data."
        return FormulaError(f"The term '{self.text[:40]}...' {problem}. {remedy}")

    def _parse(self, source: str) -> ast.Expression:
        try:
            tree = ast.parse(source, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            fact = f"'{self.text[:200]}' is neither a column, a group nor valid Python."
            raise FormulaError(fact + self.lookup.hint(self.text)) from error
        level: list[ast.AST] = [tree]
        for _ in range(MAX_CODE_DEPTH):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise self._too_much(f"nests more than {MAX_CODE_DEPTH} operations")
        return tree

    def _mark(self, reference: Reference) -> str:
        if reference not in self.references:
            self.references.append(reference)
        return f"{_MARK}{self.references.index(reference)}"

    def _mark_columns(self, match: re.Match[str]) -> str:
        """Return a piece of the text, with a mark in place of what names data."""
        if match["q"]:
            return self._mark(Name(match["q"][1:-1], True))
        if match["dot"] or match["all"]:
            return self._mark(syntax.DOT if match["dot"] else Wildcard(""))
        if not (match["word"] or match["quoted"]):
            return match[0]
        word, star = match["word"] or syntax.unquote(match["quoted"]), match["star"] or ""
        lookup, context, after = self.lookup, self.lookup.context, match.string[match.end() :][:20]
        if star and not self._multiplies(word, after):
            return self._mark(Wildcard(word))
        if match["quoted"]:
            return self._mark(Name(word, True)) + star
        if word in _PYTHON_WORDS or re.match(r"\s*=(?!=)", after):
            return match[0]
        is_argument = re.search(r"\w\s*=\s*\Z", match.string[: match.start()][-20:]) is not None
        marked = ""
        for name in _possible_names(word, called=after.lstrip().startswith("(") and not star):
            is_module = name in ("np", "contr") or isinstance(context.get(name), ModuleType)
            if is_module and name != word:
                break
            loses_to_python = name in transforms.CONTRASTS or (is_argument and name in context)
            if lookup.is_exact(name) or (not loses_to_python and lookup.columns.with_prefix(name)):
                marked, word = self._mark(Name(name, True)), word[len(name) :]
                break
        # The brackets of what was no name, such as log(x), may hold one.
        return marked + _INSIDE.sub(lambda m: _PIECE.sub(self._mark_columns, m[0]), word) + star

    def _multiplies(self, word: str, after: str) -> bool:
        """Tell ``a*-b`` and ``log(a)* -b`` from the wildcards in ``a* - 1`` and ``a*+1``."""
        lookup = self.lookup
        is_value = lookup.is_exact(word) or word.endswith((")", "]"))
        if after.startswith("-"):
            return is_value or word in lookup.context or bool(lookup.columns.with_prefix(word))
        return is_value and after.lstrip().startswith("-")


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


def _carets_as_powers(source: str, tree: ast.AST) -> str:
    """Write ``**`` for each ``^`` beside a number; between conditions it stays "exclusive or".

    The text is changed, and not the tree, because the two operators bind differently.
    """
    code, places = source.encode(), []
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor) and _is_numeric(node):
            places.append(code.index(b"^", node.left.end_col_offset))
    for place in sorted(places, reverse=True):
        code = code[:place] + b"**" + code[place + 1 :]
    return code.decode()


def _is_numeric(node: ast.expr) -> bool:
    """Tell whether an operand is plainly a number or arithmetic."""
    if isinstance(node, ast.BinOp):
        is_logic = isinstance(node.op, transforms.LOGIC)
        return not is_logic or _is_numeric(node.left) or _is_numeric(node.right)
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.USub | ast.UAdd)
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)


def _with_blanks(tree: ast.AST) -> str:
    """Fence each column's number with NUL, which `ast.unparse` never writes by itself."""
    for node in ast.walk(tree):
        field = "id" if isinstance(node, ast.Name) else "arg"
        if isinstance(node, ast.Name | ast.arg) and getattr(node, field).startswith(_MARK):
            setattr(node, field, f"\0{getattr(node, field).removeprefix(_MARK)}\0")
    return ast.unparse(tree)


class _Variables(ast.NodeTransformer):
    """Settle the names that are not data: constants are written in, other objects are kept."""

    def __init__(self, tree: ast.AST, text: str, lookup: Lookup) -> None:
        self.text, self.lookup, self.context = text, lookup, lookup.context
        nodes = list(ast.walk(tree))
        self.called = {node.func for node in nodes if isinstance(node, ast.Call)}
        self.options = {node.value for node in nodes if isinstance(node, ast.keyword)}
        self.local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self.local |= {n.id for n in nodes if isinstance(n, ast.Name) and type(n.ctx) is ast.Store}

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = getattr(node.func, "id", "")
        is_callers = name in self.local or callable(self.context.get(name))
        if name not in ("factor", "c") or is_callers:
            return self.generic_visit(node)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if name == "c":
            return ast.List(node.args, ast.Load())
        levels = [ast.keyword("levels", given) for given in node.args[1:]]
        return ast.Call(ast.Name("C", ast.Load()), node.args[:1], levels + node.keywords)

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
        if name in _R_CONSTANTS:
            return ast.Constant(_R_CONSTANTS[name])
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
        self.lookup.functions[node.id] = value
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
