"""One side of a model whose groups are known but whose columns are not yet read."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from nbsmodels.core.types import Bools
from nbsmodels.design.columns import Groups
from nbsmodels.design.encoding.expression import expression
from nbsmodels.design.encoding.factors import Coder
from nbsmodels.design.encoding.label_json import label_index
from nbsmodels.design.encoding.layout import Batch, Layout, Piece, Product
from nbsmodels.design.formula.terms import AS_IS, Factor, Source, source_label, spans_its_column
from nbsmodels.design.inputs.table import Table
from nbsmodels.errors import FormulaError

MAX_CATEGORICAL_FACTORS = 6
MAX_TERM_COLUMNS = 1_000_000

_Pieces = dict[Source, tuple[Piece, ...]]


@dataclass(eq=False)
class UnreadSide:
    """The groups of one side, as sources in a table."""

    table: Table
    groups: Mapping[Hashable, Sequence[Source]]
    functions: Mapping[str, Any] = field(default_factory=dict)  # The caller's objects
    order: Sequence[Source] = ()  # Of the columns; by default that of their first appearance
    # The sources that are two classes, each with the trained coder that makes it 0 and 1.
    classes: Mapping[Source, Coder] = field(default_factory=dict)

    def __post_init__(self) -> None:
        listed = (source for group in self.groups.values() for source in group)
        self.sources = self.order or list(dict.fromkeys(listed))
        # By code and shared columns: each source's own column.
        self._batched: dict[tuple[str, Collection[int]], dict[Source, int]] = defaultdict(dict)
        self._computed: list[tuple[Factor, ...]] = []
        for source in (s for s in self.sources if s not in self.classes):
            if isinstance(source, int):
                self._batched[AS_IS, ()][source] = source
            elif len(source) == 1 and (source[0].whole or self._is_elementwise(source[0])):
                code, columns, _, whole = source[0]
                self._batched[code, whole or columns[1:]][source] = columns[0]
            else:
                self._computed.append(source)
        factors = dict.fromkeys(factor for source in self._computed for factor in source)
        self._coders = {f: Coder.blank(f, self.table, self.functions) for f in factors}

    def _is_elementwise(self, factor: Factor) -> bool:
        code = expression(factor.code)
        is_ours = code.elementwise and code.names.isdisjoint(self.functions)
        return is_ours and all(map(self.table.is_numeric, factor.columns))

    def gaps(self, among: Bools) -> tuple[Bools, Bools, Counter[Hashable]]:
        """Flag the rows of `among` that lack something, and those that lack everything.

        Also counts the missing cells of each column or term in them.
        """
        table, some, every = self.table, np.zeros_like(among), among.copy()
        counts: dict[Hashable, int] = {}
        used = [i for (_, shared), by in self._batched.items() for i in (*shared, *by.values())]
        positions = table.find(table.names(sorted(set(used))))
        for chunk in table.chunks(len(positions)):
            absent = np.isnan(table.numbers(positions[chunk]))
            if not absent.any():
                every[:] = False
                continue
            absent[~among] = False
            some, every = some | absent.any(axis=1), every & absent.all(axis=1)
            counts.update(zip(table.names(positions[chunk]), absent.sum(axis=0), strict=True))
        for coder in (*self.classes.values(), *self._coders.values()):
            absent = coder.gaps(table) & among
            some, every = some | absent, every & absent
            is_column = len(coder.columns) == 1 and expression(coder.code).direct
            counts[coder.columns[0] if is_column else coder.label] = int(absent.sum())
        return some, every, +Counter(counts)

    def learn(self, kept: Bools, spanned: set[Hashable]) -> tuple[Layout, Groups]:
        """Train the transforms on the rows in use, and lay out the columns.

        `spanned` holds the margins that the model has so far, and receives this side's.
        """
        table = self.table
        coders = {factor: blank.learn(table, kept) for factor, blank in self._coders.items()}
        pieces, labels, products = self._pieces(coders, spanned), list[Hashable](), []
        slots: dict[Source, range] = {}
        for source in self.sources:
            start, label = len(labels), source_label(source, table)
            if source in self.classes:
                products.append(Product((self.classes[source],), (("contrasts",),), start))
            if isinstance(source, int) or source not in pieces:
                labels.append(label)
            else:
                products.append(Product(tuple(coders[f] for f in source), pieces[source], start))
                if start + products[-1].width > len(self.sources) + MAX_TERM_COLUMNS:
                    raise FormulaError(
                        f"With '{label}', the formula's terms make more than "
                        f"{MAX_TERM_COLUMNS:,} columns. Cross fewer categories."
                    )
                labels += products[-1].labels()
            slots[source] = range(start, len(labels))
        batches = []
        for (code, shared), own in self._batched.items():
            others = sorted(shared) if isinstance(shared, frozenset) else shared
            places = np.array([slots[source][0] for source in own], dtype=np.intp)
            batches.append(Batch(code, table.names(own.values()), table.names(others), places))
        members = ([slot for s in group for slot in slots[s]] for group in self.groups.values())
        groups = Groups(tuple(self.groups), tuple(np.array(own, dtype=np.intp) for own in members))
        return Layout(label_index(labels), tuple(batches), tuple(products)), groups

    def _pieces(self, coders: Mapping[Factor, Coder], spanned: set[Hashable]) -> _Pieces:
        """Code each product so that it adds only what lower terms and the intercept lack."""
        for by_source in self._batched.values():
            spanned.update(s if isinstance(s, int) else _identity(s[0]) for s in by_source)
        pieces: _Pieces = {}
        for source in sorted(self._computed, key=len):
            categorical = [i for i, f in enumerate(source) if coders[f].levels is not None]
            if len(categorical) > MAX_CATEGORICAL_FACTORS:
                raise FormulaError(
                    f"The term '{source_label(source, self.table)}' crosses more than "
                    f"{MAX_CATEGORICAL_FACTORS} categorical factors."
                )
            new = []
            for piece in _margins(len(source), categorical):
                present = [f for f, mode in zip(source, piece, strict=True) if mode != "absent"]
                names = [_identity(factor, coders[factor].levels is not None) for factor in present]
                margin = names[0] if len(names) == 1 else frozenset(names)
                if margin not in spanned and present:
                    spanned.add(margin)
                    new.append(piece)
            pieces[source] = _merged(new or [piece])
        return pieces


def _identity(factor: Factor, categorical: bool = False) -> Hashable:
    """Identify a factor by what it spans: ``site`` and ``C(site, Sum)`` are the same."""
    if spans_its_column(factor.code):
        return ("categories", factor.columns[0]) if categorical else factor.columns[0]
    return factor.code, factor.columns


def _margins(n_factors: int, categorical: list[int]) -> Iterator[Piece]:
    """Split a product into disjoint pieces: one for each subset of its categorical factors."""
    for size in range(len(categorical) + 1):
        for subset in combinations(categorical, size):
            modes: Any = {i: "contrasts" if i in subset else "absent" for i in categorical}
            yield tuple(modes.get(i, "all") for i in range(n_factors))


def _merged(pieces: list[Piece]) -> tuple[Piece, ...]:
    """Join two pieces that differ in one factor's contrasts into one with all its levels."""
    for (i, low), (j, high) in combinations(enumerate(pieces), 2):
        differ = [k for k in range(len(low)) if low[k] != high[k]]
        if len(differ) == 1 and (low[differ[0]], high[differ[0]]) == ("absent", "contrasts"):
            joined: Piece = (*low[: differ[0]], "all", *low[differ[0] + 1 :])
            return _merged([*pieces[:i], *pieces[i + 1 : j], joined, *pieces[j + 1 :]])
    return tuple(pieces)
