"""Turning columns of text, or of labelled codes, into numbers, booleans and labels."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain, filterfalse, islice
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.errors import FileError, name_some, warn
from nbsmodels.files.identifiers import names_one_id
from nbsmodels.files.text_rows import JOINT, TELLING_COLUMNS, as_option, quote

# A name, its cells, and their numbers under each decimal mark with which all can be read.
_Column = tuple[Hashable, list[str], dict[str, Any]]


def _in_any_case(spellings: str) -> set[str]:
    cases = (str, str.lower, str.upper, str.title)
    return {case(word) for word in spellings.split() for case in cases}


_MISSING_ANYWHERE = {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"}
# In a column of labels these may well be labels.
_MISSING_AMONG_NUMBERS = _MISSING_ANYWHERE | _in_any_case(
    r"NA N/A n.a. NaN null none missing . .. - -- – — ? \N "
    "#NA #NV #DIV/0! #VALUE! #NUM! #REF! #NAME? #NULL!"
)
_BEYOND_DETECTION = re.compile(
    r"[<>≤≥].*|n[./]? ?[dq]\.?|b\.?d\.?l\.?|blo?[dq]|not detected|undetermined", re.IGNORECASE
)
_NUMBER_LIKE = re.compile(
    r"[-+−($€£¥]{0,3} ?(?:\d{1,3}(?:[.,'’\s]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d+)?"
    r"(?:[eE][-+]?\d+)?\s?[-%)$€£¥]?"
)
_BOOLEANS = dict.fromkeys(_in_any_case("true"), True) | dict.fromkeys(_in_any_case("false"), False)

_SPACERS = " '’"
_ASCII_SIGNS = str.maketrans("−－．，", "--.,")
_ACCOUNTING_NEGATIVE = re.compile(r"(?<![^\0])(?:\(([\d.,' ]+)\)|([\d.,' ]+)-)(?![^\0])")
_OTHER_MARK = {".": ",", ",": "."}
_THOUSANDS = {
    mark: re.compile(
        rf"(?<![^\0])[-+]?[1-9]\d{{0,2}}([{other}{_SPACERS}])\d{{3}}(?:\1\d{{3}})*(?![^\0{mark}])"
    )
    for mark, other in _OTHER_MARK.items()
}
_NOT_INTEGER = re.compile(r"[^-+\d\0]")
# Leading zeros, or more digits than an int64 holds, mark a code and not a quantity.
_CODE = re.compile(r"\0(?:0\d|\d{19})")
_NUMBER_OR_CODE = re.compile(r"\d+([.,eE]\d+)?")
_TOO_LONG_FOR_FLOATS = re.compile(r"\d{16}")
_LABEL = re.compile(r"(?!inf|nan)[a-z]", re.IGNORECASE)
_FIRST_LOOK, _SPREAD_SAMPLE = 4, 2000
_PLAIN = {
    mark: re.compile(rf"(?:[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d+)?\0)*+", re.ASCII)
    for mark in _OTHER_MARK
}


def looks_numeric(cell: str) -> bool:
    """Tell whether a person would take a cell for a number, in any convention."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def mostly_numeric(cells: Iterable[str]) -> bool:
    """Tell whether there are cells, and at least half of them look like numbers."""
    verdicts = [looks_numeric(cell) for cell in cells]
    return 2 * sum(verdicts) >= len(verdicts) > 0


def is_missing(cell: str) -> bool:
    """Tell whether a cell is one of the usual spellings of a missing number."""
    return cell in _MISSING_AMONG_NUMBERS


def is_word(cell: str) -> bool:
    """Tell whether a cell could be a name, and does not stand for a number as NA and <LOD do."""
    return not (is_missing(cell) or _BEYOND_DETECTION.fullmatch(cell))


def text_columns(frame: pd.DataFrame) -> list[int]:
    """Return the positions of the columns of text or categories."""
    return [i for i, dtype in enumerate(frame.dtypes) if dtype.kind == "O"]


def as_categories(name: Hashable, values: Any, labels: Mapping[Any, str]) -> Any:
    """Return categories if each value has a label of its own, as in SPSS; else the values."""
    present = pd.Series(values).dropna().unique()
    # A measurement may have labels for a few special values.
    if not all(value in labels for value in present):
        return values
    if len({labels[value] for value in present}) < len(present):
        warn_of_shared_label(name)
        return values
    return pd.Categorical(pd.Series(values).map(labels), list(dict.fromkeys(labels.values())))


def warn_of_shared_label(name: Hashable) -> None:
    """Say why a labelled variable is not categorical."""
    warn(
        f"Column '{name}' keeps its numbers, because two of them share a label. To use it as "
        f"categories, write C({name}) in the formula."
    )


