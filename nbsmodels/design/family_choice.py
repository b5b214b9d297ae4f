"""``family=``: coding classes, pairing successes with failures, checking values."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from nbsmodels.core.notes import Note
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design.columns import Columns, Groups
from nbsmodels.design.design import Design
from nbsmodels.design.encoding.factors import Coder
from nbsmodels.design.encoding.layout import Layout
from nbsmodels.design.formula.terms import Source, factors_of, source_label
from nbsmodels.design.inputs.table import describe_non_numeric
from nbsmodels.design.outcomes import Outcomes, observed
from nbsmodels.design.unread_side import UnreadSide
from nbsmodels.errors import DataError, OptionError, name_some
from nbsmodels.families import Family, family_by_group, is_default
from nbsmodels.families.gaussian import DEFAULT

_TWO_CLASSES = " For two classes, pass family='binomial' where the model is built."


def code_classes(y: UnreadSide, family: Any, rows: Bools) -> tuple[UnreadSide, list[str]]:
    """Turn responses with two classes on `rows` into 0 and 1, and say which class is the event."""
    coded: dict[Source, Coder] = {}
    by_classes: dict[tuple[Any, ...], list[Hashable]] = defaultdict(list)
    for group, law in zip(y.groups.values(), family_by_group(family, list(y.groups)), strict=True):
        for source in group:
            if source in coded or (coder := _class_coder(y, source, law, rows)) is None:
                continue
            coded[source] = replace(coder, suffixes=[""], contrasts=np.array([[0.0], [1.0]]))
            by_classes[tuple(coder.levels or ())].append(source_label(source, y.table))
    notes = [
        f"For {name_some(labels)} the event is '{event}', as against '{other}'."
        for (other, event), labels in by_classes.items()
    ]
    return (replace(y, classes=coded) if coded else y), notes


def require_numeric(y: UnreadSide, layout: Layout) -> None:
    """Refuse the responses that still have categories after `code_classes`."""
    for term in layout.products:
        for factor in term.factors:
            if factor.levels is None or factor in y.classes.values():
                continue
            remedy = _TWO_CLASSES
            if len(term.factors) > 1:
                one = f"I({factor.columns[0]} == {factor.levels[-1]!r})"
                remedy = f" In an interaction of responses, write one class of it, as in {one}."
            raise DataError(
                f"Responses must be numeric, but '{factor.label}' is categorical.{remedy}"
            )


def _class_coder(y: UnreadSide, source: Source, law: Family, rows: Bools) -> Coder | None:
    """Return the coder of a response's two classes, with the event last; None for numbers."""
    if y.table.is_numeric(source) if isinstance(source, int) else not law.counts_trials:
        return None
    factor, *others = factors_of(source, y.table)
    if isinstance(source, int):
        factor, column = factor._replace(code="C(_0)"), y.table.column(source)
        if not law.counts_trials:
            cause = describe_non_numeric(y.table.labels[source], column)
            remedy = _TWO_CLASSES * (column.dropna().astype(str).nunique() == 2)
            raise DataError(f"Responses must be numeric. {cause}{remedy}")
    if others or factor.whole:
        return None
    coder = Coder.blank(factor, y.table, y.functions).learn(y.table, rows, _alphabetical)
    if (classes := coder.levels) is not None and len(classes) != 2:
        remedy = "Choose two with subset=, or set one against the rest, as in "
        remedy = f"{remedy}I({coder.columns[0]} == {classes[0]!r})." if len(classes) > 2 else ""
        raise DataError(
            f"The response '{coder.label}' has {len(classes):,} classes in the rows in use "
            f"({name_some(classes)}), and the binomial family takes two. {remedy}"
        )
    return None if classes is None else coder


def _alphabetical(level: Any) -> Any:
    """Sort text as R does: punctuation, symbols, digits, letters; accents and case break ties."""
    if not isinstance(level, str):
        return level
    letters = unicodedata.normalize("NFKD", level.casefold())
    kinds = [(unicodedata.category(letter)[0], letter) for letter in letters]
    return [("ZPSNL".find(kind), c) for kind, c in kinds if kind != "M"], letters, level.swapcase()


