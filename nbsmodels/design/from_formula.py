"""A Design from a formula and a data frame."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from nbsmodels.design.assemble import assemble
from nbsmodels.design.design import Design
from nbsmodels.design.encoding.expression import expression
from nbsmodels.design.formula.lookup import Lookup
from nbsmodels.design.formula.resolve import Resolver
from nbsmodels.design.formula.syntax import parse
from nbsmodels.design.formula.terms import Source, Term, factors_of, name_clash, source_label
from nbsmodels.design.from_arrays import note_on_leaving
from nbsmodels.design.inputs.frames import as_frame
from nbsmodels.design.inputs.table import Table, describe_non_numeric, label_text
from nbsmodels.design.random_terms import UnreadRandom
from nbsmodels.design.row_choice import column_of
from nbsmodels.design.unread_side import UnreadSide
from nbsmodels.errors import DataError, FormulaError, OptionError, name_some


def design_from_formula(
    formula: str,
    data: Any,
    *,
    groups: Any = None,
    sep: str | None = None,
    context: Mapping[str, Any] | None = None,
    offset: Any = None,
    **options: Any,
) -> Design:
    """Build a Design from the arguments of `NBS.from_formula`; `assemble` takes the `options`."""
    trees = parse(formula)
    if not (context is None or isinstance(context, Mapping)):
        raise OptionError(f"context= must map names to objects; got {type(context).__name__}.")
    table = Table(as_frame(data))
    lookup, named_offset = Lookup(table, groups, sep, context or {}), []
    if isinstance(offset, str):
        if column_of(offset, table.frame, "offset").ndim > 1:
            raise DataError(f"offset={offset!r} names several columns; name one.")
        named_offset = lookup.columns.first_level.get(offset) or [table.position[offset]]
        offset = None
    resolver, notes = Resolver(lookup), list[str]()
    y, x, z = resolver.parts(trees, named_offset, notes)
    if offsets := [*named_offset, *(term.sources[0] for term in resolver.offsets.values())]:
        if offset is not None:
            raise OptionError("The formula has an offset(...); leave offset= out.")
        offset = UnreadSide(table, {"offset": offsets}, lookup.functions)
    notes += lookup.groups.notes()
    if groups is not None and not lookup.groups.used:
        notes.append(
            f"The formula names none of the groups in groups= ({name_some(lookup.groups.listed)}); "
            "a '*' on its own stands for all of them."
        )
    # The variances of random terms may be all that is asked for.
    if not (y and (x or resolver.random or options.get("relatedness") is not None)):
        role = "covariate" if y else "response"
        raise FormulaError(" ".join([f"The formula leaves no {role}.", *notes]))
    x = _keep_roles_apart(y, x, z, table, notes)

    def side(terms: list[Term]) -> UnreadSide:
        return UnreadSide(table, _as_groups(terms, table, terms is y), lookup.functions)

    sides, random = [side(y), side(x), side(z)], []
    for grouping, slopes, has_intercept, correlated in resolver.random:
        keys = UnreadSide(table, {table.labels[i]: [factors_of(i, table)] for i in grouping})
        random.append(UnreadRandom(keys, side(slopes), has_intercept, correlated))
    index = table.frame.index
    return assemble(sides, index, notes, formula=formula, random=random, offset=offset, **options)


def _same_row_columns(source: Source) -> list[int]:
    """Return the columns that a source reads in the same row, and so not through a lag."""
    if isinstance(source, int):
        return [source]
    return [f.columns[i] for f in source for i in expression(f.code).direct]


def _subject(source: Source, term: Term) -> int | None:
    """Return the one column of which a source is a copy or a transform."""
    if isinstance(source, int):
        return source
    first = source[0].columns[0]
    is_of_one = len(source) == 1 and (term.title or len(source[0].columns) == 1)
    return first if is_of_one and first in _same_row_columns(source) else None


def _keep_roles_apart(
    y: list[Term], x: list[Term], z: list[Term], table: Table, notes: list[str]
) -> list[Term]:
    """Return the covariates without the responses and the adjusters."""
    responses, adjusters = (
        {one for term in terms for s in term.sources for one in (s, _subject(s, term))}
        for terms in (y, z)
    )

    def is_response(source: Source, term: Term) -> bool:
        return source in responses or not responses.isdisjoint(_same_row_columns(source))

    def is_adjuster(source: Source, term: Term) -> bool:
        if source in adjusters or isinstance(source, int):
            return source in adjusters
        # A hand-written bs(age) beside the adjuster age adds something; log(X*) takes all it meets.
        takes_all = term.title or source[0].code.startswith("C(_0")
        subject = _subject(source, term) if takes_all else None
        return subject is not None and subject in adjusters

    if both := [source_label(s, table) for t in z for s in t.sources if is_response(s, t)]:
        raise FormulaError(f"A response cannot also be an adjuster: {name_some(both)}.")
    for others, leaves, role in ((y, is_response, "response"), (z, is_adjuster, "adjuster")):
        if others and (gone := dict.fromkeys(s for t in x for s in t.sources if leaves(s, t))):
            x = [t._replace(sources=tuple(s for s in t.sources if s not in gone)) for t in x]
            left = {term.text: term.sources for term in x}
            notes.append(note_on_leaving([source_label(s, table) for s in gone], left, role))
            x = [term for term in x if term.sources]
    return x


def _as_groups(terms: list[Term], table: Table, numeric: bool) -> dict[Hashable, Sequence[Source]]:
    """Name the groups, and let a text column that stands alone be categorical."""
    uses = Counter(term.name for term in terms)
    groups: dict[Hashable, Sequence[Source]] = {}
    for term in terms:
        name = term.title if term.title and uses[term.name] > 1 else term.name
        if name in groups:
            raise name_clash(label_text(name))
        groups[name] = term.sources
        # What a response may hold depends on its family.
        for source in () if numeric else term.sources:
            if not isinstance(source, int) or table.is_numeric(source):
                continue
            if len(term.sources) > 1:
                cause = describe_non_numeric(table.labels[source], table.column(source), True)
                raise DataError(f"The columns of the group '{term.text}' must be numeric. {cause}")
            groups[name] = (factors_of(source, table),)
    return groups
