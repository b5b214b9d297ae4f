"""Rows that may be no data. A guess may warn, but only proof may remove."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import takewhile
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats
from nbsmodels.errors import name_some, warn
from nbsmodels.files.signatures import MOST_ROWS, find_signature
from nbsmodels.files.text_rows import KEEP_ALL, as_option
from nbsmodels.files.values import ColumnParser, is_missing

_CODES = re.compile(r"transform(ation)?s?( codes?)?|t ?codes?|codes?|factors|units?")
_EDGE_ROWS, _SAMPLE_ROWS = 12, 200
_FEWEST_COLUMNS, _MOST_COLUMNS, _ENOUGH_CELLS = 4, 60, 200_000
_DIGIT = re.compile(r"\d")
_DATE = re.compile(r"\d{4}\W?[-/QqMm]\d|\d\d?[-/.]\w+[-/.]\d|(19|20)\d\d(\d\d){0,2}$")

Statistic = Callable[[pd.DataFrame], pd.Series]

_MEAN_OR_SUM: list[Statistic] = [pd.DataFrame.mean, pd.DataFrame.sum]
_SPREAD = "(std|st|standard) ?dev(iation)?|standardabweichung|[ée]cart.type"
# Words, then short forms, which may as well name a state, a gene or a person.
_STATISTICS: list[tuple[str, str, Sequence[Statistic]]] = [
    ("totals?|sum|summe|gesamt", "all|overall|tot", _MEAN_OR_SUM),
    ("means?|averages?|mittelwert|moyenne|promedio", "avg|media", [pd.DataFrame.mean]),
    ("median", "50%|q2", [pd.DataFrame.median]),
    (_SPREAD, "s ?d|std", [pd.DataFrame.std, methodcaller("std", ddof=0)]),
    ("(std|st|standard) ?err(or)?", "s ?e ?m?", [pd.DataFrame.sem]),
    ("variance", "var", [pd.DataFrame.var, methodcaller("var", ddof=0)]),
    ("minimum", "min", [pd.DataFrame.min]),
    ("maximum", "max", [pd.DataFrame.max]),
    ("skew(ness)?", "", [pd.DataFrame.skew]),
    ("kurtosis", "", [pd.DataFrame.kurt]),
    ("", "n|count|obs", [pd.DataFrame.count]),
    ("", "25%|q1", [methodcaller("quantile", 0.25)]),
    ("", "75%|q3", [methodcaller("quantile", 0.75)]),
    ("", "iqr", [lambda data: data.quantile(0.75) - data.quantile(0.25)]),
    ("", "range", [lambda data: data.max() - data.min()]),
    ("", "%? ?cv ?%?", [lambda d: d.std() / d.mean(), lambda d: 100 * d.std() / d.mean()]),
]
_PHRASE = r"((grand|overall|column|col|row|sub) ?)?({})( (all|values?|\(.*\)|(±|\+/?-) ?\w+))?"
_SUMMARY_WORD = re.compile(_PHRASE.format("|".join(words for words, *_ in _STATISTICS if words)))
# How often an ordinary row may agree by luck: in all columns, by its name; or in most of them.
_NAMED, _UNNAMED, _IN_MOST_COLUMNS = 0.05, 1e-3, 1e-4
_BEYOND_THE_DATA = 0.03


class Places(NamedTuple):
    """Where a frame's rows stand in the file, and how to leave them out."""

    noun: str  # "Line", "Row" or "Column"
    keys: pd.Index  # what the option calls each row
    labels: pd.Series  # what the file calls each row
    given: Sequence[Any]  # what the option has already

    def called(self, rows: list[int], names: list[str]) -> str:
        """Return the start of a sentence about these rows."""
        if self.noun == "Column":
            return f"Column {name_some(names)}"
        quoted = name_some(names) if any(names) else "without a name"
        if len(rows) == 1:
            return f"{self.noun} {self.keys[rows[0]]}, {quoted},"
        return f"Each of {len(rows)} rows ({quoted})"

    def option(self, rows: list[int]) -> str:
        """Return the option that leaves them out."""
        if self.noun == "Column":
            names = [key[-1] if isinstance(key, tuple) else key for key in self.keys[rows]]
            return as_option("drop_columns", [*self.given, *map(str, names)])
        return as_option("skip_rows", [*self.given, *self.keys[rows].tolist()])


