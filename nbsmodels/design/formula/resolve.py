"""From the tree of a formula to its terms."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from nbsmodels.design.formula import syntax
from nbsmodels.design.formula.compositions import Composition
from nbsmodels.design.formula.lookup import Lookup
from nbsmodels.design.formula.syntax import Chain, Name, Node, Power, Random, Reference, Union
from nbsmodels.design.formula.templates import Template
from nbsmodels.design.formula.terms import AS_IS, Algebra, Factor, Term, Terms, factors_of
from nbsmodels.design.inputs.table import label_text
from nbsmodels.errors import FormulaError, counted, name_some

_PYTHON = re.compile(r"[(\[{`]")


class Resolver:
    """Expands one formula, and collects what its terms need beside them."""

    def __init__(self, lookup: Lookup) -> None:
        self.lookup, self.algebra = lookup, Algebra(lookup.table)
        self.offsets: Terms = {}  # The terms inside offset(...)
        # Each random term's grouping and slopes; whether it has an intercept, and is correlated.
        self.random: list[tuple[list[int], list[Term], bool, bool]] = []
        self._rest: list[int] = []  # The columns that a dot stands for
        # Of the part in hand: whether it has a dot, the terms that it subtracts without having
        # them, and those that it had before each subtraction.
        self._met_dot, self._idle, self._trimmed = False, list[str](), list[Term]()

    def parts(self, trees: Sequence[Chain], used: list[int], notes: list[str]) -> list[list[Term]]:
        """Return the responses, covariates and adjusters. A dot leaves out the columns `used`."""
        parts, idle, dotted = [], [], []
        for i, tree in enumerate(trees):
            self._met_dot, self._idle, self._trimmed = False, [], []
            random = [node for sign, node in tree.links if sign == "+" and isinstance(node, Random)]
            for node in random:
                self._add_random(node)
            fixed = Chain(tuple((s, n) for s, n in tree.links if s != "+" or n not in random))
            parts.append(list(self._terms(fixed).values()))
            if i == 0 and (self.random or self.offsets):
                what = "A random term" if self.random else "offset(...)"
                raise FormulaError(f"{what} belongs after the '~'.")
            if self._met_dot:
                dotted.append((i, fixed, self._trimmed))
            else:
                idle += self._idle
        if len(dotted) > 1:
            raise FormulaError(
                "A '.' may stand in only one of responses, covariates and adjusters."
            )
        # The part with the dot is resolved again, now that the others are known.
        for i, fixed, trimmed in dotted:
            taken = set(used).union(*(grouping for grouping, *_ in self.random))
            for j, terms in enumerate([*parts, list(self.offsets.values())]):
                # What is subtracted from a group must not come back through the dot.
                taken |= _taken(terms + trimmed, True) if j == i else _taken(terms, False)
            # Repeated labels resolve to the last of their columns, and are refused when read.
            self._rest = [c for c in self.lookup.table.position.values() if c not in taken]
            parts[i] = list(self._terms(fixed).values())
        if idle:
            notes.append(f"Subtracting {counted(idle, 'term')} removed nothing from the formula.")
        return parts

    def _add_random(self, node: Random) -> None:
        """Expand the grouping, in which ``a/b`` is a and a:b."""
        marks = [("+", Name("0")), ("-", Name("1"))]
        links = tuple(link for link in node.effects.links if link not in marks)
        has_intercept = len(links) == len(node.effects.links)
        slopes, groupings = list(self._terms(Chain(links)).values()), self._terms(node.grouping)
        if self._met_dot or not (groupings and (has_intercept or slopes)):
            raise FormulaError("A random term needs an effect and a grouping by name, as (1|site).")
        for term in groupings.values():
            factors = factors_of(term.sources[0], self.lookup.table)
            if len(term.sources) > 1 or any(f.code not in (AS_IS, "C(_0)") for f in factors):
                raise FormulaError(
                    f"After the '|' of a random term comes a column of labels, or a:b or a/b, and "
                    f"'{term.text}' is none. For adjusters, leave the brackets out."
                )
            columns = [factor.columns[0] for factor in factors]
            self.random.append((columns, slopes, has_intercept, node.correlated))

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
            return _by_key([Term.named(node.name, sources, True)] if sources else [])
        if isinstance(node, Name) and not node.quoted:
            if self._is_intercept(node):
                return {}
            if _PYTHON.search(node.text) and self.lookup.name(node.text) is None:
                return self._call(node.text)
        return _by_key(self._find(node))

    def _call(self, text: str) -> Terms:
        """Expand a call. The caller's own function of that name comes before ours."""
        function = text.partition("(")[0]
        if callable(self.lookup.context.get(function)):
            return self._python(text)
        if function == "cbind":
            return self._terms(syntax.parse_cbind(text))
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
        parts, texts = self._terms(syntax.parse_terms(inner)).values(), self.lookup.columns.texts
        whole: frozenset[Any] = frozenset(source for term in parts for source in term.sources)
        if len(whole) < 2 or not all(isinstance(source, int) for source in whole):
            raise FormulaError(
                f"'{text}' needs two or more plain columns, such as {transform.kind}(Y_*)."
            )
        code = transform.call("_0")
        factors = {i: Factor(code, (i,), transform.call(texts[i]), whole) for i in whole}
        return _by_key(_transformed(t, code, transform.call(t.text), factors) for t in parts)

    def _find(self, reference: Reference) -> list[Term]:
        if isinstance(reference, Name):
            if (one := self.lookup.name(reference.text)) is None:
                raise self.lookup.unknown(reference.text)
            found = [one]
        elif reference.stem is not None:
            found = self.lookup.wildcard(reference.stem)
        else:
            self._met_dot, found = True, [self.lookup.column(i) for i in self._rest]
        self.algebra.spend(len(found) + sum([len(term.sources) for term in found]) // 10)
        return [term for term in found if term.sources]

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
        algebra, terms, gone = self.algebra, Terms(), list[Term]()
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
                algebra.add(terms, [*more.values(), *algebra.interact(terms, more).values()])
        if any(operator in ":*/" for operator, _ in chain.links) and _has_one(chain):
            raise FormulaError("The intercept, 1, cannot stand in an interaction; leave it out.")
        return self._subtract(terms, gone) if gone else terms

    def _subtract(self, terms: Terms, gone: list[Term]) -> Terms:
        self._trimmed += terms.values()
        terms, absent = self.algebra.subtract(terms, gone)
        self._idle += [term.text for term in absent]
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
        template = Template(text, self.lookup)
        found = [self._find(reference) for reference in template.references]
        if not all(found):
            return {}
        named = [isinstance(reference, Name) for reference in template.references]
        many = [i for i, terms in enumerate(found) if not named[i] or terms[0].is_group]
        if len(wide := [i for i in many if len(found[i]) > 1 or len(found[i][0].sources) > 1]) > 1:
            raise FormulaError(
                f"The term '{text}' computes with several groups at once "
                f"({name_some(found[i][0].name for i in wide)}), but a transform takes one. "
                "Write f(a) + f(b), not f(a + b)."
            )
        lead, texts = (wide or many or [0])[0], self.lookup.columns.texts
        order = [lead, *(i for i in range(len(found)) if i != lead)]
        firsts = [terms[0].columns[0] for terms in found]
        code, others = template.code(order), [firsts[i] for i in order[1:]]

        def label(name: str) -> str:
            return template.label([name if i == lead else texts[c] for i, c in enumerate(firsts)])

        columns = [column for term in found[lead] for column in term.columns]
        self.algebra.spend(len(columns))
        factors = {i: Factor(code, (i, *others), label(texts[i])) for i in columns}
        terms = [_transformed(t, code, label(label_text(t.name)), factors) for t in found[lead]]
        keeps_name = wide or (many and len(found) == 1)
        return _by_key(t if keeps_name else Term(t.title, t.key, t.sources) for t in terms)


def _by_key(terms: Iterable[Term]) -> Terms:
    return {term.key: term for term in terms}


def _transformed(term: Term, code: str, title: str, factors: Mapping[int, Factor]) -> Term:
    """Return the group that keeps the name of `term`, with `factors` in place of its columns."""
    sources = tuple((factors[column],) for column in term.columns)
    return Term(term.name, frozenset([(code, title)]), sources, term.is_group, title)


def _taken(terms: list[Term], beside_dot: bool) -> set[int]:
    """Return the columns that `terms` keep from a dot; beside it, only those not transformed."""
    taken = set()
    for source in (source for term in terms for source in term.sources):
        if isinstance(source, int):
            taken.add(source)
        elif not beside_dot or (len(source) == 1 and source[0].code.startswith("C(_0")):
            taken.update(column for factor in source for column in factor.columns)
    return taken


def _is_offset(node: Node) -> bool:
    return isinstance(node, Name) and not node.quoted and node.text.startswith("offset(")


def _has_one(node: Node) -> bool:
    if isinstance(node, Chain):
        return any(_has_one(operand) for _, operand in node.links)
    return node == Name("1")
