"""Reading a table from text, a workbook or another program's file."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.errors import OptionError, check_choice, name_some, warn
from nbsmodels.files.arrange import arrange, row_labels, text_columns, turn
from nbsmodels.files.delimited import DelimitedText
from nbsmodels.files.doubts import warn_of_gene_dates, warn_of_missing_codes
from nbsmodels.files.extent import Skipped
from nbsmodels.files.source import FilePath, as_utf8, reading
from nbsmodels.files.strays import without_strays
from nbsmodels.files.text_rows import Row
from nbsmodels.files.text_table import read_cells
from nbsmodels.files.typed import read_typed
from nbsmodels.files.values import ColumnParser
from nbsmodels.files.workbook import is_workbook, read_sheet

_NAME_COLUMNS = 3


def read_table(
    path: FilePath,
    *,
    transpose: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_line: int | Sequence[int] | None = None,
    skip_rows: int | str | Sequence[int | str] | None = None,
    index_col: str | None = None,
    drop_columns: str | Sequence[str] = (),
    na_values: str | float | Sequence[str | float] = (),
    keep_default_na: bool = True,
) -> pd.DataFrame:
    """Read a table as people save it.

    It reads CSV, TSV, xlsx, parquet, feather, Stata, SPSS, SAS, R and h5ad files, plain or
    compressed (gzip, bzip2, xz, zip).
    The format, the delimiter, the decimal mark and the row of names are found from the content.
    Where they are ambiguous, the error names the option that settles it. Options that do not
    apply to the file's format are ignored.

    Parameters
    ----------
    path : path-like
    transpose : bool
        The file has one row a variable (genes in rows), named in its first column.
    encoding : str, optional
        For text that is not UTF-8 or UTF-16, such as ``"cp1252"``.
    delimiter : str, optional
        One character, or ``"tab"``.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then separate thousands.
    sheet : str, optional
        Which table, if there are several: a workbook's sheet, an R object, a layer of an h5ad
        file, or a file in a zip archive.
    header_line : int or list of int, optional
        The line or sheet row of the column names, counted from 1. All above it is skipped.
        Several lines give columns of several levels, the groups first.
    skip_rows : int, str or list, optional
        Rows of the file to leave out: line numbers, counted from 1, or their first cells. Rows of
        codes and of summaries are left out unasked, with a warning; ``[]`` keeps them.
    index_col : str, optional
        The file's column that names its rows. By default a first column without a name.
    drop_columns : list of str
        Columns of the file to leave out, before transposing.
    na_values : list
        Further spellings of a missing value, such as ``-999``.
    keep_default_na : bool
        False keeps ``NA`` and the like as text. An empty cell is always missing.

    Returns
    -------
    pandas.DataFrame
        One row an observation. Repeated column names are kept, with a warning.

    Raises
    ------
    FileError
        If the file is missing, damaged or ambiguous.
    TooLargeError
        If it cannot fit in memory.
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    header_lines = _as_list(header_line)
    if not all(isinstance(line, Integral) and int(line) >= 1 for line in header_lines):
        raise OptionError(f"header_line is a line number, counted from 1, not {header_line!r}.")
    header_lines, drop = sorted(set(header_lines)), _as_list(drop_columns)
    skipped = Skipped(_as_list(skip_rows))
    finds_strays = skip_rows is None or bool(skipped.wanted)

    with reading(path, sheet) as content:
        frame, header = read_typed(content, sheet, encoding), None
        source: DelimitedText | list[Row]
        if frame is None:
            first_line = min(header_lines, default=1)
            if is_workbook(content):
                rows = read_sheet(content, sheet, decimal or ".")
                source = [row for row in rows if row.line >= first_line]
            else:
                source = DelimitedText(as_utf8(content, encoding), delimiter, first_line)
                delimiter = source.delimiter
        parser = ColumnParser(decimal, delimiter != ";", _as_list(na_values), keep_default_na)
        if frame is None:
            frame, header = read_cells(source, header_lines, skipped, parser, index_col, transpose)
        elif skipped.wanted:
            labels = enumerate(row_labels(frame, None).tolist(), 1)
            frame = frame.loc[[not skipped.matches(i, str(label)) for i, label in labels]]
        skipped.require_met()
        frame = arrange(frame, header, index_col, drop, transpose, finds_strays)
        if transpose:
            frame = turn(frame, parser.mark if header else None)
            if finds_strays:
                frame = without_strays(frame, frame.index.to_series(name=object()), lines=False)
        frame = _with_types(frame, parser) if header else frame
    frame = _without_codes(frame, parser.missing_codes, _as_list(na_values))
    _warn_of_doubts(frame, path)
    return frame


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _with_types(frame: pd.DataFrame, parser: ColumnParser) -> pd.DataFrame:
    """Turn the columns that are still text into numbers, booleans or labels."""
    if text := text_columns(frame):
        names, cells = frame.columns, frame.iloc[:, text].to_numpy(object).T.tolist()
        typed = pd.DataFrame(dict(zip(text, parser.parse(names[text], cells), strict=True)))
        numbers = frame.set_axis(range(len(names)), axis=1).drop(columns=text)
        frame = pd.concat([numbers, typed.set_axis(frame.index)], axis=1).sort_index(axis=1)
        frame = frame.set_axis(names, axis=1)
    return frame


def _without_codes(frame: pd.DataFrame, numbers: list[Any], given: list[Any]) -> pd.DataFrame:
    if not given:
        return frame
    coded = frame.isin([*numbers, *(value for value in given if isinstance(value, str))])
    coded &= np.array([dtype.kind != "b" for dtype in frame.dtypes])
    return frame.mask(coded.to_numpy(bool)) if coded.any(axis=None) else frame


def _warn_of_doubts(frame: pd.DataFrame, path: FilePath) -> None:
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        warn(f"'{path}' repeats the name {name_some(repeated)}. Rename those that a model uses.")
    warn_of_missing_codes(frame, path)
    names = [frame.columns.get_level_values(-1), frame.index]
    for labels in [*names, *(frame.iloc[:, i] for i in text_columns(frame)[:_NAME_COLUMNS])]:
        if labels.dtype.kind == "O":
            warn_of_gene_dates(labels.tolist(), path)
