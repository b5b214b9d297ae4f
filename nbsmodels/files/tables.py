"""Reading a table from CSV, TSV, xlsx or parquet."""

import io
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from nbsmodels.errors import FileError, OptionError, check_choice, name_some, warn
from nbsmodels.files.delimited import split_rows
from nbsmodels.files.grid import annotation_error, build_grid, check_columns_exist, find_header
from nbsmodels.files.source import FilePath, decode_lines, reading
from nbsmodels.files.values import ColumnParser, parse_labels
from nbsmodels.files.workbook import is_workbook, read_sheet


def read_table(
    path: FilePath,
    *,
    transpose: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
    index_col: str | None = None,
    drop_columns: str | Sequence[str] = (),
    na_values: str | float | Sequence[str | float] = (),
    keep_default_na: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or parquet file, gzipped or not, as people save it.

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
        The name of the sheet, if a workbook has several in use.
    header_line : int, optional
        The line or sheet row of the column names, counted from 1. All above it is skipped.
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
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if header_line is not None and not (isinstance(header_line, Integral) and header_line >= 1):
        raise OptionError(f"header_line is a line number, counted from 1, not {header_line!r}.")
    drop = _as_list(drop_columns)

    with reading(path) as content:
        if content.startswith(b"PAR1") and b"\0" in content:
            frame = _arrange_parquet(_read_parquet(content), index_col, drop, transpose)
        else:
            first_line = header_line or 1
            if is_workbook(content):
                rows = [
                    r for r in read_sheet(content, sheet, decimal or ".") if r.line >= first_line
                ]
            else:
                rows, delimiter = split_rows(decode_lines(content, encoding), delimiter, first_line)
            if not rows:
                raise FileError(
                    f"it is empty{f' from line {header_line} on' if header_line else ''}."
                )
            at = 0 if header_line else find_header(rows)
            grid = build_grid(rows[at], rows[at + 1 :], index_col, drop, transpose)
            del rows
            parser = ColumnParser(decimal, delimiter != ";", _as_list(na_values), keep_default_na)
            frame = pd.DataFrame(dict(enumerate(parser.parse(grid.names, grid.columns))))
            frame.columns = pd.Index(grid.names)
            if grid.row_names is not None:
                frame.index = pd.Index(parse_labels(grid.row_names), name=grid.row_title)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        warn(f"'{path}' repeats the name {name_some(repeated)}. Rename those that a model uses.")
    return frame


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _read_parquet(content: bytes) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(content))
    except ImportError:
        raise FileError("parquet files need pyarrow: pip install 'nbsmodels[parquet]'.") from None
    except (OSError, ValueError, TypeError, KeyError, NotImplementedError) as error:
        raise FileError(
            "the parquet data is damaged, or repeats a column name. Write the file again."
        ) from error


def _arrange_parquet(
    frame: pd.DataFrame, index_col: str | None, drop: list[str], transpose: bool
) -> pd.DataFrame:
    frame = frame.rename(columns=lambda name: name.strip() if isinstance(name, str) else name)
    check_columns_exist([*frame.columns, *frame.index.names], index_col, drop)
    frame = frame.drop(columns=drop, errors="ignore")
    if index_col in frame.columns:
        frame = frame.set_index(index_col)
    if not transpose:
        return frame
    text = list(frame.select_dtypes(exclude=["number", "bool"]))
    has_row_names = frame.index.name is not None or frame.index.dtype.kind != "i"
    if not has_row_names and text and text[0] == frame.columns[0]:
        frame = frame.set_index(text.pop(0))
    if text:
        raise annotation_error(text)
    return frame.T.rename_axis(columns=None)
