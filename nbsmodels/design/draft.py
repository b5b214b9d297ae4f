"""One side of a model, named but not yet read."""
from dataclasses import dataclass
import numpy as np
from nbsmodels.design.core import Groups
from nbsmodels.design.labels import label_index
from nbsmodels.design.layout import Batch, Layout


class Draft:
    def __init__(self, table, groups, order=None):
        self.table, self.groups = table, groups
        self.sources = list(order)
        self.batch = Batch([table.labels[i] for i in self.sources], np.arange(len(self.sources)))

    def gaps(self):
        rows, counts = np.zeros(len(self.table), bool), {}
        for chunk, values in self.batch.read(self.table):
            absent = np.isnan(values)
            rows |= absent.any(axis=1)
            counts |= {c: int(k) for c, k in zip(self.batch.columns[chunk], absent.sum(axis=0)) if k}
        return rows, counts

    def learn(self, kept, spanned):
        slot = {s: i for i, s in enumerate(self.sources)}
        members = tuple(np.array([slot[s] for s in g], dtype=np.intp) for g in self.groups.values())
        return Layout(label_index(self.batch.columns), (self.batch,)), Groups(tuple(self.groups), members)
