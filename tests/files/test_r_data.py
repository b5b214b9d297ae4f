"""R's objects, written here in R's own format, because rdata cannot write these."""

import struct

import numpy as np
import pandas as pd
import pytest

from nbsmodels.errors import FileError, NBSWarning
from nbsmodels.files import read_table

pytest.importorskip("rdata")
pytestmark = pytest.mark.filterwarnings("error::nbsmodels.errors.NBSWarning")

NA, NULL = -(2**31), struct.pack(">i", 254)


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def string(text):
    return integers(9, -1) if text is None else integers(0x40009, len(text)) + text.encode()


def r(values, **attributes):
    """Serialise a vector of integers, floats, strings or other objects. `kind` is its class."""
    code, pack = {
        int: (13, integers),
        float: (14, lambda value: np.array(value, ">f8").tobytes()),
        str: (16, string),
        bytes: (19, bytes),
    }[type(values[0])]
    tags = {"kind": "class", "row_names": "row.names"}
    pairs = b"".join(
        integers(0x402, 1) + string(tags.get(k, k)) + (v if isinstance(v, bytes) else r(v))
        for k, v in attributes.items()
    )
    flags = code | 0x100 * ("kind" in attributes) | 0x200 * bool(pairs)
    return integers(flags, len(values)) + b"".join(map(pack, values)) + (pairs and pairs + NULL)


def table(*columns, names):
    return r(columns, names=names, kind=["data.frame"], row_names=[NA, -3])


X = r([1.5, 2.5, 3.5])


@pytest.fixture
def rds(saved):
    return lambda stored: saved(b"X\n" + integers(2, 0x40200, 0x20300) + stored)


def cells(frame):
    return {name: [None if pd.isna(v) else v for v in frame[name]] for name in frame}


BITS = np.array([1, 2**53 + 1, -(2**63)]).view(float).tolist()
SIX = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
LABELS = {"labels": r([1.0, 2.0, 9.0], names=["no", "yes", "refused"]), "kind": ["haven_labelled"]}


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (r(BITS, kind=["integer64"]), {"v": [1, 2**53 + 1, None]}),
        (r([2.0, 9.0, 1.0], na_values=[9.0], **LABELS), {"v": ["yes", None, "no"]}),
        (r([2.0, 9.0, 7.0], na_range=[8.0, 9.0], **LABELS), {"v": [2, None, 7]}),
        (r([1, 2, NA], levels=["a", None], kind=["factor"]), {"v": ["a", "<NA>", None]}),
        (r(SIX[:3], dim=[3, 1]), {"v": SIX[:3]}),
        (r(SIX, dim=[3, 2], kind=["AsIs"]), {"v.1": SIX[:3], "v.2": SIX[3:]}),
        (r(SIX, dim=[3, 2], dimnames=[NULL, r(["a", "b"])]), {"v.a": SIX[:3], "v.b": SIX[3:]}),
        (table(r([4, NA, 6]), names=["n"]), {"v.n": [4, None, 6]}),
        (r([0.0, 1.0, 31.0], kind=["Date"]), {"v": [*pd.to_datetime([0, 1, 31], unit="D")]}),
    ],
    ids=["integer64", "labelled", "range", "addNA", "scaled", "matrix", "named", "nested", "date"],
)
def test_each_kind_of_column_keeps_its_meaning(rds, column, expected):
    found = read_table(rds(table(X, column, names=["x", "v"])))
    assert cells(found) == {"x": [1.5, 2.5, 3.5], **expected}


def test_labelled_numbers_can_be_kept(rds):
    path = rds(table(r([2.0, 9.0, 1.0], na_values=[9.0], **LABELS), names=["v"]))
    assert cells(read_table(path, value_labels=False)) == {"v": [2, None, 1]}


def test_columns_of_one_name_both_stay(rds):
    with pytest.warns(NBSWarning, match="repeats the name 'a'"):
        found = read_table(rds(table(X, r(SIX[:3]), names=["a", "a"])))
    assert found.iloc[0].tolist() == [1.5, 1]


def test_a_column_that_cannot_be_read_is_named(rds, advised):
    path = rds(table(X, r([X, X, X], kind=["POSIXlt"]), names=["x", "when"]))
    with pytest.raises(FileError, match="column 'when' holds values") as caught:
        read_table(path)
    assert list(read_table(path, **advised(caught.value, "drop_columns"))) == ["x"]


def test_tables_without_names_are_chosen_by_number(rds):
    matrix = r(SIX, dim=[3, 2], dimnames=[r(["p", "q", "s"]), NULL])
    path = rds(r([table(X, names=["x"]), matrix]))
    with pytest.raises(FileError, match="'1', '2' with sheet="):
        read_table(path)
    assert read_table(path, sheet="2").V2.to_dict() == {"p": 4, "q": 5, "s": 6}
