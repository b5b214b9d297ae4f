"""From three sides to a Design: the rows in use, constant columns and the notes on them."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.notes import remark
from nbsmodels.core.types import Bools, Floats
from nbsmodels.design.columns import Columns, Groups
from nbsmodels.design.design import FEWEST_ROWS, Design
from nbsmodels.design.encoding.label_json import label_index
from nbsmodels.design.encoding.layout import Layout
from nbsmodels.design.encoding.recipe import Recipe
from nbsmodels.design.family_choice import code_classes, require_numeric, with_family
from nbsmodels.design.inputs.table import Table
from nbsmodels.design.missing import fill_covariates
from nbsmodels.design.offsets import Offset, read_offset, with_offset, without_offset
from nbsmodels.design.outcomes import observed
from nbsmodels.design.own_lags import lagged, rows_with_past, with_own_lags
from nbsmodels.design.random_terms import UnreadRandom, check_terms, read_relatedness
from nbsmodels.design.row_choice import column_of, read_choice, rows_to_keep
from nbsmodels.design.unread_side import UnreadSide
from nbsmodels.errors import DataError, OptionError, check_count, counted, name_some, warn
from nbsmodels.families import is_default
from nbsmodels.runtime.memory import require_memory

# The design itself, and room for the working arrays of selection and estimation.
_COPIES_NEEDED = 3


def assemble(
    sides: Sequence[UnreadSide],
    index: pd.Index,
    notes: list[str],
    *,
    formula: str | None = None,
    random: Sequence[UnreadRandom] = (),
    missing: str = "drop",
    subset: Any = None,
    weights: Any = None,
    family: Any = None,
    offset: Any = None,
    relatedness: Any = None,
    own_lags: int = 0,
) -> Design:
    """Read, check and standardise the responses, covariates and adjusters; warn of every note.

    `offset` is as the caller gave it, or the side whose columns add up to it.
    """
    y, x, z = sides
    data = None if formula is None else x.table.frame
    subset, weights = column_of(subset, data, "subset"), column_of(weights, data, "weights")
    _require_rows(len(index), len(z.sources))
    _require_room(len(index), sum(len(side.sources) for side in sides))
    choice = read_choice(subset, weights, index, np.ones(len(index), dtype=bool))
    y, events = code_classes(y, family, choice.wanted)
    others = [z, offset] if isinstance(offset, UnreadSide) else [z]
    others += [side for part in random for side in (part.keys, part.slopes)]
    kept, lost = rows_to_keep(y, x, others, choice, missing)
    lags = None
    if check_count("own_lags", own_lags, least=0):
        _require_rows(int(kept.sum()) - own_lags, len(z.sources) + own_lags)
        # A row that is dropped can still be the past of the next.
        layout, (some, every, _) = y.learn(kept, set())[0], y.gaps(np.ones_like(kept))
        known = ~(every if missing == "available" else some)
        past = np.full((len(kept), len(layout.labels)), np.nan)
        past[known] = layout.fill(y.table, known)
        kept = rows_with_past(lags := lagged(past, own_lags), kept, missing != "available", lost)
    notes = notes + choice.cautions + lost
    n, dropped = int(kept.sum()), choice.remarks + choice.cautions + lost
    _require_rows(n, len(z.sources), dropped)

    y_layout, y_groups = y.learn(kept, set())
    require_numeric(y, y_layout)
    spanned: set[Hashable] = set()
    z_layout, _ = z.learn(kept, spanned)
    x_layout, x_groups = x.learn(kept, spanned)
    _require_rows(n, len(z_layout.labels), dropped)
    _require_room(n, len(y_layout.labels) + len(x_layout.labels) + len(z_layout.labels))
    _check_labels(y_layout.labels.tolist(), [*z_layout.labels.tolist(), *x_layout.labels.tolist()])

    weights = None if choice.weights is None else choice.weights[kept]
    raw_x = _read(x_layout, x.table, kept, may_lack=missing in ("mean", "available"))
    raw_y = _read(y_layout, y.table, kept, may_lack=missing == "available")
    raw_z = _read(z_layout, z.table, kept, may_lack=False)
    terms = [part.learn(kept) for part in random]
    if lags is not None:
        raw_y[np.isnan(lags := lags[kept]).any(axis=2)] = np.nan
    columns = (label_index(x.table.labels), label_index(z.table.labels)) if data is None else None
    means, fillers, regress = None, None, missing == "available"
    if regress or missing == "mean":
        means, fillers = fill_covariates(raw_x, raw_z, weights, x_layout.labels, regress, notes)
    slopes, lagging = tuple(layout for _, layout in terms), None if lags is None else y_layout
    recipe = Recipe(x_layout, z_layout, means, columns, fillers, slopes=slopes, y=lagging)
    if isinstance(offset, UnreadSide):
        layout = offset.learn(kept, set())[0]
        if len(layout.labels) != len(offset.sources) or layout.categorical:
            raise DataError(f"An offset is one number a row, not {name_some(layout.labels)}.")
        parts = _read(layout, offset.table, kept, may_lack=False)
        offset = Offset(parts.sum(axis=1, keepdims=True), None, layout)
    ys = Columns.standardize(raw_y, y_layout.labels, weights)
    xs = Columns.standardize(raw_x, x_layout.labels, weights)
    zs = Columns.standardize(raw_z, z_layout.labels, weights)
    index = index if kept.all() else index[kept]
    design = Design(ys, xs, zs, y_groups, x_groups, index, kept, recipe, formula, notes=())
    design = replace(design, random=tuple(term for term, _ in terms))
    design = design if lags is None else with_own_lags(design, lags)
    design = design if relatedness is None else choose_relatedness(design, relatedness)
    design, cautions = _with_laws(design, family, offset, data)
    remarks = events + choice.remarks
    if any(b.code == "clr(_0)" for side in (y_layout, x_layout, z_layout) for b in side.batches):
        remarks.append("In clr(), a zero counts as half of the least positive value in its row.")
    return _finish(design, notes + cautions, remarks)


def _with_laws(design: Design, family: Any, offset: Any, data: Any) -> tuple[Design, list[str]]:
    design, cautions = with_family(design, family)
    if not (offset is None or isinstance(offset, Offset)):
        offset = read_offset(offset, design.y.labels, design.index, design.kept, data)
    return (design if offset is None else with_offset(design, offset)), cautions


def choose_relatedness(design: Design, matrix: Any) -> Design:
    """Add the random term whose covariance is `matrix`."""
    if any(term.matrix is not None for term in design.random):
        raise OptionError("The model was built with relatedness=; give it once.")
    term = read_relatedness(matrix, design.index, design.kept)
    _check_dependence(design := replace(design, random=(*design.random, term)))
    return design


def choose_own_lags(design: Design, count: int) -> Design:
    """Apply ``own_lags=`` to a finished design, which knows only the rows that it uses."""
    check_count("own_lags", count, least=1)
    if design.lags is not None or design.y.gaps is not None:
        raise OptionError("Give own_lags= once, and with gaps where the model is built.")
    past, notes = np.full((len(design.kept), len(design.y.labels)), np.nan), list[str]()
    past[design.kept] = design.responses()
    lags = lagged(past, min(count, len(past)))[design.kept]
    rows = np.flatnonzero(rows_with_past(lags, np.ones(design.nobs, dtype=bool), True, notes))
    _require_rows(len(rows), len(design.z.labels) + count)
    recipe = replace(design.recipe, y=Layout.of_columns(design.y.labels.tolist()))
    part = with_own_lags(replace(design.take(rows), recipe=recipe), lags[rows])
    return _finish(part, notes, [], before=design)


def _check_dependence(design: Design) -> None:
    check_terms(design.random, bool(design.linked.any()))
    if design.lags is not None and (design.random or design.linked.any()):
        raise OptionError(
            "own_lags= is for one series of Gaussian responses, without random terms. Compute "
            "the lags as columns, and give them as adjusters."
        )


def choose_family(design: Design, family: Any, offset: Any, data: pd.DataFrame | None) -> Design:
    """Apply `family` and `offset` to a finished design; `data` has any columns that are named."""
    if design.linked.any() and not is_default(family):
        raise OptionError("The model was built with family=; give it once.")
    bare = design
    if design.laws.offset is not None:
        if offset is not None:
            raise OptionError("The model was built with an offset; give it once.")
        bare, offset = without_offset(design)
    return _finish(*_with_laws(bare, family, offset, data), [], before=design)


def choose_rows(design: Design, subset: Any, weights: Any) -> Design:
    """Apply `subset` and `weights` to a finished design, whose transforms stay as they are."""
    if weights is not None and design.weights is not None:
        raise OptionError("The model was built with weights=; give them once.")
    choice = read_choice(subset, weights, design.index, design.kept)
    rows = np.flatnonzero(choice.wanted)
    _require_rows(len(rows), len(design.z.labels), choice.remarks + choice.cautions)
    if choice.weights is not None and (absent := np.isnan(choice.weights)).any():
        raise DataError(
            f"weights is missing in the rows {name_some(design.index[absent])}. Set them to 0, or "
            "pass weights= where the model is built, which drops incomplete rows."
        )
    part = design.take(rows, None if choice.weights is None else choice.weights[rows])
    return _finish(part, choice.cautions, choice.remarks, before=design)


def _finish(
    design: Design, cautions: list[str], remarks: list[str], before: Design | None = None
) -> Design:
    """Set constant columns aside, and warn of the `cautions` that the design `before` lacks."""
    _check_dependence(design)
    outdated = _remarks(before) if before else []
    earlier = [note for note in before.notes if note not in outdated] if before else []
    remarks = remarks + _remarks(design)
    y_groups = _set_aside(design.y, design.y_groups, "response", cautions)
    x_groups = _set_aside(design.x, design.x_groups, "covariate", cautions)
    if len(flat := design.z.labels[design.z.constant][: -design.n_lags or None]):
        cautions.append(f"Set aside {counted(flat, 'constant adjuster')}.")
    cautions = [note for note in cautions if note not in earlier]
    for note in cautions:
        warn(note)
    notes = (*earlier, *cautions, *remarks)
    return replace(design, y_groups=y_groups, x_groups=x_groups, notes=notes)


def _gap_notes(design: Design) -> list[str]:
    """Say how many rows the responses have; refuse one that has too few."""
    if design.y.gaps is None:
        return []
    labels, counts = design.y.labels, design.y.counts
    if (scarce := counts < (fewest := FEWEST_ROWS + len(design.z.labels))).any():
        raise DataError(
            f"Too few rows have a value of {name_some(labels[scarce])}: each response needs at "
            f"least {fewest}. Leave them out."
        )
    return [
        f"Each response uses the rows that it has: {counts.min():,} for '{labels[counts.argmin()]}'"
        f" at the least, and {counts.max():,} at the most. That assumes that a gap does not depend "
        "on the value that is missing, given the model's covariates."
    ]


def _remarks(design: Design) -> list[str]:
    """Return what the summary says of the responses, without a warning."""
    y, notes = design.y, _gap_notes(design)
    is_binary = y.two_valued & ~design.linked
    values = np.nan_to_num(observed(y, np.flatnonzero(is_binary)))
    is_binary[is_binary.copy()] = np.isin(values, (0, 1)).all(axis=0)
    # A rare count may take only the values 0 and 1, so its whole group must.
    groups = [own for own in design.y_groups.members if is_binary[own].all()]
    if len(binary := y.labels[np.unique(np.concatenate([np.empty(0, np.intp), *groups]))]):
        fact = (
            f"For {counted(binary, 'binary response')} the fit is a linear probability model: "
            "predictions can fall outside 0 and 1, and the variance changes with the mean."
        )
        notes.append(remark(fact, "Pass family='binomial', or cov_type='HC1' for robust errors."))
    return notes


def _require_rows(n: int, n_adjusters: int, dropped: Sequence[str] = ()) -> None:
    if n < FEWEST_ROWS + n_adjusters:
        why = f" ({FEWEST_ROWS}, and one for each adjuster column)" if n_adjusters else ""
        raise DataError(
            f"Too few rows: {n} can be used, and at least {FEWEST_ROWS + n_adjusters} are "
            f"needed{why}. {' '.join(dropped)}".rstrip()
        )


def _require_room(n: int, n_columns: int) -> None:
    require_memory(
        _COPIES_NEEDED * 8.0 * n * n_columns,
        f"A model of {n:,} rows and {n_columns:,} columns",
        "Use fewer rows or columns, or fit a few response groups at a time.",
    )


def _check_labels(responses: list[Hashable], regressors: list[Hashable]) -> None:
    if "Intercept" in regressors:
        raise DataError(
            "A covariate or adjuster is named 'Intercept', the label of the intercept that every "
            "model already has. Drop that column, or rename it."
        )
    for labels in (responses, regressors):
        if twice := name_some(label for label, count in Counter(labels).items() if count > 1):
            raise DataError(
                f"Different columns of the model would share the label {twice}. Rename one of them."
            )


def _read(layout: Layout, table: Table, kept: Bools, *, may_lack: bool) -> Floats:
    """Make the one copy of the data."""
    raw = layout.fill(table, kept)
    if not may_lack and layout.products and (lost := np.isnan(raw.max(axis=0))).any():
        raise DataError(
            f"{name_some(layout.labels[lost])} has missing values that depend on which rows are "
            "in use. Compute it as a column of the data."
        )
    return raw


def _set_aside(columns: Columns, groups: Groups, role: str, notes: list[str]) -> Groups:
    """Take the constant columns out of their groups."""
    if not len(constants := columns.labels[columns.constant]):
        return groups
    if columns.constant.all():
        n = len(columns.values)
        raise DataError(f"No {role} varies over the {n:,} rows in use: {name_some(constants)}.")
    groups = groups.without(columns.constant)
    note = f"Set aside {counted(constants, f'constant {role}')}."
    if emptied := [name for name, size in zip(groups.names, groups.sizes, strict=True) if not size]:
        note += f" That leaves {counted(emptied, f'{role} group')} empty."
    notes.append(note)
    return groups
