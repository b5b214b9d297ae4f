"""The file that lets a study resume: a JSON header line, then one JSON line for each fit.

Lines are only ever appended, so a kill can damage no more than the last, which is then redone.
"""

import json
import os
from pathlib import Path
from typing import Any

from nbsmodels.errors import FileError

Row = dict[str, Any]

_FORMAT = "nbsmodels study checkpoint"
_FORMAT_VERSION = 1


def open_checkpoint(path: Path, conditions: dict[str, Any], columns: list[str]) -> list[Row]:
    """Return the rows saved in `path`, and leave it ready for `append_rows`.

    `conditions` is all that the numbers depend on; a file made under others is left untouched.
    """
    header = {"format": _FORMAT, "format_version": _FORMAT_VERSION, **conditions}
    try:
        content = path.read_bytes() if path.exists() else b""
        if _encode([header]).startswith(content):  # new, or killed before its first row
            path.write_bytes(_encode([header]))
            return []
        *lines, torn = content.split(b"\n")
        _check_header(path, _decode(lines[0]) if lines else {}, header)
        rows = [_decode(line) for line in lines[1:]]
        for number, row in enumerate(rows, 2):
            if row.keys() != set(columns):
                raise FileError(
                    f"Line {number} of the checkpoint '{path}' is damaged. "
                    "Delete that line, and its fit is done again."
                )
        os.truncate(path, len(content) - len(torn))
    except OSError as error:
        raise _unusable(path, error) from error
    return rows


def append_rows(path: Path, rows: list[Row]) -> None:
    """Add finished fits to the checkpoint, and see them onto the disk."""
    try:
        with path.open("ab") as file:
            file.write(_encode(rows))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise _unusable(path, error) from error


def _check_header(path: Path, found: Row, expected: Row) -> None:
    if found.get("format") != _FORMAT:
        raise FileError(f"'{path}' is not a study checkpoint. Name a new file.")
    for name, value in expected.items():
        if found.get(name) != value:
            raise FileError(
                f"The checkpoint '{path}' was made with {name}={found.get(name)!r}, and this run "
                f"has {name}={value!r}. Name a new file, or delete this one to start again."
            )


def _encode(rows: list[Row]) -> bytes:
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


def _decode(line: bytes) -> Row:
    try:
        value = json.loads(line)
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


def _unusable(path: Path, error: OSError) -> FileError:
    return FileError(
        f"The checkpoint '{path}' cannot be used ({error.strerror}). "
        "Name a file in a folder that exists and can be written."
    )
