"""The one eigenbasis of a fit, from which selection, estimation and inference all start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.design import Design
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.runtime import WITHIN_TASK, Execution, require_memory, single_threaded_blas
from nbsmodels.solvers.projection import VARIANCE_FLOOR, adjust, nuisance_basis
from nbsmodels.solvers.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class SharedBasis:
    """A design's covariates less its adjusters, decomposed on first use."""

    design: Design
    execution: Execution = WITHIN_TASK

    def __reduce__(self) -> tuple[Any, ...]:
        # The axes are as large as the data, and can be found again.
        return type(self), (self.design, self.execution)

    @cached_property
    def _decomposed(self) -> tuple[Eigenbasis, Floats]:
        design = self.design
        with single_threaded_blas():
            nuisance = nuisance_basis(design.z.values, design.z.root)
            x = adjust(nuisance, design.x.values)
            execution = self.execution.for_arrays_of(x.size)
            basis = Eigenbasis.of(x, nuisance, design.x_groups.members, design.nobs, execution)
        return basis, np.einsum("ij,ij->j", x, x)

    @property
    def basis(self) -> Eigenbasis:
        """The axes of G, in which every group takes part."""
        return self._decomposed[0]

    def spectrum(self, weights: Floats) -> Spectrum:
        """Return the same axes, turned to those of X diag(`weights`) X'."""
        require_room(self.design)
        (basis, squares), x = self._decomposed, self.design.x.values
        uses = np.bincount(np.concatenate(basis.members), minlength=len(squares))
        own = uses / np.maximum(squares, VARIANCE_FLOOR)
        spectrum = Spectrum(
            basis.eigenvalues,
            basis.coordinates.T * np.sqrt(squares),
            weights,
            basis.df,
            basis.nuisance,
            basis.columns if basis.lift is None else basis.lift,
            None if basis.lift is None else x,
            self.execution.for_arrays_of(x.size),
        )
        if not basis.rank:
            return spectrum
        factors = weights[uses > 0] / own[uses > 0]
        if np.ptp(factors) <= 1e-12 * factors.max():
            return replace(spectrum, values=basis.eigenvalues * factors.mean())
        return spectrum.reweighted(weights)[0]


def require_room(design: Design) -> None:
    """Raise an error unless a background's arrays fit in memory."""
    n, p = design.x.values.shape
    require_memory(
        8.0 * min(n, p) * (3 * p + 4 * min(n, p)),
        f"A background on {p:,} covariates and {n:,} rows",
        "Pass background=False.",
    )
