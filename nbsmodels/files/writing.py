"""Writing files whole or not at all, and CSV that spreadsheets do not run."""

import io
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from nbsmodels.errors import FileError
from nbsmodels.files.source import FilePath, as_path

_MOST_LINKS = 40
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
        elif target.exists() and not target.is_file():
            with open(target, "wb") as stream:
                yield stream
        else:
            with _replacing(Path(os.path.realpath(target))) as stream:
                yield stream
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise FileError(f"Cannot write '{path}': {cause}. Choose another path.") from error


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
    if not target.parent.is_dir():
        raise FileError(f"Cannot write '{target}': its folder does not exist. Create it first.")
    # Renaming would succeed over a write-protected file.
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError("it is read-only")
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
    index : bool
        Whether to write the row labels.
    """
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            cells = [as_text(cell) for cell in frame.iloc[:, position]]
            safe.isetitem(position, pd.array(cells, dtype=object))
    safe.index, safe.columns = _labels_as_text(frame.index), _labels_as_text(frame.columns)
    # With this line ending, a lone carriage return in a cell is quoted too.
    text = safe.to_csv(index=index, lineterminator="\r\n")
    with atomic_write(path) as stream:
        stream.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and (
        value.startswith(("\t", "\r")) or value.lstrip().startswith(_FORMULA_STARTS)
    ):
        return "'" + value
    return value


def _labels_as_text(labels: pd.Index) -> pd.Index:
    names = [as_text(name) for name in labels.names]
    if isinstance(labels, pd.MultiIndex):
        levels = [labels.get_level_values(level).map(as_text) for level in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays(levels, names=names)
    return labels.map(as_text).rename(names[0])
