"""The check of the arrays and groups that the rival methods take."""

from collections.abc import Sequence

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.errors import DataError

Positions = Sequence[Sequence[int] | Ints]


def check_rival_input(x: Floats, y: Floats, x_groups: Positions, y_groups: Positions) -> None:
    """Refuse anything but finite, centred matrices whose columns each lie in exactly one group."""
    if x.ndim != 2 or y.ndim != 2 or len(x) != len(y):
        raise DataError(
            f"x and y must be matrices with the same rows, not of shapes {x.shape} and {y.shape}."
        )
    for name, values, groups in (("x", x, x_groups), ("y", y, y_groups)):
        if not np.isfinite(values).all():
            raise DataError(f"{name} has missing or infinite values; drop or fill them first.")
        if np.abs(values.mean(axis=0)).max() > 1e-6 * np.abs(values).max():
            raise DataError(f"{name} is not centred; subtract each column's mean first.")
        listed = sorted(column for group in groups for column in group)
        if listed != list(range(values.shape[1])) or min(map(len, groups)) == 0:
            raise DataError(
                f"{name}_groups must list each of the {values.shape[1]} columns of {name} exactly "
                "once, in groups that are not empty. Repeat a column that belongs to two groups."
            )
