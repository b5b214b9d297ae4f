"""From a path to bytes, and from bytes to UTF-8 text."""

import codecs
import importlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nbsmodels.errors import FileError, OptionError, TooLargeError
from nbsmodels.files.compression import SMALLER, read_within_memory, unpack

FilePath = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BIOM = (
    "a BIOM table. Convert it with: biom convert --to-tsv -i table.biom -o table.tsv. Then read "
    "that with transpose=True"
)
# Formats that are not read: how they begin, what they hold further on, and what to say.
_FOREIGN = (
    (rb"\xd0\xcf\x11\xe0", b"", "an old or password-protected Excel file. Save it as plain xlsx"),
    (rb"\x89HDF", b"format-url", _BIOM),
    (rb'\{\s*"', b'"matrix_type"', _BIOM),
    (rb'(\[\s*)?\{\s*"[^"]*"\s*:', b"", "JSON. Read it with pandas.read_json, or save it as CSV"),
    (rb"(?i)<(\?xml|!doctype|html|table)\b", b"", "a web page or XML. Save its table as CSV"),
    (rb"%PDF-|\{\\rtf", b"", "a PDF or RTF document. Copy its table to a CSV or xlsx file"),
    (rb"%%MatrixMarket", b"", "a Matrix Market file, which has no names. Save it as h5ad or CSV"),
)
_NOT_TEXT = (
    "it holds NUL bytes, so it is damaged, or in a binary format that is not read. "
    "Save it as CSV, xlsx or parquet."
)


def as_path(path: FilePath) -> Path:
    """Return `path` with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise OptionError(f"path must be the name of a file, not this {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def require_library(file_format: str, library: str, extra: str) -> None:
    """Raise unless the optional library of a format is installed."""
    try:
        importlib.import_module(library)
    except ImportError:
        raise FileError(
            f"{file_format} files need {library}: pip install 'nbsmodels[{extra}]'."
        ) from None


@contextmanager
def reading(path: FilePath, member: str | None = None) -> Iterator[bytes]:
    """Yield a file's content, decompressed, and name the file in each error from the block."""
    try:
        content = unpack(_read_bytes(as_path(path)), member)
        head = content[:4096].removeprefix(codecs.BOM_UTF8).lstrip()
        for start, mark, what in _FOREIGN:
            if re.match(start, head) and mark in content:
                raise FileError(f"it is {what}.")
        yield content
    except (FileError, TooLargeError) as error:
        raise type(error)(f"Cannot read '{path}': {error}") from error.__cause__
    except MemoryError:
        raise TooLargeError(f"Cannot read '{path}': it does not fit in memory. {SMALLER}") from None


def _read_bytes(path: Path) -> bytes:
    try:
        with open(path, "rb") as stream:
            return read_within_memory(stream, os.fstat(stream.fileno()).st_size)
    except OSError as error:
        raise FileError(f"{str(error.strerror).lower()}. Check the path.") from None


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """Return a text file's content in UTF-8. A byte-order mark outranks `encoding`."""
    marked = next((n for mark, n in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_encoding(content[:4096])
    try:
        if not (chosen == "utf-8" and content.isascii()):
            # Joined files carry marks in mid-text.
            text = content.removeprefix(codecs.BOM_UTF8).decode(chosen)
            content = text.replace("\ufeff", "").encode(errors="replace")
    except (LookupError, TypeError):
        raise OptionError(f"encoding={encoding!r} is not known; try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        raise FileError(_explain_undecodable(error, chosen, marked is not None)) from None
    if b"\0" in content:
        raise FileError(_NOT_TEXT)
    # DOS programs end a file with Ctrl-Z.
    content = content.rstrip(b"\x1a")
    # Stripping copies the content, which pays only where blank lines are many.
    return content.rstrip(b"\r\n") if content[-100:].isspace() else content


def _unmarked_encoding(head: bytes) -> str:
    """Recognise UTF-16 by the zero byte in each ASCII character."""
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 4:
            return encoding
    return "utf-8"


def _explain_undecodable(error: UnicodeDecodeError, encoding: str, is_marked: bool) -> str:
    content, position = error.object, error.start
    if is_marked:
        return f"it is marked as {encoding}, but is damaged at byte {position}. Save it again."
    if b"\0" in content:
        return _NOT_TEXT
    line = len(content[: position + 1].splitlines())
    lenient = content.decode("utf-8", "replace")
    bad_bytes = lenient.count("\ufffd")
    if len(content) - len(lenient) > bad_bytes and bad_bytes < 3:
        return f"it is UTF-8, but line {line} has a byte in another encoding. Retype that line."
    before = content[max(position - 12, 0) : position + 1].splitlines()[-1]
    after = content[position : position + 12].splitlines()[0][1:]
    return (
        f"line {line} is not {encoding} text. If it reads "
        f"{(before + after).decode('cp1252', 'replace')!r}, pass encoding='cp1252' (Western "
        "Windows); otherwise pass the file's own encoding, or save it as UTF-8."
    )
