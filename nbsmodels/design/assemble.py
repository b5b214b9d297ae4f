"""From three sides to a Design: the rows in use, constant columns and the notes on them."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from nbsmodels._types import Bools, Floats
from nbsmodels.design.columns import Columns
from nbsmodels.design.design import FEWEST_ROWS, Design, Groups
from nbsmodels.design.encoding.layout import Layout
from nbsmodels.design.encoding.recipe import Recipe
from nbsmodels.design.family_choice import code_classes, with_family
from nbsmodels.design.inputs.table import Table
from nbsmodels.design.missing import Missing, fill_covariates, response_notes, rows_to_keep
from nbsmodels.design.offsets import Offset, read_offset, with_offset, without_offset
from nbsmodels.design.outcomes import observed
from nbsmodels.design.row_choice import RowChoice
from nbsmodels.design.unread_side import UnreadSide
from nbsmodels.errors import DataError, OptionError, check_choice, counted, name_some, warn
from nbsmodels.families import is_default
from nbsmodels.notes import remark
from nbsmodels.runtime import require_memory

# The design itself, and room for the working arrays of selection and estimation.
_COPIES_NEEDED = 3


def assemble(
    y: UnreadSide,
    x: UnreadSide,
    z: UnreadSide,
    *,
    index: pd.Index,
    missing: str,
    subset: Any,
    weights: Any,
    notes: Iterable[str],
    formula: str | None = None,
    array_columns: tuple[pd.Index, pd.Index] | None = None,
    family: Any = None,
    offset: Any = None,
) -> Design:
    """Read, check and standardise the data; warn of every note.

    `offset` is as the caller gave it, or the side whose columns add up to it.
    """
    check_choice("missing", missing, get_args(Missing))
    notes = list(notes)
    _require_rows(len(index), len(z.sources), "")
    _require_room(len(index), len(y.sources) + len(x.sources) + len(z.sources))
    choice = RowChoice.read(subset, weights, index, np.ones(len(index), dtype=bool))
    y, events = code_classes(y, family, choice.wanted)
    needed = z.beside(offset) if isinstance(offset, UnreadSide) else z
    kept, lost = rows_to_keep(y, x, needed, choice, missing)
    notes += choice.weight_notes + lost
    n, dropped = int(kept.sum()), " ".join(choice.subset_notes + choice.weight_notes + lost)
    _require_rows(n, len(z.sources), dropped)

    y_layout, y_groups = y.learn(kept, set())
    _require_numeric(y_layout)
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
    recipe = Recipe(x_layout, z_layout, None, array_columns)
    if missing in ("mean", "available"):
        recipe = fill_covariates(raw_x, raw_z, weights, recipe, missing == "available", notes)
    index = index if kept.all() else index[kept]
    if isinstance(offset, UnreadSide):
        layout = offset.learn(kept, set())[0]
        if len(layout.labels) != len(offset.sources) or _categorical(layout):
            raise DataError(f"An offset is one number a row, not {name_some(layout.labels)}.")
        columns = _read(layout, offset.table, kept, may_lack=False)
        offset = Offset(columns.sum(axis=1, keepdims=True), None, layout)
    design = Design(
        y=Columns.standardize(raw_y, y_layout.labels, weights),
        x=Columns.standardize(raw_x, x_layout.labels, weights),
        z=Columns.standardize(raw_z, z_layout.labels, weights),
        y_groups=y_groups,
        x_groups=x_groups,
        index=index,
        kept=kept,
        recipe=recipe,
        formula=formula,
        notes=(),
    )
    design, cautions = with_family(design, family)
    if offset is not None:
        design = _with_given_offset(design, offset, None if formula is None else x.table.frame)
    remarks = events + choice.subset_notes + _zero_notes(y_layout, x_layout, z_layout)
    return _finish(design, notes + cautions, remarks)


def _with_given_offset(design: Design, offset: Any, data: pd.DataFrame | None) -> Design:
    if not isinstance(offset, Offset):
        offset = read_offset(offset, design.y.labels, design.index, design.kept, data)
    return with_offset(design, offset)


def choose_family(design: Design, family: Any, offset: Any, data: pd.DataFrame | None) -> Design:
    """Apply `family` and `offset` to a finished design; `data` has any columns that are named."""
    if design.linked.any() and not is_default(family):
        raise OptionError("The model was built with family=; give it once.")
    outdated = _remarks(design)
    earlier = [note for note in design.notes if note not in outdated]
    if design.laws.offset is not None:
        if offset is not None:
            raise OptionError("The model was built with an offset; give it once.")
        design, offset = without_offset(design)
    design, cautions = with_family(design, family)
    design = design if offset is None else _with_given_offset(design, offset, data)
    return _finish(design, cautions, [], earlier)


def choose_rows(design: Design, subset: Any, weights: Any) -> Design:
    """Apply `subset` and `weights` to a finished design, whose transforms stay as they are."""
    if weights is not None and design.weights is not None:
        raise OptionError("The model was built with weights=; give them once.")
    choice = RowChoice.read(subset, weights, design.index, design.kept)
    rows, notes = np.flatnonzero(choice.wanted), choice.weight_notes
    _require_rows(len(rows), len(design.z.labels), " ".join(choice.subset_notes + notes))
    if choice.weights is not None and (absent := np.isnan(choice.weights)).any():
        raise DataError(
            f"weights is missing in the rows {name_some(design.index[absent])}. Set them to 0, or "
            "pass weights= where the model is built, which drops incomplete rows."
        )
    part = design.take(rows, None if choice.weights is None else choice.weights[rows])
    outdated = _remarks(design)
    earlier = [note for note in design.notes if note not in outdated]
    return _finish(part, notes, choice.subset_notes, earlier)


def _finish(
    design: Design, cautions: list[str], remarks: list[str], earlier: Sequence[str] = ()
) -> Design:
    """Set constant columns aside, and warn of the `cautions` that were not given `earlier`."""
    remarks = remarks + _remarks(design)
    y_groups = _set_aside(design.y, design.y_groups, "response", cautions)
    x_groups = _set_aside(design.x, design.x_groups, "covariate", cautions)
    if (z := design.z).constant.any():
        cautions.append(f"Set aside {counted(z.labels[z.constant], 'constant adjuster')}.")
    cautions = [note for note in cautions if note not in earlier]
    for note in cautions:
        warn(note)
    return replace(
        design, y_groups=y_groups, x_groups=x_groups, notes=(*earlier, *cautions, *remarks)
    )


def _remarks(design: Design) -> list[str]:
    """Return what the summary says of the responses, without a warning."""
    y, notes = design.y, response_notes(design)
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


def _zero_notes(*layouts: Layout) -> list[str]:
    """State what clr() does with zeros, if the formula leaves that to it."""
    if all(batch.code != "clr(_0)" for layout in layouts for batch in layout.batches):
        return []
    return ["In clr(), a zero counts as half of the least positive value in its row."]


def _require_rows(n: int, n_adjusters: int, dropped: str) -> None:
    if n < FEWEST_ROWS + n_adjusters:
        why = f" ({FEWEST_ROWS}, and one for each adjuster column)" if n_adjusters else ""
        raise DataError(
            f"Too few rows: {n} can be used, and at least {FEWEST_ROWS + n_adjusters} are "
            f"needed{why}. {dropped}".rstrip()
        )


def _categorical(layout: Layout) -> list[str]:
    factors = [factor for product in layout.products for factor in product.factors]
    return [factor.label for factor in factors if factor.levels is not None]


def _require_numeric(responses: Layout) -> None:
    if categorical := _categorical(responses):
        raise DataError(f"Responses must be numeric, but {name_some(categorical)} is categorical.")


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
        if len(set(labels)) < len(labels):
            twice = [label for label, count in Counter(labels).items() if count > 1]
            raise DataError(
                f"Different columns of the model would share the label {name_some(twice)}. "
                "Rename one of them."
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
    if not columns.constant.any():
        return groups
    constants = columns.labels[columns.constant]
    if columns.constant.all():
        raise DataError(
            f"No {role} varies over the {len(columns.values):,} rows in use: "
            f"{name_some(constants)}."
        )
    groups = groups.without(columns.constant)
    note = f"Set aside {counted(constants, f'constant {role}')}."
    if emptied := [name for name, size in zip(groups.names, groups.sizes, strict=True) if not size]:
        note += f" That leaves {counted(emptied, f'{role} group')} empty."
    notes.append(note)
    return groups
