"""One response group's variance, parted among its blocks and the background: (S2) to (S5)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nbsmodels.core import fit_constants
from nbsmodels.core.types import Floats
from nbsmodels.mixed.kernels import SMALL_EFFECTS, Kernels
from nbsmodels.mixed.reml import MixedModel


@dataclass(frozen=True, eq=False)
class Components:
    """Sums over responses, for each block, the background, and all of those together."""

    share: Floats  # (b,)
    model_variance: Floats  # (b,) That of `share` under the mixed model, with the covariates fixed.
    influence: Floats  # (2, n, b) What each row adds to its error: through its noise, and in all.
    noise_products: float  # The errors' squared covariances, summed, over the degrees of freedom.
    n_responses: int

    def averaged(self, other: Self) -> Self:
        """Return the even mixture of two models, whose disagreement adds to the variance: (S6)."""
        variance = (self.model_variance + other.model_variance) / 2
        return type(self)(
            (self.share + other.share) / 2,
            variance + np.square(self.share - other.share) / 4,
            (self.influence + other.influence) / 2,
            (self.noise_products + other.noise_products) / 2,
            self.n_responses,
        )


@dataclass(eq=False)
class Partition:
    """A fitted mixed model, and the parts that are to be measured in it."""

    model: MixedModel
    kernels: Kernels  # Its terms, and one for each selected group that it gives no variance.
    y: Floats  # (n, q) Its responses before any filter on the rows, each of length 1.
    axes: Floats | None  # (n, r) Its axes before that filter, if there is one.
    blocks: list[int]  # The selected groups. The terms of any others belong to the background.

    def __post_init__(self) -> None:
        self.basis, self.whiten = self.kernels.basis, self.model.triangular_whitener
        self.white = self.whiten.responses(self.model.responses)
        self.solved = self.whiten.residuals(self.white)

    def components(self) -> Components:
        """Estimate each part's covariance with the responses, and what its error is made of."""
        model, fitted = self.model, np.isin(self.kernels.terms, self.model.kernels.terms)
        per_unit = self._weights()[:, :, fitted]
        weights = per_unit @ model.theta
        on_axes = model.responses.inside if self.axes is None else self.axes.T @ self.y
        traces, products = self._traces()
        # (S3): what shrinkage takes from the predicted effects, for each unit of each variance.
        lost = np.einsum("bca,c->ba", per_unit, traces) - weights @ products[:, fitted]
        variances, covariance = self._unbiased_variances()
        share = lost @ variances
        variance = np.einsum("ba,ac,bc->b", lost, covariance, lost)

        # A square root (m, q) of the whitened responses' covariance.
        root = np.asarray(np.linalg.qr(self.white.stacked, mode="r")) / self.basis.df**0.5
        spread, errors = on_axes @ root.T, self._errors()
        unseen = weights @ traces - np.einsum("bc,ca,ba->b", weights, products, weights)
        unseen *= model.variances.sum()
        influence = np.empty((2, len(self.y), len(weights)))
        for b, part in enumerate(weights):
            effects, covaried = self._times(part, self.solved.inside), self._times(part, spread)
            share[b] += np.vdot(on_axes, effects)
            # (S4): the effects' variance given the responses.
            explained = np.square(self.whiten(covaried)).sum()
            variance[b] += max(np.vdot(spread, covaried) - explained, 0)
            influence[:, :, b] = self._influence(effects, share[b], unseen[b], errors)
        noise_products = _squared_norm(errors, self.basis.df) / self.basis.df
        return Components(share, variance, influence, noise_products, self.y.shape[1])

    def _weights(self) -> Floats:
        """Return how much (b, c, a) of kernel c each part has, for each unit of θ_a.

        A selected group takes its own place in G with it.
        """
        terms, sizes = self.kernels.terms, self.basis.sizes
        weights = np.zeros((len(self.blocks) + 2, len(terms), len(terms)))
        weights[-1, 1:, 1:] = np.eye(len(terms) - 1)
        for b, k in enumerate(self.blocks):
            own = terms.index(k)
            weights[b, own, own] = 1.0
            if SMALL_EFFECTS in terms:
                weights[b, own, terms.index(SMALL_EFFECTS)] = sizes[k] / sizes.sum()
        weights[-2] = weights[-1] - weights[:-2].sum(axis=0)
        return weights

    def _times(self, weights: Floats, values: Floats) -> Floats:
        """Multiply coordinates (r, m) by the kernels' sum with these `weights`."""
        kernels = self.kernels
        diagonal, loadings = weights[: len(kernels.diagonals)], weights @ kernels.loadings
        factors, loadings = kernels.factors[loadings != 0], loadings[loadings != 0, None]
        low = factors.T @ (loadings * (factors @ values))
        return low + (diagonal @ kernels.diagonals)[:, None] * values

    def _traces(self) -> tuple[Floats, Floats]:
        """Return each tr(M K_a) and tr(M K_a V⁻¹ K_c), where M undoes the filter on the rows."""
        kernels, whiten = self.kernels, self.whiten
        factors, diagonals, count = kernels.factors, kernels.diagonals, len(kernels.diagonals)
        scaled, stretched = factors * whiten.scale, whiten.stretch @ whiten.axes
        solved = (scaled + scaled @ whiten.axes.T @ stretched) * whiten.scale
        if self.axes is None:
            # Only the diagonal of V⁻¹ is needed, so nothing here is r x r.
            inverse = whiten.scale**2 * (1 + np.einsum("ki,ki->i", whiten.axes, stretched))
            measured, lengths, pairs = factors, np.ones(len(inverse)), diagonals * inverse
        else:
            metric, inverse = self.axes.T @ self.axes, whiten(np.eye(self.basis.rank))
            measured, lengths = factors @ metric, metric.diagonal()
            pairs = diagonals @ (metric * (inverse.T @ inverse))
        traces = kernels.loadings @ np.einsum("ij,ij->i", measured, factors)
        traces[:count] += diagonals @ lengths
        products = (measured @ factors.T) * (solved @ factors.T)
        products = kernels.loadings @ products @ kernels.loadings.T
        mixed = diagonals @ (measured * solved).T @ kernels.loadings.T
        products[:count] += mixed
        products[:, :count] += mixed.T
        products[:count, :count] += pairs @ diagonals.T
        return traces, products

    def _unbiased_variances(self) -> tuple[Floats, Floats]:
        """Return the variances, summed over responses, and their covariance: equation (S2).

        This is Rao's MINQUE at the fitted θ. It may be negative, and so has no bias at 0, nor
        where the responses differ. A wide prior holds it only where two kernels are alike.
        """
        model, solved = self.model, self.solved
        forms = model.kernels.quadratic_forms(solved.inside)
        forms[0] += solved.outside_squares.sum()
        fitted, df = model.theta * model.variances.sum(), self.basis.df
        spread = 2 * _squared_norm(self.white.stacked, df) / df**2
        step, covariance = (
            self._inverse_information(spread / (sd * fitted.sum()) ** 2)
            for sd in (fit_constants.SHARE_PRIOR_SD, fit_constants.UNKNOWN_SHARE_SD)
        )
        return fitted + step @ (forms - model.information @ fitted), spread * covariance

    def _inverse_information(self, prior: float) -> Floats:
        information = self.model.information + prior * np.eye(len(self.model.theta))
        scale = np.outer(*[information.diagonal() ** -0.5] * 2)
        return scale * np.linalg.pinv(information * scale, hermitian=True)

    def _rows(self, coordinates: Floats) -> Floats:
        return self.basis.rows(coordinates) if self.axes is None else self.axes @ coordinates

    def _errors(self) -> Floats:
        """Return residuals (n, q) of the size that new rows would have."""
        model = self.model
        resid = self.y - self._rows(model.responses.inside - model.theta[0] * self.solved.inside)
        return resid * self.basis.df / (model.theta[0] * (model.information[0] @ model.theta))

    def _influence(
        self, effects: Floats, share: float, unseen: float, errors: Floats
    ) -> tuple[Floats, Floats]:
        """Return each row's terms in (S5).

        Fitted effects vary less than the true ones, by `unseen`, and follow the responses more
        closely. They are first given the true ones' variance, and the covariance `share`.
        """
        across, y = self._rows(effects), self.y
        variance = np.vdot(across, across) + max(unseen, 0.0)
        along = np.einsum("ij,ij->j", across, y)
        across -= y * along
        if along.sum() > 0:
            along *= np.clip(share / along.sum(), 0, 1)
        # An effect that is the response itself leaves only rounding errors.
        if (squares := np.vdot(across, across)) > 1e-20:
            across *= np.sqrt(max(variance - along @ along, 0.0) / squares)
        noise = np.einsum("ij,ij->i", across, errors) + (y * errors) @ along
        noise -= noise.mean()
        return noise, noise + np.einsum("ij,ij->i", across, y)


def _squared_norm(columns: Floats, df: int) -> float:
    """Return the sum of the columns' squared inner products, less what chance adds to it."""
    gram = columns.T @ columns if columns.shape[1] <= len(columns) else columns @ columns.T
    own = np.einsum("ij,ij->j", columns, columns)
    between = np.vdot(gram, gram) - own @ own - (own.sum() ** 2 - own @ own) / df
    return float(own @ own + max(between, 0.0))
