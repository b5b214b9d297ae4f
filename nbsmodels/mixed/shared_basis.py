"""The one eigenbasis of a fit, from which selection, estimation and inference all start."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.random.fit import RandomFit
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import WITHIN_TASK, Execution, single_threaded_blas
from nbsmodels.solvers.projection import adjust, nuisance_basis


@dataclass(frozen=True, eq=False)
class SharedBasis:
    """A design's covariates less its adjusters, decomposed on first use."""

    design: Design
    execution: Execution = WITHIN_TASK
    _random_fits: dict[tuple[bytes, bytes], RandomFit] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # The axes are as large as the data, and can be found again.
        return type(self), (self.design, self.execution)

    @cached_property
    def basis(self) -> Eigenbasis:
        """The axes of G, in which every group takes part."""
        design = self.design
        with single_threaded_blas():
            nuisance = nuisance_basis(design.z.values, design.z.root)
            x = adjust(nuisance, design.x.values)
            return Eigenbasis.of(x, nuisance, design.x_groups.members, design.nobs, self.products)

    def random_fit(self, responses: Ints, columns: Ints) -> RandomFit:
        """Fit responses with the same rows, once for all stages, on these covariates."""
        if (key := (responses.tobytes(), columns.tobytes())) not in self._random_fits:
            design = self.design.complete_for(responses)
            self._random_fits[key] = RandomFit.of(design, responses, columns)
        return self._random_fits[key]

    @property
    def products(self) -> Execution:
        """How products with all the covariates are run."""
        return self.execution.for_arrays_of(self.design.x.values.size)

    def on(self, design: Design) -> SharedBasis:
        """Return this basis if `design` has the same covariates, and otherwise its own."""
        is_same = design.x is self.design.x and design.z is self.design.z
        return self if is_same else SharedBasis(design)

    def weighted(self, variances: Floats) -> Eigenbasis:
        """Return the axes of G where the standardised coefficients have these `variances` (P,)."""
        n, p = self.design.x.values.shape
        require_memory(
            8.0 * min(n, p) * (3 * p + 4 * min(n, p)),
            f"A background on {p:,} covariates and {n:,} rows",
            "Pass background=False.",
        )
        return self.basis.reweighted(variances * self.basis.lengths**2, self.products)[0]
