"""How one side of a model (responses, covariates or adjusters) is made up of terms."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import Literal

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design.encoding.expression import expression
from nbsmodels.design.encoding.factors import Coder, require_finite
from nbsmodels.design.formula.compositions import composition_of
from nbsmodels.design.formula.terms import AS_IS, spans_its_column
from nbsmodels.design.inputs.table import Table, as_slice
from nbsmodels.errors import DataError

# How a factor enters one piece of a product: by all its columns or levels, by contrasts, or not.
Mode = Literal["all", "contrasts", "absent"]
# A run of columns: all products of those of its factors, each in its mode.
Piece = tuple[Mode, ...]

_MONOMIAL = re.compile(r"I\(_\d+( \*\* [2-9])?( \* _\d+( \*\* [2-9])?)*\)")
_POWER = re.compile(r"_(\d+)(?: \*\* (\d))?")


@dataclass(frozen=True, eq=False)
class Batch:
    """Many numeric columns that are copied, or go through one element-wise transform."""

    code: str
    columns: list[Hashable]  # The labels of those that take the place of _0 in turn
    shared: list[Hashable]  # Those of _1, _2, ..., or of the whole composition
    slots: Ints  # Where each result goes in the layout

    def write(self, out: Floats, table: Table, labels: pd.Index, kept: Bools) -> None:
        """Compute the rows `kept` into `out`, a chunk of columns at a time."""
        positions, shared = table.find(self.columns), table.find(self.shared)
        composition = composition_of(self.code)
        transform = composition and composition.fitted_to(table, shared, kept)
        others = [] if transform else [table.numbers(np.array([i])).copy() for i in shared]
        for chunk in table.chunks(len(positions)):
            slots, values = self.slots[chunk], table.numbers(positions[chunk])
            if self.code != AS_IS and not transform:
                values = self._apply([np.array(values), *others], table, labels[slots], kept)
            values = values if kept.all() else values[kept]
            out[:, as_slice(slots)] = transform(values) if transform else values

    def _apply(self, operands: list[Floats], table: Table, labels: pd.Index, kept: Bools) -> Floats:
        result, gaps = expression(self.code).run(operands, labels[0])
        if np.shape(result) != operands[0].shape or np.asarray(result).dtype.kind not in "biuf":
            raise DataError(f"The term '{labels[0]}' does not give one real number per row.")
        absent = np.any(np.broadcast_arrays(*gaps), axis=0)
        values = np.where(absent, np.nan, result)
        bad = ~(np.isfinite(values) | absent) & kept[:, None]
        first = int(bad.any(axis=0).argmax())
        require_finite(labels[first], bad[:, first], table)
        return values


@dataclass(frozen=True, eq=False)
class Product:
    """The columns of one factor, or of an interaction of several."""

    factors: tuple[Coder, ...]
    pieces: tuple[Piece, ...]
    start: int  # The slot of the first column in the layout

    def _names(self, piece: Piece) -> list[list[str]]:
        return [
            [f"{factor.label}[{level}]" for level in factor.levels]
            if factor.levels is not None and mode == "all"
            else [factor.label + suffix for suffix in factor.suffixes]
            for factor, mode in zip(self.factors, piece, strict=True)
            if mode != "absent"
        ]

    @property
    def width(self) -> int:
        """The number of columns."""
        return sum(prod(map(len, self._names(piece))) for piece in self.pieces)

    def labels(self) -> list[str]:
        """Return the columns' labels; the first factor changes fastest."""
        crossed = (product(*self._names(piece)[::-1]) for piece in self.pieces)
        return [":".join(names[::-1]) for piece in crossed for names in piece]

    def write(self, out: Floats, values: list[Floats]) -> Bools:
        """Multiply the factors' `values` into `out`, and flag the rows that overflow."""
        absent = np.any([np.isnan(v if v.ndim == 1 else v[:, 0]) for v in values], axis=0)
        slot, overflow = self.start, np.zeros(len(out), bool)
        for piece in self.pieces:
            parts = zip(self.factors, piece, values, strict=True)
            blocks = [_columns(f, mode, value) for f, mode, value in parts if mode != "absent"]
            for columns in product(*(block.T for block in blocks[::-1])):
                with np.errstate(all="ignore"):
                    out[:, slot] = np.where(absent, np.nan, prod(columns))
                overflow |= ~(np.isfinite(out[:, slot]) | absent)
                slot += 1
        return overflow


