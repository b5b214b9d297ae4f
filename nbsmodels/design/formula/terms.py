"""Terms, and what the operators of a formula do to lists of them."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from nbsmodels.design.inputs.table import Table, label_text
from nbsmodels.errors import FormulaError

MAX_PRODUCTS = 100_000
MAX_STEPS = 2_000_000
# The code of a column that is used as it is.
AS_IS = "_0"


class Factor(NamedTuple):
    """Code applied to the columns at some positions of the table; `whole` is their composition."""

    code: str
    columns: tuple[int, ...]
    label: str
    whole: frozenset[int] = frozenset()


# Where columns of the design come from: a position in the table, or a product of factors.
Source = int | tuple[Factor, ...]


class Term(NamedTuple):
    """One group of the model."""

    name: Hashable
    key: frozenset[Hashable]  # The same for a:b and b:a, different for g and log(g)
    sources: tuple[Source, ...]
    is_group: bool = False  # Whether it has a name of its own, not that of a column
    title: str | None = None  # For a transform of whole groups, which keeps their names: all of it

    @classmethod
    def named(cls, name: Hashable, sources: Iterable[Source], is_group: bool) -> "Term":
        """Return the term that a name identifies."""
        return cls(name, frozenset([name]), tuple(sources), is_group)

    @property
    def columns(self) -> list[int]:
        """The sources that are plain columns."""
        return [source for source in self.sources if isinstance(source, int)]

    @property
    def text(self) -> str:
        """The term in full."""
        return self.title or label_text(self.name)


Terms = dict[frozenset[Hashable], Term]


def factors_of(source: Source, table: Table) -> tuple[Factor, ...]:
    """Return a source as a product."""
    if isinstance(source, int):
        return (Factor(AS_IS, (source,), label_text(table.labels[source])),)
    return source


def source_label(source: Source, table: Table) -> Hashable:
    """Return the label of a source's column, or the stem of its columns' labels."""
    if isinstance(source, int):
        return table.labels[source]
    return ":".join(factor.label for factor in source)


def spans_its_column(code: str) -> bool:
    """Tell whether `code` is a column as it is, or its categories under any contrasts."""
    return code == AS_IS or code.startswith(("C(_0)", "C(_0,"))


def name_clash(name: str) -> FormulaError:
    """Return the error for a name that stands for two groups."""
    return FormulaError(
        f"Two different groups are named '{name}'. Rename one with group(..., name=\"other\")."
    )


class Algebra:
    """The operators, with a count of their work so that an explosion is refused early."""

    def __init__(self, table: Table) -> None:
        self._table, self._products_left = table, MAX_PRODUCTS
        self._products: dict[frozenset[Factor], Source] = {}
        self._steps_left = MAX_STEPS + 10 * len(table.labels)

    def spend(self, steps: int) -> None:
        """Count work, and refuse a formula that asks for too much of it."""
        self._steps_left -= steps
        if self._steps_left < 0:
            raise FormulaError(
                f"The formula takes more than {MAX_STEPS:,} steps to expand. Write each wildcard "
                "once, and put all the '-' terms together at the end."
            )

    def add(self, terms: Terms, more: Iterable[Term]) -> Terms:
        """Add terms in place; a repeated term counts once."""
        for term in more:
            known = terms.setdefault(term.key, term)
            if known.sources is not term.sources and known.sources != term.sources:
                # Let g - g.1 + g restore the group, but let no name stand for two sets.
                self.spend(len(known.sources) + len(term.sources))
                ours, theirs = set(known.sources), set(term.sources)
                if known.is_group != term.is_group or not (ours >= theirs or ours <= theirs):
                    raise name_clash(term.text)
                terms[term.key] = known if ours >= theirs else term
        return terms

    def subtract(self, terms: Terms, gone: list[Term]) -> tuple[Terms, list[Term]]:
        """Remove groups by name and anything else by its columns; also return what was absent."""
        self.spend(len(terms) + sum(len(term.sources) for term in terms.values()) // 10)
        # A group goes by its key; its plain name also stands for its transforms.
        titled = {term.name for term in terms.values() if term.title}
        keys = {term.key for term in gone if term.is_group and term.key in terms}
        others = [term for term in gone if term.key not in keys]
        names = {term.name for term in others if term.is_group and not term.title} & titled
        by_columns = [t for t in others if not t.is_group or t.title or t.name not in names]
        sources = {source for term in by_columns for source in term.sources}
        left: Terms = {}
        met: set[Source] = set()
        for key, term in terms.items():
            hits = {s: hit for s in term.sources if (hit := _hit(s, term, sources)) is not None}
            met.update(hits.values())
            if hits:
                term = term._replace(sources=tuple(s for s in term.sources if s not in hits))
            if term.sources and key not in keys and not (term.title and term.name in names):
                left[key] = term
        return left, [term for term in by_columns if met.isdisjoint(term.sources)]

    def interact(self, left: Terms, right: Terms) -> Terms:
        """Return ``left:right``: for each pair of terms, all products of their columns."""
        sizes = [sum(len(term.sources) for term in side.values()) for side in (left, right)]
        self._products_left -= sizes[0] * sizes[1]
        if self._products_left < 0:
            raise FormulaError(
                f"The formula's interactions need more than {MAX_PRODUCTS:,} products. "
                "Lower the power, or cross fewer terms."
            )
        return self.add({}, (self._cross(a, b) for a in left.values() for b in right.values()))

    def nest(self, left: Terms, right: Terms) -> Terms:
        """Return ``left/right``: `left`, and `right` within all of `left` at once."""
        within: Terms = {}
        for key, term in left.items():
            within = self.interact(within, {key: term}) if within else {key: term}
        return self.add(left, self.interact(within, right).values())

    def _cross(self, a: Term, b: Term) -> Term:
        if a.key >= b.key or a.key <= b.key:
            return a if a.key >= b.key else b
        sources = dict.fromkeys(self._product(s, t) for s in a.sources for t in b.sources)
        name = f"{a.text}:{b.text}"
        if a.key & b.key and len(sources) == 1:
            name = label_text(source_label(next(iter(sources)), self._table))
        return Term(name, a.key | b.key, tuple(sources), a.is_group or b.is_group)

    def _product(self, s: Source, t: Source) -> Source:
        factors = tuple(dict.fromkeys(factors_of(s, self._table) + factors_of(t, self._table)))
        if len(factors) > 1 and (parts := [factor.label for factor in factors if factor.whole]):
            raise FormulaError(
                f"'{parts[0]}' cannot stand in an interaction. Compute it as a column of the data."
            )
        self.spend(len(factors))
        return s if len(factors) == 1 else self._products.setdefault(frozenset(factors), factors)


def _hit(source: Source, term: Term, removed: set[Source]) -> Source | None:
    """Return the removed source that takes `source` along: itself, or its untransformed column."""
    if source in removed:
        return source
    if term.title and not isinstance(source, int) and source[0].columns[0] in removed:
        return source[0].columns[0]
    return None
