"""The state of a fit under a family: means, residuals, and the refusal of what is Gaussian only."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design.outcomes import Outcomes
from nbsmodels.errors import OptionError
from nbsmodels.glm.estimate import linear_predictors
from nbsmodels.glm.sample import Sample
from nbsmodels.results.state import FitState


def gaussian_only(name: str, remedy: str) -> OptionError:
    """Return the error for something that a fit under a family does not have."""
    return OptionError(
        f"{name} is defined for Gaussian responses without an offset, and has no meaning for this "
        f"fit. {remedy}"
    )


class FamilyState(FitState):
    """A `FitState` whose coefficients are on the scale of the link."""

    @property
    def outcomes(self) -> Outcomes:
        """The families and the offset."""
        assert self.design.outcomes is not None
        return self.design.outcomes

    @cached_property
    def response_units(self) -> Floats:
        """A link's scale has no units, so only a Gaussian response is counted in its sd."""
        is_free = [family.has_free_scale for family in self.outcomes.families]
        return np.where(is_free, self.design.y.scale, 1.0)

    @cached_property
    def eta(self) -> Floats:
        """The training rows' linear predictors (n, Q), less the offset."""
        design = self.design
        x, z = design.x.unweighted(), design.z.unweighted()
        return linear_predictors(design, self.coefficients, x, z)

    def samples(self) -> Iterator[tuple[Ints, Sample, Floats]]:
        """Yield each family's responses, with their values and their η (q, n)."""
        for responses in self.outcomes.by_family.values():
            sample = Sample.of(self.design, responses, self.coefficients.dispersion)
            yield responses, sample, self.eta[:, responses].T

    def residuals(self, kind: str) -> Floats:
        """Return the residuals (n, Q) of the kind "response", "pearson" or "deviance"."""
        resid = np.empty(self.eta.shape)
        for responses, sample, eta in self.samples():
            mu = sample.mean(eta)
            values = sample.y - mu
            if kind == "pearson":
                values *= np.sqrt(sample.weights / sample.family.variance(mu, sample.dispersion))
            elif kind == "deviance":
                values = np.sign(values) * np.sqrt(np.maximum(sample.deviances(eta), 0))
            resid[:, responses] = np.where(sample.weights > 0, values, np.nan).T
        return resid

    @cached_property
    def block_statistics(self) -> tuple[Ints, Floats]:
        """Each block's count of non-zero entries; a block has no part of an R²."""
        counts, shares = super().block_statistics
        return counts, np.full(shares.shape, np.nan)

    @property
    def has_quick_shares(self) -> bool:  # type: ignore[override]
        """There are no shares of variance."""
        return False

    @property
    def shares(self) -> Any:  # type: ignore[override]
        """Refuse."""
        raise gaussian_only("anova()", "See `deviance_explained`, and the p-values in `blocks`.")

    @property
    def background_shares(self) -> Any:  # type: ignore[override]
        """Refuse."""
        raise gaussian_only("`background`", "Its coefficients are in `background_params`.")

    @property
    def covariate_tests(self) -> Any:  # type: ignore[override]
        """Refuse."""
        raise gaussian_only("covariate_tests()", "See summary_frame(adjust='bh').")

    @property
    def held_out_r_squared(self) -> Any:  # type: ignore[override]
        """Refuse."""
        raise gaussian_only("`rsquared_held_out`", "NBS.cross_validate gives the deviance.")
