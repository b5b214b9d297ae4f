"""From three sides to a Design: missing values, constant columns and the notes on them."""

from collections import Counter
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from nbsmodels._types import Bools, Floats
from nbsmodels.design.design import Columns, Design, Groups
from nbsmodels.design.encoding.layout import Layout
from nbsmodels.design.encoding.recipe import Recipe
from nbsmodels.design.inputs.table import Table
from nbsmodels.design.unread_side import UnreadSide
from nbsmodels.errors import DataError, check_choice, counted, name_some, warn
from nbsmodels.runtime import require_memory

_FEWEST_ROWS = 4
# The design itself, and room for the working arrays of selection and estimation.
_COPIES_NEEDED = 3


def assemble(
    y: UnreadSide,
    x: UnreadSide,
    z: UnreadSide,
    *,
    index: pd.Index,
    missing: str,
    notes: Iterable[str],
    formula: str | None = None,
    array_columns: tuple[pd.Index, pd.Index] | None = None,
) -> Design:
    """Read, check and standardise the data; warn of every note."""
    check_choice("missing", missing, ("drop", "raise", "mean"))
    notes = list(notes)
    _require_rows(len(index), len(z.sources), "")
    _require_room(len(index), len(y.sources) + len(x.sources) + len(z.sources))
    kept, dropped = _rows_to_keep(y, x, z, missing)
    notes += [dropped] if dropped else []
    n = int(kept.sum())
    _require_rows(n, len(z.sources), dropped)

    y_layout, y_groups = y.learn(kept, set())
    _require_numeric(y_layout)
    spanned: set[Hashable] = set()
    z_layout, _ = z.learn(kept, spanned)
    x_layout, x_groups = x.learn(kept, spanned)
    _require_rows(n, len(z_layout.labels), dropped)
    _require_room(n, len(y_layout.labels) + len(x_layout.labels) + len(z_layout.labels))
    _check_labels(y_layout.labels.tolist(), [*z_layout.labels.tolist(), *x_layout.labels.tolist()])

    responses = _read(y_layout, y.table, kept)
    covariates = _read(x_layout, x.table, kept, notes if missing == "mean" else None)
    adjusters = _read(z_layout, z.table, kept)
    y_groups = _set_aside(responses, y_groups, "response", notes)
    x_groups = _set_aside(covariates, x_groups, "covariate", notes)
    if adjusters.constant.any():
        notes.append(
            f"Set aside {counted(adjusters.labels[adjusters.constant], 'constant adjuster')}."
        )
    for note in notes:
        warn(note)
    means = covariates.mean if missing == "mean" else None
    return Design(
        y=responses,
        x=covariates,
        z=adjusters,
        y_groups=y_groups,
        x_groups=x_groups,
        index=index if kept.all() else index[kept],
        kept=kept,
        recipe=Recipe(x_layout, z_layout, means, array_columns),
        formula=formula,
        notes=tuple(notes),
    )


def _require_rows(n: int, n_adjusters: int, dropped: str) -> None:
    if n < _FEWEST_ROWS + n_adjusters:
        why = f" ({_FEWEST_ROWS}, and one for each adjuster column)" if n_adjusters else ""
        raise DataError(
            f"Too few rows: {n} can be used, and at least {_FEWEST_ROWS + n_adjusters} are "
            f"needed{why}. {dropped}".rstrip()
        )


def _require_numeric(responses: Layout) -> None:
    factors = [factor for product in responses.products for factor in product.factors]
    if categorical := [factor.label for factor in factors if factor.levels is not None]:
        raise DataError(f"Responses must be numeric, but {name_some(categorical)} is categorical.")


def _require_room(n: int, n_columns: int) -> None:
    require_memory(
        _COPIES_NEEDED * 8.0 * n * n_columns,
        f"A model of {n:,} rows and {n_columns:,} columns",
        "Use fewer rows or columns, or fit a few response groups at a time.",
    )


def _rows_to_keep(y: UnreadSide, x: UnreadSide, z: UnreadSide, missing: str) -> tuple[Bools, str]:
    """Return the rows in use, and a note on the others."""
    (y_rows, y_counts), (z_rows, z_counts) = y.gaps(), z.gaps()
    x_rows, x_counts = x.gaps()
    lost, counts = y_rows | z_rows, Counter(y_counts | z_counts)
    fillable = missing != "mean" and (x_rows & ~lost).any()
    if missing != "mean":
        lost, counts = lost | x_rows, counts | Counter(x_counts)
    if not lost.any():
        return ~lost, ""
    blame = ", ".join(f"'{label}' ({count:,})" for label, count in counts.most_common(5))
    blame += f" and {len(counts) - 5:,} more columns" if len(counts) > 5 else ""
    share = f"{lost.sum():,} of {len(lost):,} rows"
    if missing == "raise":
        raise DataError(
            f'Values are missing in {share}: in {blame}. Pass missing="drop" to leave those rows '
            'out, or missing="mean" to fill in the covariates.'
        )
    note = f"Dropped {share} for missing values in {blame}."
    if lost.mean() > 0.5 or (~lost).sum() < _FEWEST_ROWS + len(z.sources):
        note += " That is most of the data:" if lost.mean() > 0.5 else " To keep more,"
        note += " leave those columns out"
        note += ', or pass missing="mean" to fill in the covariates.' if fillable else "."
    return ~lost, note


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


def _read(layout: Layout, table: Table, kept: Bools, notes: list[str] | None = None) -> Columns:
    """Make the one copy of the data. With `notes`, fill in missing cells and say so there."""
    raw = layout.fill(table, kept)
    if notes is not None:
        notes += _fill_with_means(raw, layout.labels)
    if layout.products and (lost := np.isnan(raw.max(axis=0))).any():
        raise DataError(
            f"{name_some(layout.labels[lost])} has missing values that depend on which rows are "
            "in use. Compute it as a column of the data."
        )
    return Columns.standardize(raw, layout.labels)


def _fill_with_means(raw: Floats, labels: pd.Index) -> list[str]:
    incomplete = np.flatnonzero(np.isnan(raw.max(axis=0)))
    n_cells, empty = 0, []
    for j in incomplete:
        absent = np.isnan(raw[:, j])
        present = raw[~absent, j]
        if len(present) == 0:
            empty.append(labels[j])
            continue
        # Averaging the differences is exact for a constant column, which so stays constant.
        raw[absent, j] = present[0] + ((present - present[0]) / len(present)).sum()
        n_cells += int(absent.sum())
    if empty:
        raise DataError(f"There is no value to average in {name_some(empty)}; leave them out.")
    if not n_cells:
        return []
    return [
        f"Filled {n_cells:,} missing cell{'s' * (n_cells > 1)} in "
        f"{counted(labels[incomplete], 'covariate')} with the column's mean; standard errors "
        "treat them as observed."
    ]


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
