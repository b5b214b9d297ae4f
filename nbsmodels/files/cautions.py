"""Warnings of values and names that were read as they stand, but may not mean what they say."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats
from nbsmodels.errors import name_some, warn
from nbsmodels.files.text_rows import as_option
from nbsmodels.files.values import text_columns

_NINES = [float("9" * n + tail) for n in range(2, 10) for tail in ("", ".9", ".99", ".999")]
_HIGH_CODES = np.array([9, *_NINES, 8888, 1e20, 1e30, 1e36])
_LOW_CODES = np.array([*-_HIGH_CODES, -66, -77, -88, -666, -777, -888, -7777, -999.25, -32768])

# The months of the symbols that spreadsheets convert: FEB, MARCH, APR, SEPT, OCT, NOV and DEC.
_GENE_MONTH = r"(?:feb|mar|mär|mrz|apr|sept?|o[ck]t|nov|de[cz])"
_MONTH = rf"(?:{_GENE_MONTH}|jan|ma[iy]|ju[nl]|aug)"
_DATE = re.compile(
    r"\n(?=\d|[a-z]{3,4}[-/ ]\d)"  # This spares most names the rest.
    rf"(\d\d?[-./ ]+{_MONTH}(?:[-./ ]\d+)?|{_MONTH}[-/ ]\d\d|\d{{4}}-\d\d-\d\d(?: 00:00:00)?"
    r"|\d\d?[./]\d\d?[./]\d{2,4}|(?:3[6-9]|4[0-7])\d{3}|\d\.\d+E\+\d\d)(?=\n)",
    re.IGNORECASE,
)
_NO_GENE = re.compile(r"jan|ma[iy]|ju[nl]|aug|^\d{4}-0[15-8]-", re.IGNORECASE)
_SYMBOL = re.compile(r"[A-Za-z][\w.@-]*")
_SAMPLE, _NAME_COLUMNS = 200, 3


def warn_of_doubts(frame: pd.DataFrame, path: object, na_values: list[Any]) -> None:
    """Warn of repeated names, codes for missing values, and genes that became dates."""
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        warn(f"'{path}' repeats the name {name_some(repeated)}. Rename those that a model uses.")
    _warn_of_missing_codes(frame, path, na_values)
    names = [frame.columns.get_level_values(-1), frame.index]
    for labels in [*names, *(frame.iloc[:, i] for i in text_columns(frame)[:_NAME_COLUMNS])]:
        if labels.dtype.kind == "O":
            warn_of_gene_dates(labels.dropna().tolist(), path)


def _warn_of_missing_codes(frame: pd.DataFrame, path: object, given: list[Any]) -> None:
    """Warn of numbers such as -999 that stand apart from the rest of their column."""
    numbers = frame.loc[:, [dtype.kind in "iuf" for dtype in frame.dtypes]]
    if numbers.empty:
        return
    is_native = all(isinstance(dtype, np.dtype) for dtype in set(numbers.dtypes))
    values = numbers.to_numpy() if is_native else numbers.to_numpy(float, na_value=np.nan)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    found: dict[float, list[Any]] = {}
    for i in np.flatnonzero((low <= -99) | np.isin(low, _LOW_CODES) | np.isin(high, _HIGH_CODES)):
        for code in _codes_in(values[:, i]):
            found.setdefault(code, []).append(numbers.columns[i])
    for code, columns in found.items():
        # Among thousands of columns, some have an outlier of 99 by chance, and others of 98.
        extremes = low if code < 0 else high
        near, odds = (4, 1) if code == 9 else (abs(code) / 10, 10)
        neighbours = (np.abs(extremes - code) < near) & (extremes != code)
        if code <= -99 or odds * len(columns) > neighbours.sum():
            typed = code if code % 1 or abs(code) > 1e15 else int(code)
            option = as_option("na_values", [*given, typed])
            warn(
                f"'{path}' has {code:.12g} in column {name_some(columns)}, which looks like a code "
                f"for a missing value but was read as a number. If it is one, pass {option}."
            )


def _codes_in(column: Floats) -> list[float]:
    column = column[np.isfinite(column)]
    if not len(column):
        return []
    negative = column[column <= -9]
    suspects = set(negative[np.isin(negative, _LOW_CODES)].tolist())
    suspects |= {column.max().item()}.intersection(_HIGH_CODES.tolist())
    rest = column[~np.isin(column, list(suspects))] if suspects else column
    return [code for code in sorted(suspects) if _stands_apart(code, column, rest)]


def _stands_apart(code: float, column: Floats, rest: Floats) -> bool:
    # Small codes are also ordinary values, so they need more evidence.
    is_usual = code <= -99
    if len(rest) < 3:
        return is_usual or (not len(rest) and code >= 999)
    low, high = rest.min(), rest.max()
    if code == 9:  # Among genotypes, ratings or classes, whose few values recur.
        return bool(np.isin(rest, range(6)).all() and len(rest) >= 2 * len(set(rest)) > 2)
    if code > 0:
        return bool(code - high > high - low)
    # Among fractions, a whole number is evidence already.
    if not is_usual and 2 * np.count_nonzero(rest % 1) < len(rest):
        return bool(low >= 0 or low - code > 3 * (high - low))
    # Inside the range of a measurement, a code shows by being its commonest value.
    repeats = np.count_nonzero(column == code)
    rival = np.unique(rest, return_counts=True)[1].max()
    is_spike = repeats > (2 * rival if code >= -99 else rival)
    return bool(low >= 0 or low - code > (high - low) / 2 or is_spike)


def warn_of_gene_dates(labels: Iterable[object], path: object) -> None:
    """Warn of a few dates among names that look like gene symbols."""
    names = list(map(str, labels))
    sample = names[:: len(names) // _SAMPLE + 1]
    symbols = [n for n in sample if _SYMBOL.fullmatch(n) and not _DATE.match(f"\n{n}\n")]
    if 3 * len(symbols) < len(sample) or len(symbols) < 2:
        return
    dates = list(dict.fromkeys(_DATE.findall("\n".join(["", *names, ""]))))
    is_numbered = sum(map(str.isdecimal, sample)) > sum(map(set(dates).__contains__, sample))
    if dates and not is_numbered and not any(map(_NO_GENE.search, dates)):
        warn(
            f"'{path}' has {name_some(dates)} among its names. A spreadsheet makes such dates and "
            "numbers of gene names like SEPT2 and MARCH1. If so, restore them from the source."
        )
