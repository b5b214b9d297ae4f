"""Refusing, before the work, a file that cannot be written as it is named."""

import os
from pathlib import Path

from nbsmodels.cli.flags import OUTPUTS, Arguments, flag_of
from nbsmodels.errors import FileError, warn
from nbsmodels.files import writing
from nbsmodels.files.source import as_path
from nbsmodels.results.plots.canvas import require_matplotlib


def check_outputs(arguments: Arguments) -> None:
    """Raise unless each output has a name of its own, which suits its format and can be written."""
    taken = [(_resolved(name), "an input") for name in _inputs(arguments)]
    for keyword in filter(OUTPUTS.__contains__, arguments):
        flag, name, endings = flag_of(keyword), arguments[keyword], OUTPUTS[keyword]
        path, is_stream = _resolved(name), writing.open_descriptor(as_path(name)) is not None
        problem = None if is_stream else writing.why_unwritable(name)
        needs_ending = keyword == "plot" or writing.NAMES_A_FORMAT.search(name)
        is_misnamed = needs_ending and not name.lower().endswith(endings)
        # What we read back opens under any name, and programs rely on that.
        if is_misnamed and keyword not in ("save", "checkpoint"):
            problem = problem or f"it is written only as {', '.join(endings)}"
        for other, role in taken:
            if path == other or (path.is_file() and other.is_file() and path.samefile(other)):
                problem = f"it is also {role}"
        if problem:
            raise FileError(f"Cannot write {flag} '{name}': {problem}. Name another file.")
        if is_misnamed:
            warn(f"{flag} writes {endings[0]}, whatever the ending of '{name}'. Rename the file.")
        if not is_stream:
            taken.append((path, flag))
        if endings is writing.TABLE_ENDINGS:
            writing.table_writer(name)  # Its library may be missing.
        elif keyword in ("report", "plot"):
            require_matplotlib()


def _inputs(arguments: Arguments) -> list[str]:
    names = [arguments[key] for key in ("data", "groups", "fit", "relatedness") if key in arguments]
    folder = arguments.get("data_path") or os.environ.get("NBSMODELS_DATA")
    if folder and "study" in arguments:
        names += _resolved(folder).glob("file?used.csv")
    return names + [options["path"] for options in arguments.get("join", ())]


def _resolved(name: str) -> Path:
    return Path(os.path.realpath(as_path(name)))
