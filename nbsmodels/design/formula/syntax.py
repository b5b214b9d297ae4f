"""The grammar of formulas: text in, a tree out. Nothing here looks at data."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from nbsmodels.errors import FormulaError

MAX_LENGTH = 2_000_000
MAX_NESTING = 50
MAX_POWER = 9

QUOTED_NAME = r"`(?:[^`]|``)*+`"
STRING = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'"""
_WORD = r"""[^\s\-+*/:~|^,=`'"()\[\]{}]"""
_TOKEN = re.compile(rf"\s*+(?:(?P<word>{_WORD}+|{QUOTED_NAME}|(?=\{{))|(?P<other>\*\*|.|\Z))", re.S)
# A short cut past the levels of precedence, for formulas with thousands of plain names.
_PLAIN_TERM = re.compile(rf"(?!1\b)\w{_WORD}*+(?=\s*[+~|])")
_WORD_TAIL = re.compile(rf"{_WORD}*")
_BRACKET = re.compile(rf"""{QUOTED_NAME}|{STRING}|[()\[\]{{}}`'"]""", re.S)
_WILDCARD = re.compile(r"\*(?=\s*+(?:[-+~|),:/^]|\Z)|\s++\*)")
_GROUP_NAME = re.compile(r"""\s*name\s*=\s*("[^"]+"|'[^']+')""")
_BACKTICKS = "Put a name with spaces, hyphens or other symbols in backticks."
_FORM = "Its form is 'responses ~ covariates | adjusters'."


class Name(NamedTuple):
    """A name; without backticks it may turn out to be Python, such as ``log(x)``."""

    text: str
    quoted: bool = False


class Wildcard(NamedTuple):
    """``stem*``. A star on its own has an empty stem; the dot, for all other columns, has None."""

    stem: str | None


class Union(NamedTuple):
    """``group(a, b, name="g")``."""

    name: str
    parts: tuple[Node, ...]


class Chain(NamedTuple):
    """Operands joined by operators of one precedence. It is flat, so length costs no depth."""

    links: tuple[tuple[str, Node], ...]


class Power(NamedTuple):
    """``(a + b)**2``."""

    base: Node
    exponent: int


class Random(NamedTuple):
    """``(effects | grouping)``; with ``||`` the effects are not `correlated`."""

    effects: Chain
    correlated: bool
    grouping: Chain


Node = Name | Wildcard | Union | Chain | Power | Random
Reference = Name | Wildcard
DOT = Wildcard(None)


def unquote(text: str) -> str:
    """Return the name inside backticks, where a doubled backtick stands for one."""
    return text[1:-1].replace("``", "`")


def parse(formula: object) -> tuple[Chain, Chain, Chain]:
    """Return the trees of the responses, the covariates and the adjusters."""
    if not isinstance(formula, str):
        raise FormulaError(
            f'The formula must be text such as "Y ~ X*", not {type(formula).__name__}. '
            "For arrays, use nbs.NBS(Y, X)."
        )
    if len(formula) > MAX_LENGTH:
        raise FormulaError(
            f"The formula has {len(formula):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Use a wildcard or groups=."
        )
    parser = _Parser(formula)
    responses = parser.sum()
    parser.expect("~", "'+' or '~'")
    parser.may_have_intercept = True
    covariates = parser.sum()
    adjusters = parser.sum() if parser.take("|") else Chain(())
    parser.expect("", "an operator such as '+'")
    return responses, covariates, adjusters


def parse_cbind(text: str) -> Union:
    """Return R's ``cbind(a, b)`` as one group."""
    parser = _Parser(text, start=len("cbind("))
    parts = [parser.operand()]
    while parser.take(","):
        parts.append(parser.operand())
    # In R an operator here is arithmetic, and in our formulas it is not.
    if not (parser.take(")") and parser.symbol == ""):
        parser.fail("needs ',' or ')'", "For arithmetic, write cbind(a, I(n - a)).")
    return Union(" ".join(text.split()), tuple(parts))


def parse_terms(text: str) -> Chain:
    """Return the tree of a sum of terms."""
    tree = (parser := _Parser(text)).sum()
    parser.expect("", "an operator such as '+'")
    return tree


