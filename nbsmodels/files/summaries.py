"""Proving that a row sums up the others."""

import re
from collections.abc import Callable, Sequence
from operator import methodcaller

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats

Statistic = Callable[[pd.DataFrame], pd.Series]

MEAN_OR_SUM: list[Statistic] = [pd.DataFrame.mean, pd.DataFrame.sum]
_SPREAD = "(std|st|standard) ?dev(iation)?|standardabweichung|[ée]cart.type"
# Words, then short forms, which may as well name a state, a gene or a person.
_STATISTICS: list[tuple[str, str, Sequence[Statistic]]] = [
    ("totals?|sum|summe|gesamt", "all|overall|tot", MEAN_OR_SUM),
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
SUMMARY_WORD = re.compile(_PHRASE.format("|".join(words for words, *_ in _STATISTICS if words)))
# How often an ordinary row may agree by luck: in all columns, by its name; or in most of them.
NAMED, UNNAMED, _IN_MOST_COLUMNS = 0.05, 1e-3, 1e-4
_BEYOND_THE_DATA = 0.03


def statistics_named(word: str) -> Sequence[Statistic]:
    """Return what a row of this name, in lower case, would hold if it were a summary."""
    for words, short, statistics in _STATISTICS if word else ():
        if re.fullmatch(short, word) or (words and re.fullmatch(_PHRASE.format(words), word)):
            return statistics
    return ()


def chance_of_agreeing(row: Floats, data: Floats, statistics: Sequence[Statistic]) -> float:
    """Return roughly how often an ordinary row would be so near a statistic; infinity if it is not.

    A rating of 3 is often the mean of other ratings, so one such agreement proves little.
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
    for statistic in statistics:
        agrees = np.abs(statistic(table).to_numpy(float) - row) <= slack
        chance = float(chances[agrees].prod())
        # A row of totals may hold a rate too.
        if agrees.all() or (agrees.mean() >= 0.75 and chance <= _IN_MOST_COLUMNS):
            best = min(best, chance)
    return best
