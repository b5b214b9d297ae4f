"""The arrays of a saved fit: end to end in one binary member, each with a reference in JSON."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np

_DTYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}


class ArrayStore:
    """The bytes that a file held, if any, and the arrays added since."""

    def __init__(self, data: bytes = b"") -> None:
        self._data, self._size = data, len(data)
        self._added: dict[int, np.ndarray] = {}

    def add(self, array: np.ndarray) -> dict[str, Any]:
        """Keep an array, and return the reference that stands for it in the manifest."""
        # Keeping the memory order keeps the rounding of every later product.
        order: Literal["F", "C"] = "F" if array.flags.f_contiguous else "C"
        flat = array.astype(_DTYPES[array.dtype.kind], copy=False).ravel(order)
        start, self._size = self._size, self._size + flat.nbytes
        self._added[start] = flat
        return {"array": start, "dtype": flat.dtype.str, "shape": [*array.shape], "order": order}

    def get(self, reference: Mapping[str, Any]) -> np.ndarray:
        """Return a copy of the array that a reference points to."""
        start, dtype, shape = reference["array"], reference["dtype"], reference["shape"]
        if dtype not in _DTYPES.values():
            raise ValueError(f"array type {dtype!r}")
        if not all(isinstance(n, int) and n >= 0 for n in (start, *shape)):
            raise ValueError(f"array shape {shape!r}")
        data, start = (self._added[start].data, 0) if start in self._added else (self._data, start)
        flat = np.frombuffer(data, dtype, math.prod(shape), start)
        return flat.reshape(shape, order=reference["order"]).copy("K")

    def chunks(self) -> Iterator[bytes | memoryview]:
        """Yield the member's bytes, without joining them."""
        yield self._data
        yield from (array.data for array in self._added.values())
