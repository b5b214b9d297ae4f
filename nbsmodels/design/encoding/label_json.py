"""Labels and row indexes as strict JSON, and back."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from operator import attrgetter
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from nbsmodels.errors import DataError, FileError, NBSError

# What a damaged JSON document can raise while it is taken apart.
DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@contextmanager
def reporting_damage(fact: str) -> Iterator[None]:
    """Turn what damaged JSON raises into a FileError that states `fact`."""
    try:
        yield
    except (*DAMAGE, SyntaxError) as error:
        if isinstance(error, NBSError):
            raise
        raise FileError(f"{fact} ({error!r}).") from error


def label_index(labels: Iterable[Any]) -> pd.Index:
    """Return a flat Index in which tuples stay tuples and integers stay integers."""
    labels = list(labels)
    mixed = len(set(map(type, labels))) != 1
    return pd.Index(labels, dtype=object if mixed else None, tupleize_cols=False)


def encode_labels(labels: pd.Index | Iterable[Any]) -> dict[str, Any]:
    """Describe labels or a row index in JSON that holds no NaN or infinity."""
    index = labels if isinstance(labels, pd.Index) else label_index(labels)
    if isinstance(index, pd.MultiIndex):
        return {"levels": [encode_labels(index.get_level_values(i)) for i in range(index.nlevels)]}
    state = {"name": encode_value(index.name)}
    if isinstance(index, pd.RangeIndex):
        return state | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        state |= {"categories": encode_labels(index.categories), "codes": index.codes.tolist()}
        return state | {"ordered": bool(index.ordered)}
    if isinstance(index, pd.DatetimeIndex):
        state |= {"ticks": index.asi8.tolist(), "unit": index.unit}
        return state | {"zone": _encode_zone(index.tz), "freq": index.freqstr}
    return state | {"values": [encode_value(v) for v in index.tolist()], "dtype": str(index.dtype)}


def decode_labels(state: dict[str, Any]) -> pd.Index:
    """Rebuild the index that `encode_labels` described."""
    with reporting_damage("The stored labels are damaged"):
        if "levels" in state:
            return pd.MultiIndex.from_arrays([decode_labels(level) for level in state["levels"]])
        return _decode_flat(state).set_names([decode_value(state["name"])])


def _decode_flat(state: dict[str, Any]) -> pd.Index:
    if "range" in state:
        return pd.RangeIndex(*state["range"])
    if "categories" in state:
        categories = decode_labels(state["categories"])
        return pd.Index(pd.Categorical.from_codes(state["codes"], categories, state["ordered"]))
    if "ticks" in state:
        times = pd.DatetimeIndex(np.array(state["ticks"], np.int64).view(f"M8[{state['unit']}]"))
        times = _in_zone(times, state["zone"])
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


def _in_zone(times: Any, zone: Any) -> Any:
    """Return instants of UTC in the zone that `_encode_zone` described."""
    if isinstance(zone, int | float):
        zone = dt.timezone(dt.timedelta(seconds=zone)) if zone else dt.UTC
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def _encode_time(value: dt.datetime) -> list[Any]:
    stamp = pd.Timestamp(value)
    return [int(stamp.asm8.view("i8")), stamp.unit, _encode_zone(stamp.tz)]


def _decode_time(ticks: int, unit: Any, zone: Any) -> pd.Timestamp:
    return _in_zone(pd.Timestamp(np.datetime64(ticks, unit)), zone)


# Each tag's type, a value's arguments, and the value from those. The first type that fits counts.
_TAGS: dict[str, tuple[type, Callable[[Any], Iterable[Any]], Callable[..., Any]]] = {
    "float": (float, lambda value: [repr(value)], float),
    "NA": (type(pd.NA), lambda _: [], lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "tuple": (tuple, list, lambda *items: items),
    "list": (list, list, lambda *items: list(items)),
    "dict": (dict, dict.items, lambda *pairs: dict(pairs)),
    "array": (np.ndarray, lambda array: [array.tolist()], lambda items: np.array(items, float)),
    "timestamp": (dt.datetime, _encode_time, _decode_time),
    "date": (dt.date, lambda date: [date.isoformat()], dt.date.fromisoformat),
    "time": (dt.time, lambda time: [time.isoformat()], dt.time.fromisoformat),
    "timedelta": (dt.timedelta, lambda span: [pd.Timedelta(span).value], pd.Timedelta),
    "period": (pd.Period, attrgetter("ordinal", "freqstr"), lambda i, f: pd.Period(None, f, i)),
    "interval": (pd.Interval, attrgetter("left", "right", "closed"), pd.Interval),
    "bytes": (bytes, lambda value: [value.hex()], bytes.fromhex),
    "decimal": (Decimal, lambda value: [str(value)], Decimal),
    "uuid": (UUID, lambda value: [str(value)], UUID),
}


def encode_value(value: Any) -> Any:
    """Return one value as JSON: itself if JSON has its type, else ``[tag, *arguments]``."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    for tag, (kind, arguments, _) in _TAGS.items():
        if isinstance(value, kind):
            return [tag, *map(encode_value, arguments(value))]
    raise DataError(
        f"{value!r}, of type {type(value).__name__}, cannot be saved. "
        "Use text, numbers, dates or tuples of these as labels."
    )


def decode_value(state: Any) -> Any:
    """Invert `encode_value`."""
    return _TAGS[state[0]][2](*map(decode_value, state[1:])) if isinstance(state, list) else state