def _columns(factor: Coder, mode: Mode, values: Floats) -> Floats:
    if factor.contrasts is None:
        return values
    coding = factor.contrasts if mode == "contrasts" else np.eye(len(factor.contrasts))
    return coding[np.nan_to_num(values).astype(np.intp)]


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of one side, and how to compute them."""

    labels: pd.Index
    batches: tuple[Batch, ...]
    products: tuple[Product, ...]

    @classmethod
    def of_columns(cls, labels: list[Hashable]) -> "Layout":
        """Return the layout of some columns as they are."""
        batch = Batch(AS_IS, labels, [], np.arange(len(labels)))
        return cls(pd.Index(labels), (batch,), ())

    @property
    def coders(self) -> list[Coder]:
        """The factors of the products, each once."""
        return list(dict.fromkeys(factor for term in self.products for factor in term.factors))

    @property
    def categorical(self) -> list[str]:
        """The labels of the factors that have levels."""
        return [coder.label for coder in self.coders if coder.levels is not None]

    def fill(self, table: Table, kept: Bools | None = None) -> Floats:
        """Return the column-major matrix of the training rows `kept`, or of all of new data."""
        rows = np.ones(len(table), bool) if kept is None else kept
        needed = [label for batch in self.batches for label in batch.columns + batch.shared]
        needed += [label for coder in self.coders for label in coder.columns]
        table.find(list(dict.fromkeys(needed)))
        out = np.empty((rows.sum(), len(self.labels)), order="F")
        if not len(out):
            return out
        for batch in self.batches:
            batch.write(out, table, self.labels, rows)
        known: dict[Coder, Floats] = {}
        for term in self.products:
            # Neighbours mostly share a factor; keeping more would be a second copy of the data.
            known = {f: known[f] if f in known else f.evaluate(table, kept) for f in term.factors}
            bad = np.zeros_like(rows)
            bad[rows] = term.write(out, list(known.values()))
            require_finite(":".join(f.label for f in term.factors), bad, table)
        return out

    def terms_with_parts(self, constant: Bools) -> Iterator[tuple[Ints, Ints]]:
        """Yield each term's varying columns, with those of its main effects and lower powers."""
        if not self.products and all(batch.code == AS_IS for batch in self.batches):
            return
        # A term is the sorted tuple of the variables that it multiplies.
        terms: dict[tuple[str, ...], Ints] = {}
        for variables, slots in self._terms():
            term = tuple(sorted(variables))
            terms[term] = np.append(terms.get(term, slots[:0]), slots[~constant[slots]])
        for term, slots in terms.items():
            lower = {part for size in range(1, len(term)) for part in combinations(term, size)}
            parts = [terms[part] for part in sorted(lower) if part in terms]
            yield slots, np.concatenate([slots[:0], *parts])

    def _terms(self) -> Iterator[tuple[list[str], Ints]]:
        for batch in self.batches:
            for i, column in enumerate(batch.columns):
                yield _variables(batch.code, [column, *batch.shared]), batch.slots[i : i + 1]
        for term in self.products:
            variables = [name for f in term.factors for name in _variables(f.code, f.columns)]
            yield variables, term.start + np.arange(term.width)


def _variables(code: str, columns: list[Hashable]) -> list[str]:
    """Name what a factor multiplies: ``I(a * b**2)`` is a, b and b."""
    if spans_its_column(code):
        return [repr(columns[0])]
    if not _MONOMIAL.fullmatch(code):
        return [repr((code, columns))]
    powers = _POWER.findall(code)
    return [repr(columns[int(place)]) for place, power in powers for _ in range(int(power or 1))]
