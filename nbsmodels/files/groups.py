"""Reading group definitions from a GMT file or a two-column table."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

from nbsmodels.errors import FileError, suggest, warn
from nbsmodels.files.cautions import warn_of_gene_dates
from nbsmodels.files.delimited import DelimitedText
from nbsmodels.files.source import SMALLER, FilePath, as_utf8, is_zip, reading
from nbsmodels.files.text_rows import Row, as_rows, quote
from nbsmodels.files.typed import File, read_typed
from nbsmodels.files.workbook import read_sheet
from nbsmodels.runtime.memory import require_memory

Members = dict[str, list[str]]  # of each group
Headings = tuple[str | None, str | None]  # group_col= and member_col=

_SUFFIX = r"s?[ _.]?(name|id|symbol|label)?s?"
_GROUP_HEADING = re.compile(
    r"(group|pathway|(gene[ _.]?)?set|gs|term|block|module|category|cluster|class|family"
    rf"|(gics[ _.]?)?(sub[ _.-]?)?(sector|industry)){_SUFFIX}"
)
_MEMBER_HEADING = re.compile(
    rf"(col(umn)?|member|variable|covariate|feature|gene|probe|symbol|ticker|name|id){_SUFFIX}"
)
_ROW_BYTES = 400
_GMT_NAME = re.compile(r"\.gmt(\.txt)?(\.(gz|bz2|xz|zip))?$", re.IGNORECASE)


def read_groups(
    path: FilePath,
    *,
    header: bool | None = None,
    group_col: str | None = None,
    member_col: str | None = None,
    columns: Iterable[Hashable] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
) -> dict[str, list[str]]:
    """Read named groups of columns.

    Parameters
    ----------
    path : path-like
        A GMT file (``.gmt``: name, description and members on each line, separated by tabs), or
        a table, in any format of `read_table`, with one row for each group and column.
    header : bool, optional
        Whether the table's first row is headings. By default it is if it reads like
        ``group,column`` or ``pathway,gene``; such headings may also come in the other order.
    group_col, member_col : str, optional
        The headings of the two columns to use, in a table that has more.
    columns : list, optional
        The data's column names. The table's column that matches them holds the members.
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
    is_gmt = bool(_GMT_NAME.search(str(path)))
    labels = () if columns is None else columns
    known = {str(label[-1] if isinstance(label, tuple) else label) for label in labels}
    with reading(path, sheet) as content:
        if (frame := read_typed(File(content, sheet, encoding))) is not None:
            frame = frame.reset_index() if frame.index.name and frame.shape[1] == 1 else frame
            # R and SPSS store the gene 7157 as 7157.0.
            cells = [frame.columns, *frame.convert_dtypes().to_numpy(object, na_value="")]
            rows, header = list(as_rows(enumerate((map(str, row) for row in cells), 1))), True
        elif is_zip(content):
            rows = read_sheet(content, sheet)
        else:
            delimiter = delimiter or ("\t" if is_gmt else None)
            text = DelimitedText(as_utf8(content, encoding), delimiter)
            require_memory(_ROW_BYTES * text.content.count(b"\n"), "its rows", SMALLER)
            rows = list(text.rows())
        rows = _without_titles(rows)
        chosen = (group_col, member_col)
        groups = _from_gmt(rows) if is_gmt else _from_pairs(rows, header, chosen, known)
        if not groups:
            layout = "a name, a description and members" if is_gmt else "a group and a column"
            raise FileError(f"it defines no groups. Each line needs {layout}; check delimiter=.")
    _warn_of_lookalikes(groups)
    warn_of_gene_dates(dict.fromkeys(m for members in groups.values() for m in members), path)
    return {name: list(dict.fromkeys(members)) for name, members in groups.items()}


def _without_titles(rows: list[Row]) -> list[Row]:
    rows = [row for row in rows if not _is_comment(row)]
    start = next((i for i, row in enumerate(rows) if len(row.filled) > 1), len(rows))
    # A lone name that comes back as a group is a row that lost its member, and no title.
    names = {row.filled[0] for row in rows[start:]}
    return [row for row in rows[:start] if row.filled[0] in names] + rows[start:]


def _is_comment(row: Row) -> bool:
    """Tell a comment from a heading or a group whose name begins with #, such as #1."""
    is_remark = row.cells[0].startswith(("# ", "##")) or len(row.filled) == 1
    return row.is_marked and is_remark and None in _find_headings(row)