def without_non_data_rows(
    frame: pd.DataFrame,
    places: Places,
    parser: ColumnParser,
    columns: Sequence[Any],
    are_observations: bool,
) -> pd.DataFrame:
    """Leave out the rows that are proved to be no data, and warn of those that only look so.

    `columns` has the file's column names. Unless rows `are_observations`, they may well be unlike.
    """
    edges = places.labels.iloc[:MOST_ROWS].tolist(), places.labels.iloc[-MOST_ROWS:].tolist()
    known, n = find_signature(columns, *edges), len(frame)
    start, stop = len(known.first_rows), n - len(known.last_rows)
    rows = _Rows(frame, places.labels, parser)
    written = [*range(start), *range(stop, n)]
    gone = {f", because {known.program} writes it beside the data": written}
    void = gone[", because it holds no value"] = [*takewhile(rows.is_void, range(start, stop - 1))]
    start += len(void)
    with np.errstate(all="ignore"):
        proved = rows.proved_summaries(range(start, stop)[::-1])
        proved += rows.proved_summaries(range(start, min(proved, default=stop)))
        gone[" as a summary of the others"] = sorted(proved)
        kept = np.delete(np.arange(n), [i for group in gone.values() for i in group])
        reasons = dict(rows.cautions(kept, are_observations)) if len(kept) > 1 else {}

    def called(group: list[int]) -> str:
        return places.called(group, [rows.name(i)[:40] for i in group])

    for reason, group in gone.items():
        if group:
            warn(f"{called(group)} was left out{reason}. {KEEP_ALL}")
    for caution in dict.fromkeys(reasons.values()):
        option = places.option(group := [i for i in reasons if reasons[i] == caution])
        warn(f"{called(group)} {caution}, but was kept. If it is no data, pass {option}.")
    if len(kept) == n:
        return frame
    frame = frame.iloc[kept]
    floats = frame.loc[:, [dtype == np.float64 for dtype in frame.dtypes]]
    # A mean had made floats of these.
    is_whole = ((floats == floats.round()) & (floats.abs() < 2**53)).all().to_numpy()
    whole = floats.columns[is_whole] if frame.columns.is_unique else []
    return frame.astype(dict.fromkeys(whole, np.int64)) if len(whole) else frame


