"""Which terms are parts of which: an interaction's main effects, and a power's lower powers."""

import re
from collections.abc import Hashable, Iterator
from itertools import combinations

import numpy as np

from nbsmodels.core.types import Bools, Ints
from nbsmodels.design.encoding.layout import Layout
from nbsmodels.design.formula.terms import AS_IS, spans_its_column

# A term is the sorted tuple of the variables that it multiplies.
Term = tuple[str, ...]

_MONOMIAL = re.compile(r"I\(_\d+( \*\* [2-9])?( \* _\d+( \*\* [2-9])?)*\)")
_POWER = re.compile(r"_(\d+)(?: \*\* (\d))?")


def terms_with_parts(layout: Layout, constant: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Yield each term's varying columns, with those of its lower-order terms."""
    terms: dict[Term, Ints] = {}
    for variables, slots in _terms(layout):
        term = tuple(sorted(variables))
        terms[term] = np.append(terms.get(term, slots[:0]), slots[~constant[slots]])
    for term, slots in terms.items():
        lower = {part for size in range(1, len(term)) for part in combinations(term, size)}
        parts = [terms[part] for part in sorted(lower) if part in terms]
        yield slots, np.concatenate([slots[:0], *parts])


def _terms(layout: Layout) -> Iterator[tuple[list[str], Ints]]:
    """Yield each term's variables with its columns; none where all columns are plain."""
    if not layout.products and all(batch.code == AS_IS for batch in layout.batches):
        return
    for batch in layout.batches:
        for i, column in enumerate(batch.columns):
            yield _variables(batch.code, [column, *batch.shared]), batch.slots[i : i + 1]
    for product in layout.products:
        variables = [name for f in product.factors for name in _variables(f.code, f.columns)]
        yield variables, product.start + np.arange(product.width)


def _variables(code: str, columns: list[Hashable]) -> list[str]:
    """Name what a factor multiplies: ``I(a * b**2)`` is a, b and b."""
    if spans_its_column(code):
        return [repr(columns[0])]
    if not _MONOMIAL.fullmatch(code):
        return [repr((code, columns))]
    powers = _POWER.findall(code)
    return [repr(columns[int(place)]) for place, power in powers for _ in range(int(power or 1))]
