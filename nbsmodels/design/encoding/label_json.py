"""Labels and row indexes as strict JSON, and back."""

import datetime as dt
import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from nbsmodels.errors import DataError, FileError, NBSError

# What a damaged JSON document can raise while it is taken apart.
DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def label_index(labels: Iterable[Any]) -> pd.Index:
    """Return a flat Index in which tuples stay tuples and integers stay integers."""
    labels = list(labels)
    mixed = len(set(map(type, labels))) != 1
    return pd.Index(labels, dtype=object if mixed else None, tupleize_cols=False)


def encode_labels(labels: pd.Index | Iterable[Any]) -> dict[str, Any]:
    """Describe labels or a row index in JSON, for `decode_labels`.

    Parameters
    ----------
    labels : pandas.Index or sequence
        Text, numbers, booleans, None, times, periods, intervals, or tuples of these.

    Returns
    -------
    dict
        Strict JSON: it holds no NaN or infinity.
    """
    index = labels if isinstance(labels, pd.Index) else label_index(labels)
    if isinstance(index, pd.MultiIndex):
        return {"levels": [encode_labels(index.get_level_values(i)) for i in range(index.nlevels)]}
    state = {"name": encode_value(index.name)}
    if isinstance(index, pd.RangeIndex):
        return state | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        return state | {
            "categories": encode_labels(index.categories),
            "codes": index.codes.tolist(),
            "ordered": bool(index.ordered),
        }
    if isinstance(index, pd.DatetimeIndex):
        return state | {
            "ticks": index.asi8.tolist(),
            "unit": index.unit,
            "zone": _encode_zone(index.tz),
            "freq": index.freqstr,
        }
    return state | {"values": [encode_value(v) for v in index.tolist()], "dtype": str(index.dtype)}


def decode_labels(state: dict[str, Any]) -> pd.Index:
    """Rebuild the index that `encode_labels` described.

    Parameters
    ----------
    state : dict

    Returns
    -------
    pandas.Index
    """
    try:
        if "levels" in state:
            return pd.MultiIndex.from_arrays([decode_labels(level) for level in state["levels"]])
        index = _decode_flat(state)
        index.name = decode_value(state["name"])
    except NBSError:
        raise
    except DAMAGE as error:
        raise FileError(f"The stored labels are damaged ({error!r}).") from error
    return index


def _decode_flat(state: dict[str, Any]) -> pd.Index:
    if "range" in state:
        return pd.RangeIndex(*state["range"])
    if "categories" in state:
        categories = decode_labels(state["categories"])
        return pd.Index(pd.Categorical.from_codes(state["codes"], categories, state["ordered"]))
    if "ticks" in state:
        times = pd.DatetimeIndex(np.array(state["ticks"], np.int64).view(f"M8[{state['unit']}]"))
        if state["zone"] is not None:
            times = times.tz_localize("UTC").tz_convert(_decode_zone(state["zone"]))
        try:
            return pd.DatetimeIndex(times, freq=state["freq"])
        except ValueError:  # A custom calendar has no name that restores it; the times are exact.
            return times
    values = [decode_value(value) for value in state["values"]]
    # Before pandas 3, "str" is no dtype of its own and would turn a missing label into "nan".
    dtype = pd.Index([""]).dtype if state["dtype"] == "str" else state["dtype"]
    try:
        return pd.Index(values, dtype=dtype, tupleize_cols=False)
    except (ImportError, NotImplementedError, TypeError):  # An Arrow dtype that is not available.
        return label_index(values)


def _encode_zone(zone: dt.tzinfo | None) -> str | float | None:
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    # A dateutil zone knows only its file; failing that, the instants are kept in UTC.
    return getattr(zone, "_filename", "").partition("zoneinfo/")[2] or 0.0


def _decode_zone(zone: str | float | None) -> str | dt.tzinfo | None:
    if zone is None or isinstance(zone, str):
        return zone
    return dt.timezone(dt.timedelta(seconds=zone)) if zone else dt.UTC


def encode_value(value: Any) -> Any:
    """Return one value as JSON: itself if JSON has its type, else ``[tag, *arguments]``."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else ["float", repr(value)]
    if value is pd.NA or value is pd.NaT:
        return ["NA" if value is pd.NA else "NaT"]
    if isinstance(value, tuple | list):
        return ["tuple" if isinstance(value, tuple) else "list", *map(encode_value, value)]
    if isinstance(value, dict):
        return ["dict", *map(encode_value, value.items())]
    if isinstance(value, np.ndarray):
        return ["array", encode_value(value.tolist())]
    if isinstance(value, dt.datetime):
        stamp = pd.Timestamp(value)
        return ["timestamp", int(stamp.asm8.view("i8")), stamp.unit, _encode_zone(stamp.tz)]
    if isinstance(value, dt.date | dt.time):
        return ["date" if isinstance(value, dt.date) else "time", value.isoformat()]
    if isinstance(value, dt.timedelta):
        return ["timedelta", pd.Timedelta(value).value]
    if isinstance(value, pd.Period):
        return ["period", value.ordinal, value.freqstr]
    if isinstance(value, pd.Interval):
        return ["interval", encode_value(value.left), encode_value(value.right), value.closed]
    if isinstance(value, bytes):
        return ["bytes", value.hex()]
    if isinstance(value, Decimal | UUID):
        return ["decimal" if isinstance(value, Decimal) else "uuid", str(value)]
    raise DataError(
        f"{value!r}, of type {type(value).__name__}, cannot be saved. "
        "Use text, numbers, dates or tuples of these as labels."
    )


def _timestamp(ticks: int, unit: Any, zone: str | float | None) -> pd.Timestamp:
    stamp = pd.Timestamp(np.datetime64(ticks, unit))
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(_decode_zone(zone))


_DECODERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "tuple": lambda *items: items,
    "list": lambda *items: list(items),
    "dict": lambda *pairs: dict(pairs),
    "array": lambda items: np.array(items, dtype=float),
    "timestamp": _timestamp,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    "bytes": bytes.fromhex,
    "decimal": Decimal,
    "uuid": UUID,
}


def decode_value(state: Any) -> Any:
    """Invert `encode_value`."""
    if isinstance(state, list):
        return _DECODERS[state[0]](*map(decode_value, state[1:]))
    return state