class _Rows:
    """The names of a frame's rows, and the numbers in some of its columns."""

    def __init__(self, frame: pd.DataFrame, labels: pd.Series, parser: ColumnParser) -> None:
        self._frame, self._labels, self._parser = frame, labels, parser
        names = [self.name(i) for i in range(0, len(frame), len(frame) // _SAMPLE_ROWS + 1)]
        names = [name for name in names if not _SUMMARY_WORD.fullmatch(_plain(name))]
        self._are_numbered = sum(bool(_DIGIT.search(name)) for name in names) > 0.6 * len(names)
        self._are_dates = sum(bool(_DATE.match(name)) for name in names) > 0.6 * len(names)
        self._are_unique = len(set(names)) > 0.6 * len(names)

    def name(self, i: int) -> str:
        """Return what a row is called."""
        label = self._labels.iloc[i]
        return "" if pd.isna(label) is True else str(label)

    def _some_columns(self, kinds: str) -> pd.DataFrame:
        frame, label = self._frame, self._labels.name
        found = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind in kinds]
        most = np.clip(_ENOUGH_CELLS // len(frame), _FEWEST_COLUMNS, _MOST_COLUMNS)
        return frame.iloc[:, [i for i in found[-most:] if frame.columns[i] != label]]

    @cached_property
    def _numbers(self) -> Floats:
        return np.asarray(self._some_columns("iuf").to_numpy(float, na_value=np.nan))

    @cached_property
    def _all_numbers(self) -> Floats:
        """Those too that are still text, such as 1,234.5; they are slow to read."""
        cells = self._some_columns("O").to_numpy(object, na_value="").T
        spelt = (self._parser.as_numbers(list(map(str, column))) for column in cells)
        return np.column_stack([self._numbers, *(n for n in spelt if n is not None)])

    def _is_odd(self, i: int) -> bool:
        """Tell whether a row's name is a word or nothing, among dates or numbered samples."""
        return bool(self._are_numbered and self._are_unique and not _DIGIT.search(self.name(i)))

    def is_void(self, i: int) -> bool:
        """Tell whether a row lacks the name that the others have, and every value too."""
        if not (self._is_odd(i) and is_missing(self.name(i))):
            return False
        return all(is_missing(str(cell)) for cell in self._frame.iloc[i].dropna())

    def _is_alone(self, i: int) -> bool:
        return int((self._labels == self._labels.iloc[i]).sum()) <= 1

    def _statistics(self, i: int) -> Sequence[Statistic]:
        """Return what a row of this name would hold if it were a summary."""
        word = _plain(self.name(i))
        for words, short, statistics in _STATISTICS if word else ():
            if re.fullmatch(short, word) or (words and re.fullmatch(_PHRASE.format(words), word)):
                return statistics if self._is_alone(i) else ()
        return ()

    def _edge(self, inwards: Any) -> list[int]:
        """Return the first rows, as far as each is named like a summary or unlike the data."""
        outermost = map(int, inwards[: min(_EDGE_ROWS, max(len(inwards) - 2, 0))])
        return list(takewhile(lambda i: self._statistics(i) or self._is_odd(i), outermost))

    def proved_summaries(self, inwards: range) -> list[int]:
        """Return the rows at an edge whose numbers are statistics of the rest."""
        run = self._edge(inwards)
        named = {i: self._statistics(i) for i in run}
        best: list[int] = []
        # The innermost rows of the run may be data, so each length is tried.
        for length in range(1, len(run) + 1):
            numbers = self._all_numbers if any(named.values()) else self._numbers
            low, high = sorted([inwards[length], inwards[-1]])
            data, tried = numbers[low : high + 1], run[:length]
            chances = {i: _chance_of_agreeing(numbers[i], data, named[i]) for i in tried}
            bars = {i: _NAMED if named[i] else _UNNAMED for i in chances}
            if any(chances[i] <= bars[i] for i in chances):
                # Beside one sure summary, the agreement of a "Max" needs no more weight.
                agreeing = [i for i in chances if chances[i] <= (1 if named[i] else bars[i])]
                best = max(best, agreeing, key=len)
        return best

    def cautions(self, kept: Any, are_observations: bool) -> Iterator[tuple[int, str]]:
        """Yield the rows that may be no data, with the reason. A row's last reason counts."""
        first, last = int(kept[0]), int(kept[-1])
        if are_observations:
            for i in {first, last} if self._are_dates and self._labels.dtype.kind == "O" else ():
                if self._is_odd(i) and not is_missing(self.name(i)):
                    yield i, "is no date, unlike the others"
            for i in kept[: min(_EDGE_ROWS, len(kept) - 1)].tolist():
                if not self._looks_like_codes(i, last):
                    break
                yield i, "looks like codes or units"
        for i in range(max(last - 2, first + 4), last + 1):
            chance = _chance_of_agreeing(self._numbers[i], self._numbers[first:i], ())
            if i in kept[-3:] and self._numbers.shape[1] > 2 and chance <= _UNNAMED:
                yield i, "holds the means or sums of the rows above it"
        for i in sorted({*kept[:_EDGE_ROWS].tolist(), *kept[-_EDGE_ROWS:].tolist()}):
            if self.name(i).startswith("__"):
                yield i, "is named like a program's counter"
        for i in sorted(self._named_like_summaries(kept)):
            yield i, "is named like a summary"

    def _named_like_summaries(self, kept: Any) -> Iterator[int]:
        for run in map(self._edge, (kept, kept[::-1])):
            has_word = any(_SUMMARY_WORD.fullmatch(_plain(self.name(i))) for i in run)
            yield from (i for i in run if self._statistics(i) and (has_word or self._is_odd(i)))
        if self._are_unique and self._labels.dtype.kind == "O":
            names = list(map(str, self._labels.iloc[kept].tolist()))
            text = "\n".join(names).casefold()
            if any(word in text for word in ("mean", "total", "average", "median")):
                yield from kept[[bool(_SUMMARY_WORD.fullmatch(_plain(n))) for n in names]].tolist()

    def _looks_like_codes(self, i: int, last: int) -> bool:
        """Tell whether a row is named so, or has small whole numbers above fractions."""
        if _CODES.fullmatch(_plain(self.name(i))) and self._is_alone(i):
            return True
        present = np.isfinite(self._numbers[i])
        if not len(row := self._numbers[i, present]):
            return False
        # A base period has 0, 1 or 100 everywhere, and is data.
        if (row % 1).any() or np.abs(row).max() >= 100 or row.min() == row.max() <= 1:
            return False
        others = self._numbers[i + 1 : last + 1 : last // _SAMPLE_ROWS + 1, present]
        shares = ((others % 1 == 0).sum(axis=0) + 1) / (np.isfinite(others).sum(axis=0) + 1)
        bar = 0.01 if self._is_odd(i) else 1e-3 if last - i >= _EDGE_ROWS else -1
        return bool(shares.prod() <= bar)


def _plain(name: str) -> str:
    return " ".join(re.sub(r"[_.:]", " ", name.casefold()).split())


def _chance_of_agreeing(row: Floats, data: Floats, statistics: Sequence[Statistic]) -> float:
    """Return roughly how often an ordinary row would be so near a statistic; infinity if it is not.

    Without `statistics` the mean and the sum are tried. A rating of 3 is often the mean of other
    ratings, so one such agreement proves little.
    """
    low, high = np.fmin.reduce(data, initial=np.inf), np.fmax.reduce(data, initial=-np.inf)
    used = np.isfinite(row) & (high > low)
    if not used.any():
        return np.inf
    row, low, high, table = row[used], low[used], high[used], pd.DataFrame(data[:, used])
    last_digit = 10.0 ** -np.array([len(np.format_float_positional(v).split(".")[1]) for v in row])
    slack = np.clip(0.5000001 * last_digit, (high - low) / 3000, (high - low) / 60)
    chances = np.minimum(np.maximum(last_digit, 2 * slack) / (high - low), 1)
    chances = np.where((row < low) | (row > high), np.minimum(chances, _BEYOND_THE_DATA), chances)
    best = np.inf
    for statistic in statistics or _MEAN_OR_SUM:
        agrees = np.abs(statistic(table).to_numpy(float) - row) <= slack
        chance = float(chances[agrees].prod())
        # A row of totals may hold a rate too.
        if agrees.all() or (agrees.mean() >= 0.75 and chance <= _IN_MOST_COLUMNS):
            best = min(best, chance)
    return best
