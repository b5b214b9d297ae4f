"""How much of a fit each selected block carries."""

import numpy as np

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.estimation.coefficients import Coefficients
from nbsmodels.solvers.projection import take_columns


def block_parts(design: Design, mask: Bools, coefficients: Coefficients) -> tuple[Ints, Floats]:
    """Return each block's count of non-zero entries and its part of the R², both (K, J)."""
    counts, shares = np.zeros(mask.shape, dtype=np.intp), np.zeros(mask.shape)
    for j in np.flatnonzero(mask.any(axis=0)).tolist():
        y = take_columns(design.y.values, design.y_groups.members[j])
        if len(design.z.labels):
            y = y - design.z.values @ np.linalg.lstsq(design.z.values, y, rcond=1e-8)[0]
        members = {k: design.x_groups.members[k] for k in np.flatnonzero(mask[:, j]).tolist()}
        # A column of several selected groups gives each an equal part.
        holders = np.bincount(np.concatenate(list(members.values())))
        for k, columns in members.items():
            coef = coefficients.of_block(design, k, j)
            cross = take_columns(design.x.values, columns).T @ y / holders[columns, None]
            counts[k, j], shares[k, j] = np.count_nonzero(coef), np.vdot(coef, cross) / y.size
    return counts, shares
