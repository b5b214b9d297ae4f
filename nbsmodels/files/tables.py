"""Reading a table from text, a workbook or another program's file."""

from collections.abc import Sequence
from numbers import Integral

import pandas as pd

from nbsmodels.errors import FileError, OptionError, as_list, check_choice
from nbsmodels.files.annotations import without_annotations
from nbsmodels.files.arrange import arrange, has_row_names, row_labels, turn
from nbsmodels.files.cautions import warn_of_doubts
from nbsmodels.files.delimited import DelimitedText
from nbsmodels.files.non_data_rows import Places, without_non_data_rows
from nbsmodels.files.signatures import find_signature
from nbsmodels.files.source import FilePath, as_utf8, is_zip, reading
from nbsmodels.files.text_rows import Row
from nbsmodels.files.text_table import Skipped, read_cells
from nbsmodels.files.typed import File, read_typed
from nbsmodels.files.values import ColumnParser
from nbsmodels.files.workbook import read_sheet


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
    keep_all: bool = False,
    value_labels: bool = True,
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
    decimal : "." or ",", optional
        The decimal mark. The other one may then separate thousands.
    sheet : str, optional
        Which table, if there are several: a workbook's sheet, an R object, a layer of an h5ad
        file, or a file in a zip archive.
    header_line : int or list of int, optional
        The line or sheet row of the column names, counted from 1. All above it is skipped.
        Several lines give columns of several levels, the groups first.
    skip_rows : int, str or list, optional
        Rows of the file to leave out: line numbers, counted from 1, or their first cells. ``[]``
        keeps the rows that are proved to be no data.
    index_col : str, optional
        The file's column that names its rows. By default a first column without a name.
    drop_columns : list of str
        Columns of the file to leave out, before transposing.
    na_values : list
        Further spellings of a missing value, such as ``-999``.
    keep_default_na : bool
        False keeps ``NA`` and the like as text. An empty cell is always missing.
    keep_all : bool
        Leave out no row or column unasked. By default those go, with a warning, that are proved
        to be no data, such as a row that is the mean of the others.
    value_labels : bool
        False keeps the numbers of labelled variables from SPSS, Stata and R's haven.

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
    given = (header_line, skip_rows, drop_columns, na_values)
    header_lines, skip, drop, missing = ([] if each is None else as_list(each) for each in given)
    if not all(isinstance(line, Integral) and int(line) >= 1 for line in header_lines):
        raise OptionError(f"header_line is a line number, counted from 1, not {header_line!r}.")
    header_lines, skipped = sorted(set(header_lines)), Skipped(skip, keep_all)
    checks_rows = not keep_all and (skip_rows is None or bool(skipped.wanted))

    with reading(path, sheet) as content:
        frame, header = read_typed(File(content, sheet, encoding, drop, value_labels)), None
        # Rows without names must not get some from the gaps that removed rows leave.
        is_counted = frame is not None and not has_row_names(frame)
        parser = ColumnParser(decimal, delimiter != ";", missing, keep_default_na)
        if frame is None:
            first = min(header_lines, default=1)
            cells: DelimitedText | list[Row]
            if is_zip(content):
                cells = [r for r in read_sheet(content, sheet, decimal or ".") if r.line >= first]
            else:
                cells = DelimitedText(as_utf8(content, encoding), delimiter, first)
                parser.point_is_usual = cells.delimiter != ";"
            frame, header = read_cells(cells, header_lines, skipped, parser, index_col, transpose)
            places = Places("Line", frame.index, row_labels(frame, header), skip)
        else:
            frame, places = _without_skipped(frame, skipped)
        skipped.require_met()
        names = header.names if header else frame.columns.tolist()
        known = find_signature(names)
        if known.key and transpose and index_col is None:
            index_col = str(names[known.key])
        if checks_rows and len(frame):
            frame = without_non_data_rows(frame, places, parser, names, not transpose)
        if not len(frame):
            raise FileError("it has no rows of data.")
        frame = frame.reset_index(drop=True) if is_counted else frame
        frame = arrange(frame, header, index_col, drop, transpose)
        if transpose:
            frame = without_annotations(frame, known, drop, keep_all)
            frame = turn(frame, parser.mark if header else None)
            if checks_rows:
                labels = frame.index.to_flat_index().to_series(name=object())
                places = Places("Column", frame.index, labels, drop)
                frame = without_non_data_rows(frame, places, parser, (), True)
        if header:
            frame = parser.typed(frame, None if transpose else names[0])
    frame = parser.without_codes(frame)
    warn_of_doubts(frame, path, missing)
    return frame


def _without_skipped(frame: pd.DataFrame, skipped: Skipped) -> tuple[pd.DataFrame, Places]:
    """Apply skip_rows= to a typed file, whose rows count from 1."""
    numbers, labels = pd.RangeIndex(1, len(frame) + 1), row_labels(frame, None)
    if skipped.wanted:
        is_kept = [not skipped.matches(i, str(label)) for i, label in enumerate(labels, 1)]
        frame, labels, numbers = frame.loc[is_kept], labels.loc[is_kept], numbers[is_kept]
    return frame, Places("Row", numbers, labels, skipped.given)
