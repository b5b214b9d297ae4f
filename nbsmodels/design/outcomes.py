"""What a model of counts or classes knows of its responses, besides their values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design.columns import Columns
from nbsmodels.families import FAMILIES, Family

# Standardising moves a value by about this share of its column's size.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The responses' families, offsets and trials."""

    names: tuple[str, ...]  # Each response's family
    dispersions: tuple[float | None, ...]  # Those that the caller fixed
    # The different offsets (n, m). A Gaussian response has had its own subtracted.
    offset: Floats | None = None
    offset_of: Ints | None = None  # Each response's column of `offset`; -1 for none
    trials: Floats | None = None  # (n, Q), where a response is a share of successes; else 1

    @cached_property
    def families(self) -> list[Family]:
        """Each response's family."""
        pairs = zip(self.names, self.dispersions, strict=True)
        return [type(FAMILIES[name])(fixed_dispersion) for name, fixed_dispersion in pairs]

    @cached_property
    def by_family(self) -> dict[Family, Ints]:
        """The responses of each family."""
        responses: dict[Family, list[int]] = {}
        for response, family in enumerate(self.families):
            responses.setdefault(family, []).append(response)
        return {family: np.array(found) for family, found in responses.items()}

    @cached_property
    def linked(self) -> Bools:
        """The responses (Q,) that have a link: counts and classes."""
        return np.array([not FAMILIES[name].has_free_scale for name in self.names])

    def offsets(
        self, n: int, values: Floats | None = None, of: Ints | slice = slice(None)
    ) -> Floats:
        """Return the offsets (n, ·) `of` responses, from these rows' or other `values` (n, m)."""
        if (values := self.offset if values is None else values) is None:
            return np.broadcast_to(0.0, (n, len(self.names)))[:, of]
        assert self.offset_of is not None
        columns = self.offset_of[of]
        return np.where(columns < 0, 0.0, values[:, columns])

    def mean(self, eta: Floats) -> Floats:
        """Return the means (m, Q) that go with linear predictors."""
        mean = np.empty(eta.shape)
        for family, responses in self.by_family.items():
            mean[:, responses] = family.mean(eta[:, responses])
        return mean

    def take(self, rows: Ints) -> Self:
        """Return the same for some of the rows."""
        offset, trials = (None if v is None else v[rows] for v in (self.offset, self.trials))
        return replace(self, offset=offset, trials=trials)


def observed(y: Columns, responses: Ints | slice = slice(None)) -> Floats:
    """Return responses in their own units, with NaN for gaps and whole numbers whole again."""
    mean, scale = y.mean[responses], y.scale[responses]
    values = y.values[:, responses] / y.root[:, None] * scale + mean
    whole = np.rint(values) + 0.0
    size = np.abs(mean) + np.abs(values).max(axis=0, initial=0.0)
    values = np.where(np.abs(values - whole) <= _ROUNDING * size, whole, values)
    return values if y.gaps is None else np.where(y.gaps[:, responses], np.nan, values)
