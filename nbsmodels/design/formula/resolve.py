"""From the tree of a formula to its terms."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from nbsmodels.design.formula.compositions import Composition
from nbsmodels.design.formula.lookup import Found, Lookup
from nbsmodels.design.formula.syntax import (
    Chain,
    Name,
    Node,
    Power,
    Random,
    Reference,
    Rest,
    Union,
    Wildcard,
    parse_cbind,
    parse_terms,
)
from nbsmodels.design.formula.templates import make_template
from nbsmodels.design.formula.terms import AS_IS, Algebra, Factor, Term, Terms
from nbsmodels.design.inputs.table import label_text
from nbsmodels.errors import FormulaError, name_some

_PYTHON = re.compile(r"[(\[{`]")


class RandomPart(NamedTuple):
    """A random term: the columns of its `grouping`, and its effects."""

    grouping: tuple[int, ...]
    has_intercept: bool
    slopes: list[Term]
    correlated: bool


class Resolver:
    """Expands the parts of one formula.

    Attributes
    ----------
    rest : list of int
        The columns that a dot stands for.
    met_dot : bool
        Whether the part last resolved has a dot.
    idle : list of str
        The terms that the part last resolved subtracts without having them.
    trimmed : list of Term
        The terms that it had before each subtraction.
    functions : dict
        The caller's objects that the terms use.
    offsets : dict
        The terms inside ``offset(...)``.
    random : list of RandomPart
        Those of the part last resolved.
    """

    def __init__(self, lookup: Lookup, context: Mapping[str, Any]) -> None:
        self.lookup = lookup
        self.context = context
        self.algebra = Algebra(lookup.table)
        self.functions: dict[str, Any] = {}
        self.offsets: Terms = {}
        self.random: list[RandomPart] = []
        self.rest: list[int] = []
        self.met_dot = False
        self.idle: list[str] = []
        self.trimmed: list[Term] = []

    def part(self, node: Node) -> list[Term]:
        """Return the terms of the responses, the covariates or the adjusters."""
        self.met_dot, self.idle, self.trimmed = False, [], []
        links = node.links if isinstance(node, Chain) else (("+", node),)
        added = [n for sign, n in links if sign == "+" and isinstance(n, Random)]
        self.random = [part for random in added for part in self._random(random)]
        fixed = tuple((sign, n) for sign, n in links if sign != "+" or not isinstance(n, Random))
        return list(self._terms(Chain(fixed)).values())

    def _random(self, node: Random) -> list[RandomPart]:
        """Expand the grouping, in which ``a/b`` is a and a:b."""
        marks = [("+", Name("0")), ("-", Name("1"))]
        links = tuple(link for link in node.effects.links if link not in marks)
        has_intercept = len(links) == len(node.effects.links)
        slopes, parts = list(self._terms(Chain(links)).values()), []
        for term in self._terms(node.grouping).values():
            factors = () if isinstance(source := term.sources[0], int) else source
            if len(term.sources) > 1 or any(f.code not in (AS_IS, "C(_0)") for f in factors):
                raise FormulaError(
                    f"After the '|' of a random term comes a column of labels, or a:b or a/b, and "
                    f"'{term.text}' is none. For adjusters, leave the brackets out."
                )
            columns = (source,) if isinstance(source, int) else tuple(f.columns[0] for f in factors)
            parts.append(RandomPart(columns, has_intercept, slopes, node.correlated))
        if not (parts and (has_intercept or slopes)):
            raise FormulaError("A random term needs an effect and a grouping, as in (1|subject).")
        return parts

    def _terms(self, node: Node) -> Terms:
        if isinstance(node, Random):
            raise FormulaError("Add a random term with '+', as in 'y ~ x + (1|subject)'.")
        if isinstance(node, Chain):
            return self._chain(node)
        if isinstance(node, Power):
            return self._power(node)
        if isinstance(node, Union):
            parts = [term for part in node.parts for term in self._terms(part).values()]
            sources = tuple(dict.fromkeys(source for term in parts for source in term.sources))
            key: frozenset[Hashable] = frozenset([node.name])
            return {key: Term(node.name, key, sources, True)} if sources else {}
        if isinstance(node, Name) and not node.quoted:
            if self._is_intercept(node):
                return {}
            if _PYTHON.search(node.text) and self.lookup.name(node.text) is None:
                return self._call(node.text)
        terms: Terms = {}
        for name, columns, is_group in self._find(node):
            key = frozenset([name])
            terms[key] = Term(name, key, tuple(columns), is_group)
        return terms

    def _call(self, text: str) -> Terms:
        """Expand a call. The caller's own function of that name comes before ours."""
        function = text.partition("(")[0]
        if callable(self.context.get(function)):
            return self._python(text)
        if function == "cbind":
            return self._terms(parse_cbind(text))
        if function == "offset":
            terms = self._python(text.replace("offset", "I", 1))
            if sum(len(term.sources) for term in terms.values()) != 1:
                raise FormulaError(f"'{text}' must give one value for each row.")
            self.offsets |= terms
            return {}
        found = Composition.find(text, self.lookup.is_exact)
        return self._python(text) if found is None else self._composition(text, *found)

    def _composition(self, text: str, transform: Composition, inner: str) -> Terms:
        """Transform each row over all the columns of `inner`, which keep their groups."""
        parts, texts = self._terms(parse_terms(inner)).values(), self.lookup.columns.texts
        columns = [[s for s in term.sources if isinstance(s, int)] for term in parts]
        whole, code = frozenset(i for own in columns for i in own), transform.call("_0")
        if len(whole) < 2 or sum(map(len, columns)) < sum(len(term.sources) for term in parts):
            raise FormulaError(
                f"'{text}' needs two or more plain columns, such as {transform.kind}(Y_*)."
            )
        terms: Terms = {}
        for term, own in zip(parts, columns, strict=True):
            sources = tuple((Factor(code, (i,), transform.call(texts[i]), whole),) for i in own)
            title = transform.call(term.text)
            key: frozenset[Hashable] = frozenset([(code, title)])
            terms[key] = Term(term.name, key, sources, term.is_group, title)
        return terms

    def _find(self, reference: Reference) -> list[Found]:
        if isinstance(reference, Rest):
            self.met_dot = True
            found = [Found(self.lookup.table.labels[i], [i], False) for i in self.rest]
        elif isinstance(reference, Wildcard):
            found = self.lookup.wildcard(reference.stem)
        elif (one := self.lookup.name(reference.text)) is not None:
            found = [one]
        else:
            raise self.lookup.unknown(reference.text)
        self.algebra.spend(len(found) + sum([len(group.columns) for group in found]) // 10)
        return [group for group in found if group.columns]

    def _is_intercept(self, node: Name, removed: bool = False) -> bool:
        if node.quoted or node.text not in ("0", "1"):
            return False
        if self.lookup.is_exact(node.text):
            raise FormulaError(
                f"In a formula, {node.text} speaks of the intercept. For the column or group of "
                f"that name, write `{node.text}` in backticks."
            )
        if (node.text == "0") != removed:
            raise FormulaError(
                f"'{'- 1' if removed else '0'}' would remove the intercept, but block scores are "
                "defined on centred data, so every model has one. Leave that term out."
            )
        return True

    def _chain(self, chain: Chain) -> Terms:
        algebra = self.algebra
        terms: Terms = {}
        gone: list[Term] = []
        for operator, node in chain.links:
            if operator == "-":
                if not (isinstance(node, Name) and self._is_intercept(node, removed=True)):
                    gone += self._terms(node).values()
                continue
            if gone:
                terms, gone = self._subtract(terms, gone), []
            more = self._terms(node)
            if operator != "+" and any(_is_offset(operand) for _, operand in chain.links):
                raise FormulaError("An offset cannot stand in an interaction; add it with '+'.")
            if operator == "+":
                algebra.add(terms, more.values())
            elif operator == ":":
                terms = algebra.interact(terms, more)
            elif operator == "/":
                terms = algebra.nest(terms, more)
            else:
                terms = algebra.add(
                    terms, [*more.values(), *algebra.interact(terms, more).values()]
                )
        if any(operator in ":*/" for operator, _ in chain.links) and _has_one(chain):
            raise FormulaError("The intercept, 1, cannot stand in an interaction; leave it out.")
        return self._subtract(terms, gone) if gone else terms

    def _subtract(self, terms: Terms, gone: list[Term]) -> Terms:
        self.trimmed += terms.values()
        terms, absent = self.algebra.subtract(terms, gone)
        self.idle += [term.text for term in absent]
        return terms

    def _power(self, power: Power) -> Terms:
        base = self._terms(power.base)
        if isinstance(power.base, Name) and power.exponent > 1:
            raise FormulaError(
                f"In a formula, '**' crosses terms, so it would leave '{power.base.text}' as it "
                f"is. For a power, write I({power.base.text}**{power.exponent})."
            )
        terms, newest = dict(base), base
        for _ in range(power.exponent - 1):
            crossed = self.algebra.interact(newest, base)
            newest = {key: term for key, term in crossed.items() if key not in terms}
            terms |= newest
        return terms

    def _python(self, text: str) -> Terms:
        """Expand a Python term; one that names groups is applied to each of their columns."""
        template = make_template(text, self.lookup, self.context, self.functions)
        found = [self._find(reference) for reference in template.references]
        if not all(found):
            return {}
        many = [
            i
            for i, (reference, groups) in enumerate(zip(template.references, found, strict=True))
            if not isinstance(reference, Name) or groups[0].is_group
        ]
        if len(wide := [i for i in many if len(found[i]) > 1 or len(found[i][0].columns) > 1]) > 1:
            raise FormulaError(
                f"The term '{text}' computes with several groups at once "
                f"({name_some(found[i][0].name for i in wide)}), but a transform takes one. "
                "Write f(a) + f(b), not f(a + b)."
            )
        lead = (wide or many or [0])[0]
        order = [lead, *(i for i in range(len(found)) if i != lead)]
        code, texts = template.code(order), self.lookup.columns.texts
        names = [texts[groups[0].columns[0]] for groups in found]
        others = tuple(found[i][0].columns[0] for i in order[1:])

        def label(name: str) -> str:
            return template.label([*names[:lead], name, *names[lead + 1 :]])

        terms: Terms = {}
        for name, columns, is_group in found[lead]:
            self.algebra.spend(len(columns))
            sources = tuple((Factor(code, (i, *others), label(texts[i])),) for i in columns)
            title = label(label_text(name))
            key: frozenset[Hashable] = frozenset([(code, title)])
            keeps_name = bool(wide) or (bool(many) and len(found) == 1)
            if keeps_name:
                terms[key] = Term(name, key, sources, is_group, title)
            else:
                terms[key] = Term(title, key, sources)
        return terms


def _is_offset(node: Node) -> bool:
    return isinstance(node, Name) and not node.quoted and node.text.startswith("offset(")


def _has_one(node: Node) -> bool:
    if isinstance(node, Chain):
        return any(_has_one(operand) for _, operand in node.links)
    return node == Name("1")
