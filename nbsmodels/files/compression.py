"""Opening compressed files, and refusing those that outgrow the memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from nbsmodels.errors import FileError, name_some
from nbsmodels.runtime.memory import require_memory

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


def read_within_memory(stream: IO[bytes], size: int = 0) -> bytes:
    """Read all of a stream, whose `size` may be unknown, but stop once it is too much."""
    require_memory(_COPIES * size, "its content", SMALLER)
    chunks, total = [], 0
    while chunk := stream.read(max(size - total, _CHUNK_BYTES)):
        chunks.append(chunk)
        total += len(chunk)
        require_memory(_COPIES * total, f"the first {total / 1e9:,.1f} GB of its content", SMALLER)
    return b"".join(chunks)


def unpack(content: bytes, member: str | None) -> bytes:
    """Return what a compressed file or a zip archive holds; other content comes back as it is."""
    for _ in range(_MOST_LAYERS):
        name = next((n for n, (magic, _) in _CODECS.items() if re.match(magic, content)), "zip")
        try:
            if name in _CODECS:
                with _CODECS[name][1](io.BytesIO(content)) as stream:
                    content = read_within_memory(stream)
            elif content.startswith(b"PK\x03\x04") and (inner := _unzip(content, member)):
                content = inner[0]
            else:
                break
        except (FileError, MemoryError):
            raise
        except _DAMAGE as error:
            raise FileError(
                f"the {name} data is damaged or cut short. Copy the file again."
            ) from error
    return content


def _unzip(content: bytes, member: str | None) -> list[bytes]:
    """Return the archive's one file, or nothing if the archive is a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            require_memory(sum(i.file_size for i in archive.infolist()), "its content", SMALLER)
            return []
        names = [name for name in archive.namelist() if not _NOT_DATA.search(name)]
        chosen = [name for name in names if member in (name, name.rpartition("/")[2])] or names
        if len(chosen) != 1:
            raise FileError(f"it holds {name_some(names) or 'no table'}. Choose one with sheet=.")
        try:
            with archive.open(chosen[0]) as stream:
                return [read_within_memory(stream, archive.getinfo(chosen[0]).file_size)]
        except RuntimeError:
            raise FileError("it has a password or a rare compression. Unzip it first.") from None