class _Parser:
    """Recursive descent. From loosest to tightest: ``+ -``, ``* /``, ``:``, ``**``."""

    def __init__(self, text: str, start: int = 0) -> None:
        self.text, self.depth, self.may_have_intercept = text, 0, False
        self.move_to(start)

    def move_to(self, position: int) -> None:
        """Read the token that starts at `position`: a word, or a symbol ("" at the end)."""
        match = _TOKEN.match(self.text, position)
        assert match is not None and match.lastgroup is not None
        self.start, self.end = match.span(match.lastgroup)
        self.symbol: str | None = match["other"]

    def take(self, *symbols: str) -> str | None:
        if (symbol := self.symbol) not in symbols:
            return None
        self.move_to(self.end)
        return symbol

    def fail(self, problem: str, remedy: str = "") -> NoReturn:
        near = self.text[max(0, self.start - 25) : self.start + 25]
        raise FormulaError(
            f"The formula {problem} at character {self.start + 1}, in '{near}'. {remedy}".rstrip()
        )

    def expect(self, symbol: str, wanted: str) -> None:
        if self.take(symbol) is not None:
            return
        if self.symbol == "":
            self.fail(f"needs {wanted}", _FORM)
        found = self.text[self.start : max(self.end, self.start + 1)][:40]
        remedy = _FORM if self.symbol in ("~", "|") else _BACKTICKS
        self.fail(f"has '{found}' where it needs {wanted}", remedy)

    def sum(self) -> Chain:
        self.depth += 1
        if self.depth > MAX_NESTING + 1:
            self.fail(f"nests more than {MAX_NESTING} deep")
        links = [(self.take("+", "-") or "+", self.product())]
        while sign := self.take("+", "-"):
            if sign == "+" and self.take("-"):
                sign = "-"
            links.append((sign, self.product()))
        self.depth -= 1
        return Chain(tuple(links))

    def product(self) -> Node:
        if match := _PLAIN_TERM.match(self.text, self.start):
            self.move_to(match.end())
            return Name(match[0])
        return self.chain(lambda: self.chain(self.power, ":"), "*", "/")

    def chain(self, operand: Callable[[], Node], *operators: str) -> Node:
        links = [("+", operand())]
        while operator := self.take(*operators):
            links.append((operator, operand()))
        return links[0][1] if len(links) == 1 else Chain(tuple(links))

    def power(self) -> Node:
        base = self.operand()
        if not self.take("**", "^"):
            return base
        exponent = self.text[self.start : self.end]
        if exponent not in [str(k) for k in range(1, MAX_POWER + 1)]:
            self.fail(f"needs a power from 1 to {MAX_POWER}", "For arithmetic, write I(x**2).")
        self.move_to(self.end)
        return Power(base, int(exponent))

    def operand(self) -> Node:
        if self.symbol is not None:
            if self.take("*"):
                return Wildcard("")
            if self.symbol == "`":
                self.fail("has a backtick that is never closed")
            self.expect("(", "a term")
            inner = self.sum()
            found = Random(inner, not self.take("|"), self.sum()) if self.take("|") else inner
            self.expect(")", "')'")
            return found
        if self.text.startswith("group(", self.start):
            return self.union()
        end = self.end_of_term()
        text = self.text[self.start : end]
        quoted = text[0] == "`" and end == self.end
        text = unquote(text) if quoted else text
        if _WILDCARD.match(self.text, end):
            self.move_to(end + 1)
            return Wildcard(text)
        if text == "1" and not (quoted or self.may_have_intercept):
            remedy = "To add 1, write I(y + 1); for a column of that name, `1` in backticks."
            self.fail("has the intercept, 1, among responses or inside a group", remedy)
        self.move_to(end)
        return DOT if text == "." and not quoted else Name(text, quoted)

    def end_of_term(self) -> int:
        """Find the end of a word together with its calls, subscripts and attributes."""
        end = self.end
        while True:
            tail = _WORD_TAIL.match(self.text, end)
            end = tail.end() if tail else end
            if not self.text.startswith(("(", "[", "{"), end):
                return end
            end = self.end_of_brackets(end)

    def end_of_brackets(self, start: int) -> int:
        depth = 0
        for match in _BRACKET.finditer(self.text, start):
            if match[0] in ("`", "'", '"'):
                self.fail("has a quote that is never closed in the term", _BACKTICKS)
            depth += (match[0] in ("(", "[", "{")) - (match[0] in (")", "]", "}"))
            if depth > MAX_NESTING:
                self.fail(f"nests more than {MAX_NESTING} deep")
            if depth == 0:
                return match.end()
        self.fail("has a bracket that is never closed in the term", _BACKTICKS)

    def union(self) -> Node:
        start, name = self.start, None
        outside, self.may_have_intercept = self.may_have_intercept, False
        self.move_to(start + len("group("))
        parts = [self.sum()]
        while name is None and self.take(","):
            if match := _GROUP_NAME.match(self.text, self.start):
                name = match[1][1:-1]
                self.move_to(match.end())
            else:
                parts.append(self.sum())
        text = " ".join(self.text[start : self.end].split())
        if self.symbol != ")":
            self.fail("needs ')'", 'Write group(a, b, c, name="g").')
        self.move_to(self.end)
        self.may_have_intercept = outside
        return Union(name or text, tuple(parts))
