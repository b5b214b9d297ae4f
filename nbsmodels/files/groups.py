"""Reading group definitions from a GMT file or a two-column table."""

import re
import unicodedata

from nbsmodels.errors import FileError, warn
from nbsmodels.files.delimited import split_rows
from nbsmodels.files.source import FilePath, decode_lines, reading
from nbsmodels.files.text_rows import Row, quote
from nbsmodels.files.workbook import is_workbook, read_sheet

_SUFFIX = r"s?[ _.]?(name|id|symbol|label)?s?"
_GROUP_HEADING = re.compile(
    rf"(group|pathway|(gene[ _.]?)?set|gs|term|block|module|category|sector){_SUFFIX}"
)
_MEMBER_HEADING = re.compile(
    rf"(col(umn)?|member|variable|covariate|feature|gene|probe|symbol|ticker|name|id){_SUFFIX}",
)


def read_groups(
    path: FilePath,
    *,
    header: bool | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
) -> dict[str, list[str]]:
    """Read named groups of columns.

    Parameters
    ----------
    path : path-like
        A GMT file (``.gmt``: name, description and members on each line, separated by tabs), or
        a CSV, TSV or xlsx table with one row for each group and column. It may be gzipped.
    header : bool, optional
        Whether the table's first row is headings. By default it is if it reads like
        ``group,column`` or ``pathway,gene``; such headings may also come in the other order.
    encoding, delimiter, sheet : str, optional
        As in `read_table`.

    Returns
    -------
    dict of str to list of str
        Groups and members in the file's order. Groups may overlap; a member counts once a group.

    Raises
    ------
    FileError
        If the file is missing, damaged or ambiguous.
    """
    is_gmt = str(path).lower().removesuffix(".gz").removesuffix(".txt").endswith(".gmt")
    with reading(path) as content:
        if is_workbook(content):
            rows = read_sheet(content, sheet)
        else:
            lines = decode_lines(content, encoding)
            rows, _ = split_rows(lines, delimiter or ("\t" if is_gmt else None))
        rows = _without_titles(rows)
        groups = _from_gmt(rows) if is_gmt else _from_pairs(rows, header)
        if not groups:
            layout = "a name, a description and members" if is_gmt else "a group and a column"
            raise FileError(f"it defines no groups. Each line needs {layout}; check delimiter=.")
    _warn_of_lookalikes(groups)
    return {name: list(dict.fromkeys(members)) for name, members in groups.items()}


def _without_titles(rows: list[Row]) -> list[Row]:
    rows = [row for row in rows if not _is_comment(row)]
    start = next((i for i, row in enumerate(rows) if len(row.filled) > 1), len(rows))
    # A lone name that comes back as a group is a row that lost its member, and no title.
    names = {row.filled[0] for row in rows[start:]}
    return [row for row in rows[:start] if row.filled[0] in names] + rows[start:]


def _is_comment(row: Row) -> bool:
    """Tell a comment from a heading or a group whose name begins with #, such as #1."""
    is_remark = row.packed.startswith(("# ", "##")) or len(row.filled) == 1
    return row.packed.startswith("#") and is_remark and not _find_headings(row)


def _from_gmt(rows: list[Row]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for row in rows:
        name, *rest = row.cells
        members = [member for member in rest[1:] if member]
        if not (name and members):
            raise FileError(
                f"line {row.line} needs a name, a description and at least one member, "
                "separated by tabs."
            )
        if name in groups:
            raise FileError(
                f"line {row.line} defines {quote(name)} again. Rename or merge the two."
            )
        groups[name] = members
    return groups


def _from_pairs(rows: list[Row], header: bool | None) -> dict[str, list[str]]:
    if not rows:
        return {}
    first = rows[0]
    positions = None if header is False else _find_headings(first)
    is_numbered = len(first.filled) == 2 and _are_numbered(rows[1:])
    groups: dict[str, list[str]] = {}
    for row in rows[1:] if header or positions or is_numbered else rows:
        cells = row.cells
        # R's write.table gives the row numbers no header cell.
        shift = is_numbered and row.width > first.width
        if positions and row.reach <= first.width + shift:
            pair = [cells[at + shift] for at in positions if at + shift < len(cells)]
        else:
            pair = row.filled[1:] if is_numbered else row.filled
        if len(pair) != 2 or not all(pair):
            raise FileError(
                f"line {row.line} is not one group and one column. Mend it, pass delimiter=, or "
                "head two columns 'group' and 'column'. A GMT file's name must end in .gmt."
            )
        groups.setdefault(pair[0], []).append(pair[1])
    return groups


def _are_numbered(rows: list[Row]) -> bool:
    """Recognise the row numbers that R and pandas write before each pair."""
    return bool(rows) and all(len(row.filled) == 3 and row.filled[0].isdecimal() for row in rows)


def _find_headings(row: Row) -> list[int] | None:
    """Return the positions of the group's and the member's heading, if there is one of each."""
    cells = [cell.lstrip("# ").casefold() for cell in row.cells]
    positions = []
    for word, pattern in (("group", _GROUP_HEADING), ("column", _MEMBER_HEADING)):
        found = [at for at, cell in enumerate(cells) if pattern.fullmatch(cell)]
        if word not in cells and len(found) != 1:
            return None
        positions.append(cells.index(word) if word in cells else found[0])
    return positions


def _warn_of_lookalikes(groups: dict[str, list[str]]) -> None:
    seen: dict[str, str] = {}
    for name in groups:
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        if (other := seen.setdefault(key, name)) != name:
            warn(f"{quote(other)} and {quote(name)} are two groups. Respell one if they are one.")