def with_family(design: Design, family: Any) -> tuple[Design, list[str]]:
    """Return the design under `family`, and what the caller is to be warned of."""
    by_group = family_by_group(family, design.y_groups.names)
    if is_default(family):
        return design, []
    families = _by_response(design, by_group)
    values, trials, cautions = observed(design.y), np.ones(design.y.values.shape), list[str]()
    group_names, members, pairs = design.y_groups.names, [], []
    for name, own, law in zip(group_names, design.y_groups.members, by_group, strict=True):
        if law.counts_trials and str(name).startswith("cbind(") and len(own) == 2:
            values[:, own[0]], trials[:, own[0]] = _as_share(design, str(name), own, cautions)
            pairs.append(own)
            own = own[:1]
        members.append(own)
    alone = Counter(own[0] for own in members if len(own) == 1)
    if twice := [design.y.labels[successes] for successes, _ in pairs if alone[successes] > 1]:
        raise DataError(
            f"A cbind(...) is named after its successes, so '{twice[0]}' would stand for two "
            f"responses. Write I({twice[0]}) in one of them."
        )
    # A column of failures leaves the model, unless it is also a response.
    kept = np.ones(len(families), dtype=bool)
    kept[[failures for _, failures in pairs]] = False
    kept[np.concatenate(members)] = True
    is_share = (trials != 1).any(axis=0)
    for r in np.flatnonzero(kept & ~is_share).tolist():
        _check_values(design, r, values[:, r], families[r])
    has_link = np.array([not law.has_free_scale for law in families])
    if broken := name_some(design.y.labels[has_link & ~is_share & (values % 1 > 0).any(axis=0)]):
        fact = f"The counts of {broken} are not whole numbers, and are fitted as they are."
        remedy = "For rates, give the counts and an offset, as in offset(log(time))."
        cautions.append(Note(fact, remedy))
    if pairs:
        labels, place = design.y.labels[kept], np.cumsum(kept) - 1
        y = Columns.standardize(np.asfortranarray(values[:, kept]), labels, design.weights)
        groups = Groups(group_names, tuple(place[own] for own in members))
        design = replace(design, y=y, y_groups=groups)
    families = [law for law, stays in zip(families, kept, strict=True) if stays]
    names, fixed = zip(*((law.name, law.fixed_dispersion) for law in families), strict=True)
    outcomes = Outcomes(names, fixed, trials=trials[:, kept] if is_share.any() else None)
    return replace(design, outcomes=outcomes), cautions


def _by_response(design: Design, by_group: list[Family]) -> list[Family]:
    families: dict[int, Family] = {}
    for members, family in zip(design.y_groups.members, by_group, strict=True):
        for r in members.tolist():
            if families.setdefault(r, family) != family:
                raise OptionError(
                    f"The response '{design.y.labels[r]}' is in groups of different families. "
                    "Give them one."
                )
    # In a finished design, a constant response has left its group.
    fallback = by_group[0] if len(set(by_group)) == 1 else DEFAULT
    return [families.get(r, fallback) for r in range(len(design.y.labels))]


def _as_share(design: Design, name: str, pair: Ints, cautions: list[str]) -> tuple[Floats, Floats]:
    """Return the share of successes, which are the first of `pair`, and the trials."""
    counts = observed(design.y, pair)
    for r, column in zip(pair, counts.T, strict=True):
        if (bad := (column < 0) | (column % 1 > 0)).any():
            raise DataError(
                f"In {name}, '{design.y.labels[r]}' must hold counts, but has "
                f"{name_some(column[bad], 3)} in the rows {name_some(design.index[bad], 3)}."
            )
    total = counts.sum(axis=1)
    if np.nanmax(counts) == 1 and np.nanmax(total) > 1:
        remedy = "For two responses of 0 and 1, write group(...) in place of cbind(...)."
        cautions.append(Note(f"{name} is read as successes and failures, as in R.", remedy))
    if count := int((total == 0).sum()):
        cautions.append(f"{name} has no trials in {count:,} rows, which count as missing for it.")
    return counts[:, 0] / np.where(total > 0, total, np.nan), np.where(total > 0, total, 1.0)


def _check_values(design: Design, r: int, values: Floats, family: Family) -> None:
    if (bad := ~(family.is_possible(values) | np.isnan(values))).any():
        raise DataError(
            f"The response '{design.y.labels[r]}' has the values "
            f"{name_some((f'{v:g}' for v in np.unique(values[bad])), 3)} (rows "
            f"{name_some(design.index[bad], 3)}). The {family.name} family takes "
            f"{family.values_words}."
        )
