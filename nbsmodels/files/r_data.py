"""R's data frames and matrices. They are converted column by column, from rdata's parse tree."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.files.values import as_categories

_NULLABLE = {"i": "Int32", "b": "boolean", "U": "string", "O": "string"}


class RFile:
    """An rds or RData file."""

    def __init__(self, content: bytes, encoding: str | None, value_labels: bool) -> None:
        import rdata

        self._is_workspace = content.startswith(b"RD")
        extension = ".rda" if self._is_workspace else ".rds"
        parsed = rdata.parser.parse_data(content, extension=extension)
        self._root, self._encoding = parsed.object, encoding or parsed.extra.encoding or "utf-8"
        self._value_labels = value_labels
        self.unread: list[str] = []  # The columns that could not be converted, and are left empty.

    def tables(self) -> dict[str, Any]:
        """Return the data frames and matrices, also those in lists, by their names in R."""
        objects = self._pairs(self._root) if self._is_workspace else {"": self._root}
        return dict(found for name, node in objects.items() for found in self._tables(name, node))

    def frame(self, table: Any) -> pd.DataFrame:
        """Convert one of `tables`."""
        if table.info.type.name == "VEC":
            rows = self._attribute(table, "row.names")
            # R stores its own row numbers as NA and their count.
            rows = range(1, abs(rows[1]) + 1) if rows[:1] == [None] else rows
            columns = list(self._columns("", table, len(rows)))
        else:
            rows = self._dimnames(table, 0) or range(1, self._attribute(table, "dim")[0] + 1)
            columns = list(self._matrix(table, "V"))
        frame = pd.DataFrame({i: values for i, (_, values) in enumerate(columns)})
        frame.columns = pd.Index([name for name, _ in columns])
        return frame if list(rows) == list(range(1, len(rows) + 1)) else frame.set_axis(list(rows))

    def _bare(self, node: Any) -> Any:
        """Convert an object without its attributes."""
        import rdata

        bare = replace(node, attributes=None, info=replace(node.info, object=False))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
            warnings.filterwarnings("error", "Exception while decoding")
            return rdata.conversion.convert(bare, default_encoding=self._encoding)

    def _pairs(self, node: Any) -> dict[str, Any]:
        pairs = {}
        while node is not None and node.tag is not None:
            pairs[str(self._bare(node.tag))], node = node.value
        return pairs

    def _attribute(self, node: Any, name: str) -> Any:
        found = self._pairs(node.attributes).get(name)
        return [] if found is None else self._bare(found).tolist()

    def _dimnames(self, node: Any, axis: int) -> Any:
        found = self._pairs(node.attributes).get("dimnames")
        names = None if found is None else self._bare(found.value[axis])
        return [] if names is None else names.tolist()

    def _tables(self, name: str, node: Any) -> Iterator[tuple[str, Any]]:
        kind = node.info.type.name
        is_matrix = kind in ("LGL", "INT", "REAL") and len(self._attribute(node, "dim")) == 2
        if is_matrix or (kind == "VEC" and "data.frame" in self._attribute(node, "class")):
            yield name, node
        elif kind == "VEC":
            keys = self._attribute(node, "names")
            for i, member in enumerate(node.value):
                key = keys[i] if keys and keys[i] and keys.index(keys[i]) == i else str(i + 1)
                yield from self._tables(f"{name}${key}" if name else key, member)

    def _columns(self, prefix: str, table: Any, n_rows: int) -> Iterator[tuple[str, Any]]:
        """Yield the columns. Those of a matrix or a frame inside are named as by R's write.csv."""
        keys = self._attribute(table, "names")
        for i, node in enumerate(table.value):
            name = prefix + (keys[i] if keys and keys[i] is not None else f"V{i + 1}")
            try:
                if "data.frame" in self._attribute(node, "class"):
                    parts = list(self._columns(f"{name}.", node, n_rows))
                elif len(shape := self._attribute(node, "dim")) == 2 and shape[1] > 1:
                    parts = [(f"{name}.{key}", values) for key, values in self._matrix(node, "")]
                else:
                    parts = [(name, self._vector(name, node))]
                parts = [(key, _as_column(values, n_rows)) for key, values in parts]
            except MemoryError:
                raise
            except Exception:  # rdata and pandas raise all kinds, for all kinds of object.
                self.unread.append(name)
                parts = [(name, np.full(n_rows, np.nan))]
            yield from parts

    def _matrix(self, node: Any, stem: str) -> Iterator[tuple[str, Any]]:
        (n, width), values = self._attribute(node, "dim"), self._vector(stem, node)
        names = self._dimnames(node, 1) or [f"{stem}{j + 1}" for j in range(width)]
        return ((name, values[j * n : (j + 1) * n]) for j, name in enumerate(names))

    def _vector(self, name: str, node: Any) -> Any:
        values, classes = self._bare(node), self._attribute(node, "class")
        if "factor" in classes:
            levels = ["<NA>" if key is None else key for key in self._attribute(node, "levels")]
            codes = np.ma.filled(values, 0) - 1
            return pd.Categorical.from_codes(codes, levels, "ordered" in classes)
        if "integer64" in classes:
            # bit64 keeps an integer's bits in a float, and the lowest integer is its NA.
            whole = np.asarray(values, np.float64).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        if "Date" in classes or "POSIXct" in classes:
            unit = "D" if "Date" in classes else "s"
            return pd.to_datetime(np.ma.filled(values.astype(float), np.nan), unit=unit)
        if "POSIXlt" in classes:
            raise TypeError("a list of a time's parts, and not of rows")
        if "haven_labelled" in classes:
            return self._labelled(name, node, pd.Series(values))
        return values

    def _labelled(self, name: str, node: Any, values: pd.Series) -> Any:
        values = values.mask(values.isin(self._attribute(node, "na_values")))
        if limits := self._attribute(node, "na_range"):
            values = values.mask(values.between(*limits))
        labels = self._pairs(node.attributes).get("labels")
        if labels is None or not self._value_labels:
            return values.array
        pairs = zip(self._bare(labels).tolist(), self._attribute(labels, "names"), strict=True)
        return as_categories(name, values.array, {k: v for k, v in pairs if pd.notna(k)})


def _as_column(values: Any, n_rows: int) -> Any:
    if len(values) != n_rows:
        raise ValueError("not one value for each row")
    if isinstance(values, np.ndarray):
        return pd.Series(values, dtype=_NULLABLE.get(values.dtype.kind)).array
    return pd.Series(values, dtype=object).array if isinstance(values, list) else values
