"""From a path to bytes, unpacked within the memory, and from bytes to UTF-8 text."""

import bz2
import codecs
import gzip
import importlib
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from nbsmodels.errors import FileError, OptionError, TooLargeError, name_some
from nbsmodels.runtime.memory import require_memory

FilePath = str | os.PathLike[str]

SMALLER = "Take fewer rows or columns, or use a larger machine."
_CODECS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_NOT_DATA = re.compile(r"/$|(^|/)(__MACOSX/|\.[^/]*$|(readme|licen[sc]e)[^/]*$)", re.IGNORECASE)
# The content, the numbers in it and the frame made of them are held at once.
_COPIES = 3
_CHUNK_BYTES, _MOST_LAYERS = 1 << 25, 3
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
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
        remedy = f"pip install 'nbsmodels[{extra}]'"
        raise FileError(f"{file_format} files need {library}: {remedy}.") from None


@contextmanager
def reading(path: FilePath, member: str | None = None) -> Iterator[bytes]:
    """Yield a file's content, decompressed, and name the file in each error from the block."""
    try:
        content = _unpack(_read_bytes(as_path(path)), member)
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
            return _read_within_memory(stream, os.fstat(stream.fileno()).st_size)
    except OSError as error:
        raise FileError(f"{str(error.strerror).lower()}. Check the path.") from None


def _read_within_memory(stream: IO[bytes], size: int = 0) -> bytes:
    """Read all of a stream, whose `size` may be unknown, but stop once it is too much."""
    require_memory(_COPIES * size, "its content", SMALLER)
    chunks, total = [], 0
    while chunk := stream.read(max(size - total, _CHUNK_BYTES)):
        chunks.append(chunk)
        total += len(chunk)
        require_memory(_COPIES * total, f"the first {total / 1e9:,.1f} GB of its content", SMALLER)
    return b"".join(chunks)


def _unpack(content: bytes, member: str | None) -> bytes:
    """Return what a compressed file or a zip archive holds; other content comes back as it is."""
    for _ in range(_MOST_LAYERS):
        name = next((n for n, (magic, _) in _CODECS.items() if re.match(magic, content)), "zip")
        try:
            if name in _CODECS:
                with _CODECS[name][1](io.BytesIO(content)) as stream:
                    content = _read_within_memory(stream)
            elif is_zip(content) and (inner := _unzip(content, member)) is not None:
                content = inner
            else:
                break
        except (FileError, MemoryError):
            raise
        except _DAMAGE as error:
            problem = f"the {name} data is damaged or cut short"
            raise FileError(f"{problem}. Copy the file again.") from error
    return content


def is_zip(content: bytes) -> bool:
    """Tell whether `content` is a zip archive. Once it is unpacked, only a workbook is."""
    return content.startswith(b"PK\x03\x04")


def _unzip(content: bytes, member: str | None) -> bytes | None:
    """Return the archive's one file, or None if the archive is a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            require_memory(sum(i.file_size for i in archive.infolist()), "its content", SMALLER)
            return None
        names = [name for name in archive.namelist() if not _NOT_DATA.search(name)]
        chosen = [name for name in names if member in (name, name.rpartition("/")[2])] or names
        if len(chosen) != 1:
            raise FileError(f"it holds {name_some(names) or 'no table'}. Choose one with sheet=.")
        try:
            with archive.open(chosen[0]) as stream:
                return _read_within_memory(stream, archive.getinfo(chosen[0]).file_size)
        except RuntimeError:
            raise FileError("it has a password or a rare compression. Unzip it first.") from None


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """Return a text file's content in UTF-8. A byte-order mark outranks `encoding`."""
    marked = next((n for n, mark in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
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
