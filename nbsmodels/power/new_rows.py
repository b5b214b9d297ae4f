"""New rows of covariates that outnumber their rows.

Repeated rows would span too few dimensions, and keep chance correlations that new rows lack. So the
correlations are shrunk as far as they are chance (Schäfer and Strimmer, 2005), separately within
and between groups.
"""

from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.solvers.projection import VARIANCE_FLOOR, project_out


class RowMixer(NamedTuple):
    """Adds up a real row, each group from another row, and each covariate from yet another."""

    values: Floats  # (rows, P): what the adjusters leave of the covariates
    owner: Ints  # a group of each covariate
    within: float  # the shares of the correlations that are kept; `between` is the smaller
    between: float

    @classmethod
    def of(cls, design: Design, nuisance: Floats) -> "RowMixer":
        """Measure how far the design's correlations exceed chance."""
        x = project_out(nuisance, design.x.values)
        owner = np.zeros(x.shape[1], dtype=np.intp)
        for k, columns in enumerate(design.x_groups.members):
            owner[columns] = k
        varies = np.square(x).mean(axis=0) > VARIANCE_FLOOR
        unit = x[:, varies] / np.linalg.norm(x[:, varies], axis=0)
        inside = sum(_pairs(unit[:, owner[varies] == k]) for k in np.unique(owner))
        df = len(x) - nuisance.shape[1]
        between = _kept(_pairs(unit) - inside, df)
        within = max(_kept(np.asarray(inside), df), between)
        return cls(x * varies / design.z.root[:, None], owner, within, between)

    def mixed(self, rows: Ints, rng: np.random.Generator) -> Floats:
        """Return new covariates (n, P), which start from these `rows`."""
        (count, width), values = self.values.shape, self.values
        by_group = rng.integers(count, size=(len(rows), self.owner.max() + 1))[:, self.owner]
        by_column = rng.integers(count, size=(len(rows), width))
        return np.asfortranarray(
            np.sqrt(self.between) * values[rows]
            + np.sqrt(self.within - self.between) * np.take_along_axis(values, by_group, axis=0)
            + np.sqrt(1 - self.within) * np.take_along_axis(values, by_column, axis=0)
        )


def _pairs(unit: Floats) -> Floats:
    """Return the number of pairs of columns, and the sum of their squared correlations."""
    n, p = unit.shape
    gram = unit.T @ unit if p < n else unit @ unit.T
    return np.array([p * (p - 1), np.vdot(gram, gram) - p])


def _kept(pairs: Floats, df: int) -> float:
    """Return the share of the squared correlations that is more than the 1/df of chance."""
    return float(max(1 - pairs[0] / df / pairs[1], 0.0)) if pairs[0] and pairs[1] > 0 else 0.0
