"""A Design from a formula and a data frame."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from nbsmodels.design.assemble import assemble
from nbsmodels.design.design import Design
from nbsmodels.design.encoding.expression import expression
from nbsmodels.design.formula.lookup import Lookup
from nbsmodels.design.formula.resolve import RandomPart, Resolver
from nbsmodels.design.formula.syntax import Node, parse
from nbsmodels.design.formula.terms import Source, Term, factors_of, source_label
from nbsmodels.design.from_arrays import note_on_leaving
from nbsmodels.design.inputs.frames import as_frame
from nbsmodels.design.inputs.table import Table, describe_non_numeric, label_text
from nbsmodels.design.row_choice import column_of
from nbsmodels.design.unread_side import UnreadRandom, UnreadSide
from nbsmodels.errors import DataError, FormulaError, OptionError, counted, name_some


def design_from_formula(
    formula: str,
    data: Any,
    *,
    groups: Any = None,
    sep: str | None = None,
    missing: str = "drop",
    weights: Any = None,
    subset: Any = None,
    family: Any = None,
    offset: Any = None,
    relatedness: Any = None,
    own_lags: int = 0,
    context: Mapping[str, Any] | None = None,
) -> Design:
    """Build a Design from a formula in which every term is a group.

    Parameters
    ----------
    formula : str
        ``"responses ~ covariates"``, optionally followed by ``"| adjusters"``.
    data : pandas or polars frame, or dict of columns
    groups : dict, Series, two-column frame or path, optional
        Named groups: a dict of name to columns or pattern, a Series of column to group, a frame
        of (group, column), or a GMT or two-column file.
    sep : str, optional
        The separator between a group's name and a member's in flat column names.
    missing, weights, subset, family, offset, relatedness, own_lags
        As in `NBS.from_formula`.
    context : mapping, optional
        The caller's variables and functions. Only those that the formula names are kept.

    Returns
    -------
    Design
    """
    trees = parse(formula)
    if not (context is None or isinstance(context, Mapping)):
        raise OptionError(f"context= must map names to objects; got {type(context).__name__}.")
    table = Table(as_frame(data))
    lookup = Lookup(table, groups, sep)
    resolver = Resolver(lookup, {} if context is None else context)
    notes: list[str] = []
    if isinstance(offset, str):
        column_of(offset, table.frame, "offset")
        key: frozenset[Hashable] = frozenset([offset])
        resolver.offsets[key], offset = Term(offset, key, (table.position[offset],)), None
    (y, x, z), random = _resolve(trees, resolver, notes)
    if offsets := list(_sources(list(resolver.offsets.values()))):
        if offset is not None:
            raise OptionError("The formula has an offset(...); leave offset= out.")
        offset = UnreadSide(table, {"offset": offsets}, functions=resolver.functions)
    notes += lookup.groups.notes()
    if groups is not None and not lookup.groups.used:
        notes.append(
            f"The formula names none of the groups in groups= ({name_some(lookup.groups.listed)}); "
            "a '*' on its own stands for all of them."
        )
    for terms, role in ((y, "response"), (x, "covariate")):
        # The variances of random terms may be all that is asked for.
        if not terms and (terms is y or not (random or relatedness is not None)):
            raise FormulaError(" ".join([f"The formula leaves no {role}.", *notes]))
    x = _keep_roles_apart(y, x, z, table, notes)
    y_draft, x_draft, z_draft = (
        UnreadSide(
            table, _as_groups(terms, table, numeric=terms is y), functions=resolver.functions
        )
        for terms in (y, x, z)
    )
    index = table.frame.index
    unread = [
        UnreadRandom(
            UnreadSide(table, {"": [factors_of(column, table) for column in part.grouping]}),
            pd.Index([table.labels[column] for column in part.grouping], tupleize_cols=False),
            UnreadSide(table, _as_groups(part.slopes, table, False), functions=resolver.functions),
            part.has_intercept,
            part.correlated,
        )
        for part in random
    ]
    return assemble(
        y_draft,
        x_draft,
        z_draft,
        index=index,
        missing=missing,
        subset=column_of(subset, table.frame, "subset"),
        weights=column_of(weights, table.frame, "weights"),
        notes=notes,
        formula=formula,
        family=family,
        offset=offset,
        random=unread,
        relatedness=relatedness,
        own_lags=own_lags,
    )


def _resolve(
    trees: Sequence[Node], resolver: Resolver, notes: list[str]
) -> tuple[list[list[Term]], list[RandomPart]]:
    """Resolve the three parts; one with a dot is resolved again once the others are known."""
    parts, dotted, idle, trimmed, random = [], [], [], [], []
    for i, tree in enumerate(trees):
        offsets = len(resolver.offsets)
        parts.append(resolver.part(tree))
        random += resolver.random
        if i == 0 and (random or len(resolver.offsets) > offsets):
            raise FormulaError(
                f"{'A random term' if random else 'offset(...)'} belongs after the '~'."
            )
        if resolver.met_dot:
            dotted.append(i)
            trimmed = resolver.trimmed
        else:
            idle += resolver.idle
    if idle:
        notes.append(f"Subtracting {counted(idle, 'term')} removed nothing from the formula.")
    if len(dotted) > 1:
        raise FormulaError("A '.' may stand in only one of responses, covariates and adjusters.")
    table = resolver.lookup.table
    for i in dotted:
        taken = {column for part in random for column in part.grouping}
        for j, terms in enumerate([*parts, list(resolver.offsets.values())]):
            # What is subtracted from a group must not come back through the dot.
            for source in _sources(terms + trimmed if j == i else terms):
                if isinstance(source, int):
                    taken.add(source)
                elif j != i or (len(source) == 1 and source[0].code.startswith("C(_0")):
                    taken.update(column for factor in source for column in factor.columns)
        # Repeated labels resolve to the last of their columns, and are refused when they are read.
        resolver.rest = [column for column in table.position.values() if column not in taken]
        parts[i] = resolver.part(trees[i])
    return parts, random


def _sources(terms: list[Term]) -> Iterator[Source]:
    return (source for term in terms for source in term.sources)


def _same_row_columns(source: Source) -> list[int]:
    """Return the columns that a source reads in the same row, and so not through a lag."""
    if isinstance(source, int):
        return [source]
    return [f.columns[i] for f in source for i in sorted(expression(f.code).direct)]


def _subject(source: Source, term: Term) -> int | None:
    """Return the one column of which a source is a copy or a transform."""
    if isinstance(source, int):
        return source
    columns = _same_row_columns(source)
    is_of_one = len(source) == 1 and (term.title or len(source[0].columns) == 1)
    return columns[0] if is_of_one and source[0].columns[0] in columns else None


def _keep_roles_apart(
    y: list[Term], x: list[Term], z: list[Term], table: Table, notes: list[str]
) -> list[Term]:
    """Return the covariates without the responses and the adjusters."""
    responses, adjusters = (
        {*_sources(terms), *(_subject(s, term) for term in terms for s in term.sources)}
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
    x = _without(x, is_response, "response", table, notes)
    return _without(x, is_adjuster, "adjuster", table, notes) if z else x


def _without(
    terms: list[Term],
    leaves: Callable[[Source, Term], bool],
    role: str,
    table: Table,
    notes: list[str],
) -> list[Term]:
    gone = dict.fromkeys(s for term in terms for s in term.sources if leaves(s, term))
    if not gone:
        return terms
    terms = [t._replace(sources=tuple(s for s in t.sources if s not in gone)) for t in terms]
    left: dict[Hashable, Any] = {term.text: term.sources for term in terms}
    notes.append(note_on_leaving([source_label(s, table) for s in gone], left, role))
    return [term for term in terms if term.sources]


def _as_groups(terms: list[Term], table: Table, numeric: bool) -> dict[Hashable, Sequence[Source]]:
    """Name the groups, and let a text column that stands alone be categorical."""
    uses = Counter(term.name for term in terms)
    groups: dict[Hashable, Sequence[Source]] = {}
    for term in terms:
        name = term.title if term.title and uses[term.name] > 1 else term.name
        if name in groups:
            raise FormulaError(
                f"Two different groups are named '{label_text(name)}'. "
                'Rename one with group(..., name="other").'
            )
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
