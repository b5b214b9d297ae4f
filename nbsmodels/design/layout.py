"""How one side of a model (responses, covariates or adjusters) is computed from a table."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.design.table import Table, as_slice


@dataclass(frozen=True, eq=False)
class Batch:
    columns: list[Hashable]
    slots: Ints

    def read(self, table: Table) -> Iterator[tuple[slice, Floats]]:
        positions = table.find(self.columns)
        for chunk in table.chunks(len(positions)):
            yield chunk, table.numbers(positions[chunk])


@dataclass(frozen=True, eq=False)
class Layout:
    labels: pd.Index
    batches: tuple[Batch, ...]

    def fill(self, table: Table, kept: Bools | None = None) -> Floats:
        rows = slice(None) if kept is None or kept.all() else kept
        out = np.empty((len(table) if kept is None else kept.sum(), len(self.labels)), order="F")
        for batch in self.batches:
            for chunk, values in batch.read(table):
                out[:, as_slice(batch.slots[chunk])] = values[rows]
        return out

    def to_state(self):
        from nbsmodels.design.labels import encode_labels
        return encode_labels(self.labels)

    @classmethod
    def from_state(cls, state, allow_code, context):
        from nbsmodels.design.labels import decode_labels
        labels = decode_labels(state)
        return cls(labels, (Batch(labels.tolist(), np.arange(len(labels))),))
