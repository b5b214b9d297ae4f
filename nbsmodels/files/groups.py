"""Reading group definitions from a GMT file or a two-column table."""

import re

from nbsmodels.errors import FileError
from nbsmodels.files.cells import Row, quote
from nbsmodels.files.delimited import split_rows
from nbsmodels.files.source import FilePath, decode_lines, reading
from nbsmodels.files.workbook import is_workbook, read_sheet

_SUFFIX = r"s?[ _.]?(name|id|symbol|label)?s?"
_GROUP_HEADING = re.compile(
    rf"(group|pathway|(gene[ _.]?)?set|gs|term|block|module|category|sector){_SUFFIX}", re.I
)
_MEMBER_HEADING = re.compile(
    rf"(col(umn)?|member|variable|covariate|feature|gene|probe|symbol|ticker|name|id){_SUFFIX}",
    re.I,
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
    return {name: list(dict.fromkeys(members)) for name, members in groups.items()}


def _without_titles(rows: list[Row]) -> list[Row]:
    rows = [row for row in rows if not re.match(r"#+(\s|\0*$|[^\0]*\0*$)", row.packed)]
    start = next((i for i, row in enumerate(rows) if len(row.filled) > 1), len(rows))
    # A lone name that comes back as a group is a row that lost its member, and no title.
    names = {row.filled[0] for row in rows[start:]}
    return [row for row in rows[:start] if row.filled[0] in names] + rows[start:]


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
    has_row_names = len(first.filled) == 2 and _are_numbered(rows[1:])
    pairs = []
    for row in rows:
        cells = row.filled[1:] if has_row_names and row is not first else row.filled
        if len(cells) != 2:
            raise FileError(
                f"line {row.line} has {len(cells)} filled cell{'s' * (len(cells) != 1)}, not a "
                "group and a column. Mend the line or pass delimiter=; a GMT file's name must "
                "end in .gmt."
            )
        pairs.append(cells)

    left, right = pairs[0]
    is_reversed = header is not False and _are_headings(right, left)
    if header is None:
        header = has_row_names or is_reversed or _are_headings(left, right)
    groups: dict[str, list[str]] = {}
    for pair in pairs[1:] if header else pairs:
        group, member = reversed(pair) if is_reversed else pair
        groups.setdefault(group, []).append(member)
    return groups


def _are_numbered(rows: list[Row]) -> bool:
    """Recognise the row numbers that R and pandas write before each pair."""
    return bool(rows) and all(len(row.filled) == 3 and row.filled[0].isdecimal() for row in rows)


def _are_headings(group: str, member: str) -> bool:
    return bool(_GROUP_HEADING.fullmatch(group.lstrip("#")) and _MEMBER_HEADING.fullmatch(member))