class ColumnParser:
    """Types the columns of one file, which share a decimal mark and spellings of "missing".

    Without `decimal`, the mark is taken from the numbers that can be read in one way only. If none
    can, `point_is_usual` lets 1.234 have a decimal point. The other options are `read_table`'s.
    """

    def __init__(
        self, decimal: str | None, point_is_usual: bool, na_values: list[Any], keep_default_na: bool
    ) -> None:
        self._marks = [decimal] if decimal else list(_OTHER_MARK)
        self.point_is_usual = point_is_usual
        self.na_values = na_values
        extra = {"", *map(str, na_values)}
        self.no_label = extra | _MISSING_ANYWHERE if keep_default_na else extra
        self.no_number = extra | _MISSING_AMONG_NUMBERS if keep_default_na else extra
        self.mark = self._marks[0]
        # For a mark that numbers have been read with, the name of their column.
        self.witnesses: dict[str, Hashable] = {}

    def find_plain(self, names: Sequence[Hashable], sample: list[list[str]]) -> list[bool]:
        """Take the mark from a sample of each column, and flag those of ordinary numbers."""
        first = zip(names, sample[:TELLING_COLUMNS], strict=False)
        try:
            self.witnesses = self._settle_mark([(n, c, self._read_numbers(c)) for n, c in first])
        except FileError:
            return [False] * len(sample)  # The whole columns may decide.
        is_plain, is_sure = _PLAIN[self.mark].fullmatch, self.is_sure
        texts = (JOINT.join([*self._present(c), ""]) for c in sample)
        return [
            bool(is_plain(text)) and (is_sure if self.mark in text else not _is_code(text))
            for text in texts
        ]

    @property
    def is_sure(self) -> bool:
        """Whether a number with `mark` in it has one reading."""
        return bool(self.witnesses) or len(self._marks) == 1 or self.point_is_usual

    def holds_ids(self, name: Hashable, cells: list[str], is_first: bool) -> bool:
        """Tell whether cells are ids that only look like numbers: the well 1E2, or 1.1 and 1.10."""
        if not ((is_named := names_one_id(name)) or is_first):
            return False
        present = self._present(cells)
        distinct = set(present)
        if all(map(str.isdecimal, distinct)) or not all(map(_NUMBER_OR_CODE.fullmatch, distinct)):
            return False
        merges = len({float(cell.replace(",", ".")) for cell in distinct}) < len(distinct)
        if is_named:
            return merges or "e" in "".join(distinct).lower()
        return merges and len(distinct) == len(present)

    def as_numbers(self, cells: list[str]) -> Any:
        """Return a column's numbers, or None if it has other cells."""
        return self._read_numbers(cells).get(self.mark)

    def typed(self, frame: pd.DataFrame, first: Hashable) -> pd.DataFrame:
        """Type the columns that are still text. `first` names the file's first column."""
        if not (text := text_columns(frame)):
            return frame
        names, cells = frame.columns, frame.iloc[:, text].to_numpy(object).T.tolist()
        typed = pd.DataFrame(dict(zip(text, self._parse(names[text], cells, first), strict=True)))
        numbers = frame.set_axis(range(len(names)), axis=1).drop(columns=text)
        frame = pd.concat([numbers, typed.set_axis(frame.index)], axis=1).sort_index(axis=1)
        return frame.set_axis(names, axis=1)

    def _parse(self, names: pd.Index, columns: list[list[str]], first: Hashable) -> list[Any]:
        table: list[_Column] = []
        ids = [self.holds_ids(n, c, n == first) for n, c in zip(names, columns, strict=True)]
        for name, cells, are_ids in zip(names, columns, ids, strict=True):
            table.append((name, cells, {} if are_ids else self._read_numbers(cells)))
        self._settle_mark(table)
        arrays, spoilt = [], {}
        for (name, cells, reading), are_ids in zip(table, ids, strict=True):
            arrays.append(reading[self.mark] if reading else self._read_labels(cells))
            if are_ids and not names_one_id(name):
                warn(
                    f"Column '{name}' was read as text, because different cells would become one "
                    "number, as 1.1 and 1.10 would. If they are the same, spell them alike."
                )
            elif not (reading or are_ids) and (culprits := self._find_culprits(cells)):
                spoilt[name] = culprits
        if spoilt:
            culprits = list(chain.from_iterable(spoilt.values()))
            option = as_option("na_values", [*self.na_values, *culprits])
            # A number with a unit or a footnote is not to be thrown away.
            has_number = looks_numeric(culprits[0]) or any(c[0].isdecimal() for c in culprits)
            remedy = "" if has_number else f", or if they are missing pass {option}"
            warn(
                f"Column {name_some(spoilt)} looks numeric but was read as text, because of cells "
                f"such as {quote(culprits[0])}. Mend them{remedy}."
            )
        return arrays

    def without_codes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Mark `na_values` as missing in typed columns too, so that -999 matches -999.0."""
        if not self.na_values:
            return frame
        spellings = (str(value).translate(_ASCII_SIGNS) for value in self.na_values)
        parsed = (_to_numbers([s], self.mark if "," in s else ".") for s in spellings)
        codes = [code[0] for code in parsed if code is not None]
        coded = frame.isin(codes + [value for value in self.na_values if isinstance(value, str)])
        coded &= np.array([dtype.kind != "b" for dtype in frame.dtypes])
        return frame.mask(coded.to_numpy(bool)) if coded.any(axis=None) else frame

    def _present(self, cells: list[str]) -> list[str]:
        return list(filterfalse(self.no_number.__contains__, cells))

    def _read_numbers(self, cells: list[str]) -> dict[str, Any]:
        if _LABEL.match(cells[0]) and cells[0] not in self.no_number:
            return {}
        column = _with_leading_minus(JOINT.join(cells))
        cells = column.split(JOINT)
        if not self.no_number.isdisjoint(cells):
            cells = ["nan" if cell in self.no_number else cell for cell in cells]
        if "." not in column and "," not in column:
            numbers = None if _is_code(column) else _to_numbers(cells, ".")
            # A gap makes floats of whole numbers, and long ones would then merge.
            if numbers is None or (numbers.dtype == float and _TOO_LONG_FOR_FLOATS.search(column)):
                return {}
            return dict.fromkeys(self._marks, numbers)
        likely = [m for m in self._marks if _to_numbers(cells[:_FIRST_LOOK], m) is not None]
        readings = {mark: _to_numbers(cells, mark) for mark in likely}
        return {mark: numbers for mark, numbers in readings.items() if numbers is not None}

    def _settle_mark(self, table: list[_Column]) -> dict[str, Hashable]:
        """Set `mark`, and return the column that shows it, if one does."""
        if len(self._marks) == 1:
            return {}
        witnesses = {next(iter(r)): name for name, _, r in reversed(table) if len(r) == 1}
        witnesses |= self.witnesses
        if len(witnesses) == 2:
            raise FileError(
                f"column '{witnesses['.']}' has decimal points and column "
                f"'{witnesses[',']}' has decimal commas. Use one mark, or pass decimal=."
            )
        mark = self.mark = next(iter(witnesses), ".")
        # A separator is taken for thousands only if the numbers and the delimiter both say so.
        if (mark == ".") == self.point_is_usual and witnesses:
            return witnesses
        doubtful = _OTHER_MARK[mark] if witnesses or self.point_is_usual else ",."
        has_doubt = re.compile(f"[{doubtful}]").search
        for name, cells, reading in table:
            if len(reading) == 2 and (cell := next(filter(has_doubt, self._present(cells)), None)):
                raise FileError(
                    f"{quote(cell)} in column '{name}' may have a decimal mark or a "
                    "thousands separator. Pass decimal=',' or decimal='.'."
                )
        return witnesses

    def _read_labels(self, cells: list[str]) -> Any:
        if all(cell in _BOOLEANS or cell in self.no_label for cell in cells):
            flags = pd.array([_BOOLEANS.get(cell) for cell in cells], dtype="boolean")
            return flags if flags.isna().any() else flags.to_numpy(bool)
        if self.no_label.isdisjoint(cells):
            return cells
        return [np.nan if cell in self.no_label else cell for cell in cells]

    def _find_culprits(self, cells: list[str]) -> list[str]:
        """Return the cells that keep a column of numbers from being one, if that is the case."""
        present = self._present(cells)
        sample = present[:: len(present) // _SPREAD_SAMPLE + 1]
        if not (mostly_numeric(sample) or mostly_numeric(filter(is_word, sample))):
            return []
        # Words first: they are the likelier cause.
        distinct = dict.fromkeys(present)
        words = [c for c in distinct if not looks_numeric(c) and self.as_numbers([c]) is None]
        return words or [*islice((c for c in distinct if _to_numbers([c], self.mark) is None), 1)]


def _is_code(column: str) -> bool:
    return "." not in column and "," not in column and bool(_CODE.search(JOINT + column))


def _with_leading_minus(column: str) -> str:
    """Respell the negatives (1.5) and 1.5-, if the column has no minus of the usual kind."""
    if not column.isascii():
        column = column.translate(_ASCII_SIGNS)
    if "(" not in column and "-\0" not in column + JOINT:
        return column
    # Brackets on every number, or beside a real minus, mean something else.
    if re.search(r"\0-\d", JOINT + column) or not re.search(r"\0\d[^-\0]*\0", f"\0{column}\0"):
        return column
    return _ACCOUNTING_NEGATIVE.sub(r"-\1\2", column)


def _to_numbers(cells: list[str], mark: str) -> Any:
    """Return int64 or correctly rounded float64 values, or None if a cell is no number."""
    text = original = JOINT.join(cells)
    if any(separator in text for separator in _OTHER_MARK[mark] + _SPACERS):
        text = _THOUSANDS[mark].sub(lambda match: match[0].replace(match[1], ""), text)
    # Python would read the label 1_2 as twelve.
    if "_" in text or _OTHER_MARK[mark] in text:
        return None
    text = text.replace(",", ".")
    if text != original:
        cells = text.split(JOINT)
    try:
        return np.array(cells, dtype=float if _NOT_INTEGER.search(text) else np.int64)
    except (ValueError, OverflowError):
        return None
