"""Writing files whole or not at all, and tables that spreadsheets do not run."""

import gzip
import io
import os
import re
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from nbsmodels.errors import FileError, warn
from nbsmodels.files.source import FilePath, as_path, require_library

TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".parquet", ".csv.gz", ".tsv.gz")
# These promise a format. Any other ending, such as .txt or .out, promises nothing.
NAMES_A_FORMAT = re.compile(
    r"(?i)\.(csv|tsv|tab|xls[xmb]?|ods|parquet|feather|arrow|dta|sav|sas7bdat|xpt|rds|rda(ta)?|mat"
    r"|h5(ad)?|np[yz]|pkl|pickle|nbs|db|sqlite|jsonl?|xml|ya?ml|html?|md|tex|docx?|rtf|pptx?|pdf"
    r"|png|svg|jpe?g|zip|gz|bz2|xz|zst)$"
)
_MOST_LINKS = 40
_SHEET_ROWS, _SHEET_COLUMNS = 2**20, 2**14
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


@contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block succeeds.

    A new file gets the usual permissions, a replaced one keeps its own, and a symbolic link is
    followed. A pipe, a device or an open stream such as ``/dev/stdout`` is written to directly.

    Parameters
    ----------
    path : path-like

    Raises
    ------
    FileError
        If the folder is missing, or the file cannot be written.
    """
    target = as_path(path)
    try:
        if (descriptor := open_descriptor(target)) is not None:
            for printed in filter(None, (sys.stdout, sys.stderr)):
                printed.flush()
            with _Forward(io.FileIO(os.dup(descriptor), "w")) as stream:
                yield stream
        elif problem := why_unwritable(path):
            raise OSError(problem)
        elif target.exists() and not target.is_file():
            with open(target, "wb") as stream:
                yield stream
        else:
            with _replacing(Path(os.path.realpath(target))) as stream:
                yield stream
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise FileError(f"Cannot write '{path}': {cause}. Choose another path.") from error


def why_unwritable(name: FilePath) -> str | None:
    """Say what stands in the way of writing a file, if anything does."""
    given = as_path(name)
    folder = Path(os.path.realpath(given)).parent
    if given.is_dir() or str(name).endswith(("/", os.sep)):
        return "it is a folder"
    # Renaming would succeed over a write-protected file.
    if given.exists() and not os.access(given, os.W_OK):
        return "it is read-only"
    if (given.is_file() or not given.exists()) and not os.access(folder, os.W_OK):
        return "its folder is read-only" if folder.is_dir() else "its folder does not exist"
    return None


def open_descriptor(path: Path) -> int | None:
    """Return the descriptor if `path` stands for a stream that this process has open."""
    link = Path(os.path.abspath(path))
    for _ in range(_MOST_LINKS):
        place = f"{os.path.realpath(link.parent)}/{link.name}"
        if found := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", place):
            return int(found[1])
        if not link.is_symlink():
            break
        link = link.parent / link.readlink()
    # Replacing the file that the output is redirected to would lose all that is printed.
    for descriptor in (1, 2):
        with suppress(OSError):
            if path.is_file() and os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


class _Forward(io.BufferedWriter):
    """A stream in which no writer goes back, since one opened to append would ignore that."""

    def seekable(self) -> bool:
        return False

    def seek(self, *_: Any) -> int:
        raise io.UnsupportedOperation("seek")

    def tell(self) -> int:
        raise io.UnsupportedOperation("tell")


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".nbsmodels-{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as stream:
            with suppress(OSError):
                shutil.copymode(target, draft)
            yield stream
        # The caller may have closed the stream, so it is opened afresh to reach the disk.
        with open(draft, "ab") as stream:
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(frame: pd.DataFrame, path: FilePath, index: bool = True) -> None:
    """Write a frame as CSV, atomically and with every digit.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, in cells and labels
    alike. The file is UTF-8, with a byte-order mark for Excel unless it is plain ASCII.

    Parameters
    ----------
    frame : pandas.DataFrame
    path : path-like
        A name that promises another format, such as ``.xlsx``, gets CSV too, with a warning.
    index : bool
        Whether to write the row labels.
    """
    with atomic_write(path) as stream:
        stream.write(as_delimited(pd.DataFrame(frame), index))
    if (ending := NAMES_A_FORMAT.search(str(path))) and ending[0].lower() != ".csv":
        warn(
            f"'{path}' was written as plain CSV, though its name ends in {ending[0]}. End the name "
            "in .csv, or write that format with pandas."
        )


def write_table(frame: pd.DataFrame, path: FilePath, index: bool = False) -> None:
    """Write a frame in the format that its name ends with, and otherwise as CSV."""
    content = table_writer(path)(frame, index)
    with atomic_write(path) as stream:
        stream.write(content)


def table_writer(path: FilePath) -> Callable[[pd.DataFrame, bool], bytes]:
    """Return what makes the content of a file of this name from a frame and `index`."""
    name = str(path).lower()
    if name.endswith(".gz"):
        return lambda *table: gzip.compress(table_writer(name.removesuffix(".gz"))(*table), 6)
    if name.endswith(".xlsx"):
        require_library("xlsx", "openpyxl", "excel")
        return _as_workbook
    if name.endswith(".parquet"):
        require_library("parquet", "pyarrow", "parquet")
        return lambda frame, index: frame.apply(_of_one_type).to_parquet(index=index)
    return partial(as_delimited, delimiter="\t" if name.endswith(".tsv") else ",")


def _of_one_type(column: pd.Series) -> pd.Series:
    """Make text of all labels if some are, as parquet holds no 7 or tuple beside a name."""
    has_text = column.dtype == object and any(isinstance(cell, str) for cell in column)
    return column.map(str, na_action="ignore") if has_text else column


def _as_workbook(frame: pd.DataFrame, index: bool) -> bytes:
    frame = frame.reset_index(allow_duplicates=True) if index else frame
    if len(frame) >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise FileError(f"A table of shape {frame.shape} is too large for xlsx. Write it as CSV.")
    with pd.ExcelWriter(content := io.BytesIO(), "openpyxl") as book:
        frame.to_excel(book, index=False)
        # openpyxl takes text such as =A1 for a formula, and #N/A for an error.
        for cell in (c for row in book.book.active for c in row if c.data_type in "fe"):
            cell.data_type = "s"
    return content.getvalue()


def as_delimited(frame: pd.DataFrame, index: bool, delimiter: str = ",") -> bytes:
    """Return the content that `write_csv` describes."""
    # pandas cannot rename a level of tuples unless they become the text that it would write.
    safe = frame.rename(lambda label: str(label) if isinstance(label, tuple) else as_text(label))
    safe = safe.rename(columns=as_text).rename_axis(index=as_text, columns=as_text)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            cells = [as_text(cell) for cell in frame.iloc[:, position]]
            safe.isetitem(position, pd.array(cells, dtype=object))
    # With this line ending, a lone carriage return in a cell is quoted too.
    text = safe.to_csv(index=index, sep=delimiter, lineterminator="\r\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and (
        value.startswith(("\t", "\r")) or value.lstrip().startswith(_FORMULA_STARTS)
    ):
        return "'" + value
    return value
