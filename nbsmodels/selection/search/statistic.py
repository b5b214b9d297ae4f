"""The statistic of a block, equation (6), and its allowance for the fitted variances (7)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.reml import MixedModel
from nbsmodels.mixed.responses import Responses
from nbsmodels.solvers.quadratic import minimum


def ridge(basis: Eigenbasis, values: Floats, n_responses: int) -> Floats:
    """Return κ for whitened groups whose H has the rising eigenvalues `values` (..., p).

    In (6), λ has a weight ∝ λ/(λ + κ). Unless the rows are ample, κ depends on tr H² alone.
    """
    if basis.has_ample_rows:
        return np.maximum(values[..., -1] * constants.WEAKEST_DIRECTION, 1e-150)
    spread = np.square(values).sum(axis=-1) * n_responses / 2
    return np.maximum(np.sqrt(spread) / constants.DETECTABLE, 1e-150)


def tuned(basis: Eigenbasis, columns: Floats, n_responses: int) -> tuple[Floats, Floats]:
    """Return F for whitened `columns` (..., r, p), and the eigenvalues of F'F, which rise to 1."""
    values, turn = np.linalg.eigh(columns.swapaxes(-1, -2) @ columns)
    values = np.maximum(values, 0)
    shifted = values + ridge(basis, values, n_responses)[..., None]
    shifted *= np.maximum(values / shifted, 1e-100)[..., -1:]
    # The symmetric root keeps a column's meaning the same for all responses.
    root = turn / np.sqrt(shifted)[..., None, :] @ turn.swapaxes(-1, -2)
    return columns @ root, values / shifted


@dataclass(frozen=True, eq=False)
class Statistic:
    """T = ‖F'Z‖², with what its null law needs."""

    factor: Floats  # F (r, p)
    weights: Floats  # The eigenvalues of F'F, of which the largest is 1
    value: float
    shift: float  # What the fitted variances add to T's null mean
    variance_kept: float  # The share of its variance that they leave


class Whitened:
    """Z: responses that a model has whitened, each scaled to a sum of squares of 1.

    Only the null laws look at single rows; without `keeps_rows` the whitening is cheaper.
    """

    def __init__(self, model: MixedModel, responses: Responses, keeps_rows: bool = True) -> None:
        self.model, self.basis = model, model.kernels.basis
        self.whiten = model.whitener if keeps_rows else model.triangular_whitener
        white = self.whiten.responses(responses)
        self.scale = np.maximum(white.squares, 1e-300) ** -0.5
        self.responses = white.mixed(lambda values: values * self.scale)
        self.count = len(self.scale)

    @cached_property
    def rows(self) -> Floats:
        """Z itself (n, q)."""
        assert self.whiten.keeps_rows
        return self.basis.rows_of(self.responses)

    @cached_property
    def residuals(self) -> Responses:
        """W'Z, which holds little but noise."""
        return self.whiten.residuals(self.responses)

    @property
    def noise(self) -> Responses:
        """The same on the responses' own scale."""
        return self.residuals.mixed(lambda values: values / self.scale)

    @cached_property
    def _noise_variances(self) -> Floats:
        """Each response's variance (q,) along a new covariate, ‖W'z‖²/tr V⁻¹. It should be 1/d."""
        return self.residuals.squares / self.model.precision

    @cached_property
    def variances(self) -> Floats:
        """The variance (q,) of each response along an axis, or in the noise if that is larger."""
        return np.maximum(self._noise_variances, 1 / self.basis.df)

    @cached_property
    def _noise_excess(self) -> float:
        """How far T's variance exceeds the model's, where V overstates what the members hold."""
        return max(float(np.mean(self._noise_variances**2)) * self.basis.df**2, 1.0)

    @cached_property
    def gram(self) -> Floats:
        """Z'Z, or a smaller matrix with the same eigenvalues."""
        z = self.responses.stacked
        return z.T @ z if self.count <= len(z) else z @ z.T

    def statistic(self, columns: Floats) -> Statistic:
        """Return the statistic for effects along `columns` (r, p)."""
        whiten, df = self.whiten, self.basis.df
        factor, weights = tuned(self.basis, whiten(columns), self.count)
        value = float(np.square(factor.T @ self.responses.inside).sum())
        fitted, information, observed = self._fitted_terms
        overlap = self.model.kernels.quadratic_forms(whiten.transposed(factor))[fitted]
        slopes = minimum(information, overlap)
        shift = slopes @ observed - weights.sum() * self.count / df
        unfitted = weights @ weights - weights.sum() ** 2 / df
        kept = float((weights @ weights - slopes @ overlap) / max(unfitted, 1e-300))
        kept = min(max(kept, 1 - constants.MOST_ABSORBED), 1.0)
        kept *= self._noise_excess
        return Statistic(factor, weights, value, float(shift), float(kept))

    @cached_property
    def _fitted_terms(self) -> tuple[Ints, Floats, Floats]:
        """The terms with θ > 0, their information, and tr(Z'WK_aW'Z)."""
        fitted = np.flatnonzero(self.model.theta)
        observed = self.model.kernels.quadratic_forms(self.residuals.inside)
        observed[0] += self.residuals.outside_squares.sum()
        return fitted, self.model.information[fitted[:, None], fitted], observed[fitted]
