"""Rows that are no observations: codes under the header, and summaries of the other rows."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels._types import Floats
from nbsmodels.errors import name_some, warn
from nbsmodels.files.values import is_missing


def _sum(values: Floats) -> Floats:
    return np.nansum(values, axis=0)


def _mean(values: Floats) -> Floats:
    return _sum(values) / _n(values)


def _sd(values: Floats) -> Floats:
    return np.sqrt(_sum((values - _mean(values)) ** 2) / (_n(values) - 1))


def _n(values: Floats) -> Floats:
    return np.isfinite(values).sum(axis=0)


_SUMMARY = re.compile(
    r"((grand|overall|column|col|row|sub) ?)?(totals?|sum|means?|averages?|median|variance"
    r"|(std|st|standard) ?(dev(iation)?|err(or)?)|m(in|ax)imum|summe|gesamt|mittelwert|moyenne"
    r"|promedio|standardabweichung|[ée]cart.type|skew(ness)?|kurtosis)"
    r"( (all|values?|\(.*\)|(±|\+/?-) ?\w+))?"
)
# These may also name a state, a gene or a person, so the numbers must agree.
_ABBREVIATED: dict[str, Callable[[Floats], Floats]] = {
    "avg|media|all|overall": _mean,
    "all|overall|tot": _sum,
    "s ?d|std": _sd,
    "s ?e ?m?": lambda values: _sd(values) / np.sqrt(_n(values)),
    "var": lambda values: _sd(values) ** 2,
    "min": lambda values: np.fmin.reduce(values, initial=np.inf),
    "max": lambda values: np.fmax.reduce(values, initial=-np.inf),
    "n|count|obs": _n,
}
_BESIDE_SUMMARY = re.compile("|".join([*_ABBREVIATED, r"%? ?cv ?%?|range|iqr|q[13]|\d\d%"]))
_CODES = re.compile(r"transform(ation)?s?( codes?)?|t ?codes?|codes?|factors|units?")
_EDGE_ROWS, _SAMPLE_ROWS, _SAMPLE_COLUMNS = 12, 200, 60
_DIGIT = re.compile(r"\d")
_DATE = re.compile(r"\d{4}\W?[-/QqMm]\d|\d\d?[-/.]\w+[-/.]\d|(19|20)\d\d(\d\d){0,2}$")
_KEEP = "Pass skip_rows=[] to keep every row."


def without_strays(frame: pd.DataFrame, labels: pd.Series, lines: bool) -> pd.DataFrame:
    """Leave out rows of codes and of summaries, with a warning; only warn where in doubt.

    Parameters
    ----------
    frame : pandas.DataFrame
    labels : pandas.Series
        What each row is called.
    lines : bool
        Whether the frame's index has line numbers.
    """
    if len(frame) < 2:
        return frame
    with np.errstate(all="ignore"):
        rows = _Rows(frame, labels)
        codes = rows.leading_codes()
        first = rows.past_summaries(codes, 1)
        last = rows.past_summaries(len(frame) - 1, -1)
        doubts = rows.doubts(first, last) if first <= last else []
    if first > last:
        return frame

    def called(i: int) -> str:
        name = f"'{rows.name(i)}'" if rows.name(i) else "without a name"
        return f"Line {frame.index[i]}, {name}," if lines else f"Row {i + 1}, {name},"

    for i in [*range(first), *range(last + 1, len(frame))]:
        what = "a row of codes or units" if i < codes else "a summary of the others"
        warn(f"{called(i)} was left out as {what}. {_KEEP}")
    for i, doubt in doubts:
        warn(f"{called(i)} {doubt}. If it is no observation, name it in skip_rows=.")
    if last - first + 1 == len(frame):
        return frame
    frame = frame.iloc[first : last + 1]
    floats = frame.loc[:, [dtype == np.float64 for dtype in frame.dtypes]]
    # A mean had made floats of these.
    is_whole = ((floats == floats.round()) & (floats.abs() < 2**53)).all().to_numpy()
    whole = floats.columns[is_whole] if frame.columns.is_unique else []
    return frame.astype(dict.fromkeys(whole, np.int64)) if len(whole) else frame


class _Rows:
    """The names of a frame's rows, and the numbers in some of its columns."""

    def __init__(self, frame: pd.DataFrame, labels: pd.Series) -> None:
        self._frame, self._labels, self._n = frame, labels, len(frame)
        numeric = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind in "iuf"]
        self._numeric = [i for i in numeric[-_SAMPLE_COLUMNS:] if frame.columns[i] != labels.name]
        self._inner = range(self._n)[:: self._n // _SAMPLE_ROWS + 1]
        names = [self.name(i) for i in self._inner]
        names = [name for name in names if not _SUMMARY.fullmatch(_plain(name))]
        self._are_numbered = sum(bool(_DIGIT.search(name)) for name in names) > 0.6 * len(names)
        self._are_dates = sum(bool(_DATE.match(name)) for name in names) > 0.6 * len(names)
        self._are_unique = len(set(names)) > 0.6 * len(names)

    def name(self, i: int) -> str:
        """Return what a row is called."""
        label = self._labels.iloc[i]
        return "" if pd.isna(label) is True else str(label)

    def _word(self, i: int) -> str:
        return _plain(self.name(i))

    def _values(self, rows: Any) -> Floats:
        return self._frame.iloc[rows, self._numeric].to_numpy(float, na_value=np.nan)

    def _is_odd(self, i: int) -> bool:
        """Tell whether a row's name is a word or nothing, among dates or numbered samples."""
        return bool(self._are_numbered and self._are_unique and not _DIGIT.search(self.name(i)))

    def _is_alone(self, i: int) -> bool:
        return int((self._labels == self._labels.iloc[i]).sum()) <= 1

    def _chance_of_whole(self, i: int) -> float:
        """Return infinity, or if a row holds whole numbers only, how often the others would."""
        row = self._values([i])[0]
        if not (present := np.isfinite(row)).any() or (row[present] % 1).any():
            return np.inf
        others = self._values([j for j in self._inner if j > i])[:, present]
        shares = ((others % 1 == 0).sum(axis=0) + 1) / (_n(others) + 1)
        return float(np.prod(shares))

    def leading_codes(self) -> int:
        """Count the first rows that describe the columns."""
        for i in range(min(self._n - 1, _EDGE_ROWS)):
            is_named = _CODES.fullmatch(self._word(i)) and self._is_alone(i)
            is_unlike = self._is_odd(i) and not _SUMMARY.fullmatch(self._word(i))
            # Among counts, whole numbers prove nothing; their size does.
            chance = 1.0 if self._are_dates and self._is_outlying(i) else 0.01
            is_void = is_missing(self.name(i)) and np.isnan(self._values([i])).all()
            if not (is_named or (is_unlike and (is_void or self._are_codes(i, chance)))):
                return i
        return 0

    def _is_outlying(self, i: int) -> bool:
        row, others = self._values([i])[0], self._values([j for j in self._inner if j > i])
        low, high = np.fmin.reduce(others, initial=np.inf), np.fmax.reduce(others, initial=-np.inf)
        return bool(2 * np.count_nonzero((row < low) | (row > high)) > len(row))

    def _are_codes(self, i: int, chance: float) -> bool:
        if self._chance_of_whole(i) > chance:
            return False
        # A base period has 0, 1 or 100 everywhere, and is data.
        row = self._values([i])[0]
        low, high = np.nanmin(row), np.nanmax(row)
        return bool(low > -100 and high < 100 and (low < high or high > 1))

    def past_summaries(self, edge: int, step: int) -> int:
        """Return the first row that is no summary, going inwards from an edge."""
        run: list[int] = []
        for i in range(self._n)[edge::step][: min(_EDGE_ROWS, self._n - 1)]:
            word = self._word(i)
            is_named = _SUMMARY.fullmatch(word) or _BESIDE_SUMMARY.fullmatch(word)
            if not ((is_named and self._is_alone(i)) or self._is_odd(i)):
                break
            run.append(i)
        # The innermost rows of the run may be data, so each length is tried.
        for length in range(len(run), 0, -1):
            inner = run[length - 1]
            data = slice(inner + 1, None) if step > 0 else slice(inner)
            if self._is_summary(inner, data) or (
                _BESIDE_SUMMARY.fullmatch(self._word(inner))
                and self._is_odd(inner)
                and any(_SUMMARY.fullmatch(self._word(i)) for i in run[:length])
            ):
                return inner + step
        return edge

    def _is_summary(self, i: int, data: slice) -> bool:
        word = self._word(i)
        if _SUMMARY.fullmatch(word):
            return True
        named = [f for spellings, f in _ABBREVIATED.items() if re.fullmatch(spellings, word)]
        return self._agrees(i, data, named, 1) or self._is_mean_or_sum(i, data, 2)

    def _is_mean_or_sum(self, i: int, data: slice, least: int) -> bool:
        return self._agrees(i, data, [_mean, _sum], least)

    def _agrees(self, i: int, data: slice, statistics: list[Any], least: int) -> bool:
        """Tell whether a row has one of the statistics of the data, in `least` columns or more."""
        if not statistics or len(self._numeric) < least:
            return False
        row = self._values([i])[0]
        # One column settles most cases, and spares a pass over the table.
        for columns in (slice(-1, None), slice(None)):
            part = self._frame.iloc[data, self._numeric[columns]]
            values, mine = part.to_numpy(float, na_value=np.nan), row[columns]
            spread = _sd(values)
            used = np.isfinite(mine) & (spread > 0)
            rounding = np.minimum([_half_unit(value) for value in mine], spread / 20)
            slack = np.maximum(rounding, spread / 1000)
            statistics = [f for f in statistics if (np.abs(f(values) - mine) <= slack)[used].all()]
            if not statistics:
                return False
        return len(values) > 2 and used.sum() >= least

    def doubts(self, first: int, last: int) -> list[tuple[int, str]]:
        """Return the rows among the data that may be none, with the reason."""
        found = []
        if last - first >= _EDGE_ROWS and self._are_codes(first, 1e-3):
            found.append((first, "holds small whole numbers, unlike the rows below it"))
        if self._are_dates and self._labels.dtype.kind == "O":
            edges = {i for i in (first, last) if not is_missing(self.name(i))} - set(dict(found))
            found += [
                (i, "is no date, unlike the others")
                for i in edges
                if self._is_odd(i) and not _SUMMARY.fullmatch(self._word(i))
            ]
        for i in range(max(last - 2, first + 4), last + 1):
            if self._is_mean_or_sum(i, slice(first, i), 3):
                found.append((i, "holds the means or sums of the rows above it"))
        if self._are_unique and self._labels.dtype.kind == "O":
            names = list(map(str, self._labels.iloc[first : last + 1].tolist()))
            text = "\n".join(names).casefold()
            if any(word in text for word in ("mean", "total", "average", "median")):
                inside = [i for i, name in enumerate(names) if _SUMMARY.fullmatch(_plain(name))]
                also = f", as are {name_some(names[i] for i in inside[1:])}" * (len(inside) > 1)
                found += [(first + i, f"is named like a summary{also}") for i in inside[:1]]
        return found


def _plain(name: str) -> str:
    return " ".join(re.sub(r"[_.:]", " ", name.casefold()).split())


def _half_unit(value: float) -> float:
    """Return the error that rounding to the digits of `value` may have made."""
    return 0.5000001 * 10.0 ** -len(np.format_float_positional(value).partition(".")[2])
