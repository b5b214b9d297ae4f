"""Reading one sheet of an xlsx workbook as rows of cells."""

import datetime
import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from nbsmodels.errors import FileError, name_some
from nbsmodels.files.source import require_library
from nbsmodels.files.text_rows import Row, as_rows


def read_sheet(content: bytes, sheet: str | None, decimal: str = ".") -> list[Row]:
    """Return a sheet's non-empty rows, equally wide, with numbers spelt with `decimal`."""
    require_library("xlsx", "openpyxl", "excel")
    import openpyxl

    def open_book(data_only: bool) -> Any:
        stream = io.BytesIO(content)
        return closing(openpyxl.load_workbook(stream, read_only=True, data_only=data_only))

    try:
        with warnings.catch_warnings(), open_book(True) as values, open_book(False) as formulas:
            # These concern styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            name = _choose_sheet(values, sheet)
            blanks: set[str] = set()
            rows = list(as_rows(_spell_rows(values[name], decimal, blanks)))
            if blanks:
                _refuse_uncalculated(formulas[name], blanks)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise FileError("it is damaged, or is not an xlsx workbook. Save it again.") from error
    width = max((row.width for row in rows), default=0)
    return [Row(row.line, row.cells + [""] * (width - row.width)) for row in rows]


def _choose_sheet(book: Any, wanted: str | None) -> str:
    for sheet in book.worksheets:
        # Some programs record a wrong extent, which would cut the table short.
        sheet.reset_dimensions()
    if wanted is not None:
        if wanted not in (names := [sheet.title for sheet in book.worksheets]):
            raise FileError(f"it has no sheet {wanted!r}; pass one of {name_some(names)}.")
        return wanted
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    # A sheet of notes has no two cells side by side.
    tables = [sheet.title for sheet in visible if _has_row_of(2, sheet)]
    tables = tables or [sheet.title for sheet in visible if _has_row_of(1, sheet)]
    if len(tables) > 1:
        raise FileError(f"it has the sheets {name_some(tables)}. Choose one with sheet=.")
    return tables[0] if tables else book.worksheets[0].title


def _has_row_of(width: int, sheet: Any) -> bool:
    return any(len(row) - row.count(None) >= width for row in sheet.values)


def _spell_rows(sheet: Any, decimal: str, blanks: set[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield each row as text, and add the cells that are stored without a value to `blanks`."""
    for line, row in enumerate(sheet.rows, 1):
        empty = (cell for cell in row if cell.value is None and cell.data_type == "n")
        blanks.update(cell.coordinate for cell in empty if hasattr(cell, "coordinate"))
        yield line, [_spell(cell.value, decimal) for cell in row]


def _spell(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _refuse_uncalculated(sheet: Any, blanks: set[str]) -> None:
    sheet.reset_dimensions()
    for cell in (cell for row in sheet.rows for cell in row):
        if cell.data_type == "f" and cell.coordinate in blanks:
            raise FileError(
                f"cell {cell.coordinate} has a formula without a stored result. "
                "Open the workbook in a spreadsheet program and save it."
            )