def _from_gmt(rows: list[Row]) -> Members:
    groups: Members = {}
    for line, (name, *rest) in rows:
        members = [member for member in rest[1:] if member]
        if not (name and members):
            raise FileError(
                f"line {line} needs a name, a description and at least one member, "
                "separated by tabs."
            )
        if name in groups:
            raise FileError(f"line {line} defines {quote(name)} again. Rename or merge the two.")
        groups[name] = members
    return groups


def _from_pairs(rows: list[Row], header: bool | None, chosen: Headings, known: set[str]) -> Members:
    if not rows:
        return {}
    first, *rest = rows
    # R and pandas write row numbers before each pair, and write.table gives them no header cell.
    are_numbered = (len(row.filled) == 3 and row.filled[0].isdecimal() for row in rest)
    is_numbered = len(first.filled) == 2 and bool(rest) and all(are_numbered)
    if rest and all(row.width == first.width + 1 and row.cells[0].isdecimal() for row in rest):
        first = Row(first.line, ["", *first.cells])
    positions = None if header is False else _choose(first, rest, chosen, known)
    pairs = []
    for row in rest if header or positions or is_numbered else rows:
        if positions and row.reach <= first.width:
            pair = [row.cells[at] for at in positions if at < row.width]
        else:
            pair = row.filled[1:] if is_numbered else row.filled
        if len(pair) != 2 or not all(pair):
            raise FileError(
                f"line {row.line} is not one group and one column. Mend it, pass delimiter=, or "
                "name two columns with group_col= and member_col=. A GMT file's name must end in "
                ".gmt."
            )
        pairs.append(pair)
    if pairs and not any(chosen) and _is_member_first(pairs, known, bool(positions)):
        pairs = [pair[::-1] for pair in pairs]
    groups: Members = {}
    for name, member in pairs:
        groups.setdefault(name, []).append(member)
    return groups


def _is_member_first(pairs: list[list[str]], known: set[str], is_headed: bool) -> bool:
    left, right = (set(side) for side in zip(*pairs, strict=True))
    if (left | right) & known:
        return len(left & known) > len(right & known)
    # Read as it stands, every group would have one member, which most would share.
    if is_headed or len(left) < len(pairs) or 3 * len(right) > 2 * len(left) or len(left) < 4:
        return False
    warn(
        "The second column was taken for the groups, because only its names repeat. To choose, "
        "head the columns 'group' and 'column'."
    )
    return True


def _choose(first: Row, rows: list[Row], chosen: Headings, known: set[str]) -> list[int] | None:
    """Return the positions of the groups and the members, if `first` is a row of headings."""
    group_col, member_col = chosen
    for name in filter(None, chosen):
        if name not in first.cells:
            raise FileError(f"it has no column {name!r}.{suggest(name, first.cells)}")
    group, member = _find_headings(first)
    group = first.cells.index(group_col) if group_col else group
    if member_col:
        member = first.cells.index(member_col)
    elif known and group is not None and len(first.filled) > 2:
        found = {at: {row.cells[at] for row in rows if at < row.width} for at in range(first.width)}
        matches = {at: len(known & cells) for at, cells in found.items() if at != group}
        best = max(matches, key=lambda at: (matches[at], at == member))
        member = best if matches[best] else member
    if any(chosen) and len(first.filled) == 2:
        named = member if member_col else group
        other = next(at for at, cell in enumerate(first.cells) if cell and at != named)
        group, member = (other, member) if member_col else (group, other)
    return None if group is None or member is None or group == member else [group, member]


def _find_headings(row: Row) -> list[int | None]:
    """Return the positions of the group's and of the member's heading, where one stands out."""
    cells = [cell.lstrip("# ").casefold() for cell in row.cells]
    positions = []
    for word, pattern in (("group", _GROUP_HEADING), ("column", _MEMBER_HEADING)):
        found = [at for at, cell in enumerate(cells) if pattern.fullmatch(cell)]
        if len(found) > 1:
            # Of gs_name and gs_id, or gene_symbol and gene_id, people use the first.
            found = [at for at in found if not cells[at].endswith("id")]
        found = [cells.index(word)] if word in cells else found
        positions.append(found[0] if len(found) == 1 else None)
    return positions


def _warn_of_lookalikes(groups: Members) -> None:
    seen: dict[str, str] = {}
    for name in groups:
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        if (other := seen.setdefault(key, name)) != name:
            warn(f"{quote(other)} and {quote(name)} are two groups. Respell one if they are one.")
