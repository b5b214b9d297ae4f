"""Recognising the column that says which sample a row is."""

import re
from collections.abc import Hashable

import pandas as pd

_UNIT = (
    r"sample|subject|patient|participant|individual|person|animal|mouse|specimen|case|cell|record"
    r"|obs(ervation)?|row|firm|company"
)
_ID_NAME = re.compile(
    rf"({_UNIT})s?(id|identifier|name|no|nr|num(ber)?|code)?|[ie]?id|identifier|barcode|accession"
    r"|permno|gvkey|cusip|isin|ticker|seqn|date|sasdate|yyyymm(dd)?"
)
_ID_SUFFIX = re.compile(r"[ _.][iI][dD]$|[a-z]I[dD]$")


def plain_name(name: Hashable) -> str:
    """Return a column's name without case and punctuation, so that Sample ID is sample_id."""
    return re.sub(r"[\W_]", "", str(name).casefold())


def is_id_name(name: Hashable) -> bool:
    """Tell whether a column is named as identifiers are."""
    return bool(_ID_NAME.fullmatch(plain_name(name)) or _ID_SUFFIX.search(str(name)))


def names_one_id(name: Hashable) -> bool:
    """Tell whether a column is named for ids, and not for a count such as "cases" or "cells"."""
    key = plain_name(name)
    return key in ("well", "plate") or (is_id_name(name) and not key.endswith("s"))


def as_ids(values: pd.Series | pd.Index) -> pd.Index | None:
    """Return values as text, in which 7, 7.0 and "7" agree; None for measurements and flags."""
    ids = pd.Series(values.to_flat_index() if isinstance(values, pd.Index) else values.array)
    if ids.dtype.kind == "f":
        if not ((present := ids.dropna()).abs() < 2**53).all() or (present % 1).any():
            return None
        ids = ids.astype("Int64")
    elif ids.dtype.kind in "bc":
        return None
    texts = [str(value).strip().removesuffix(" 00:00:00") for value in ids.astype(object)]
    return pd.Index(texts, dtype=object).where(ids.notna().to_numpy() & [bool(t) for t in texts])
