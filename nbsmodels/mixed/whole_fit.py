"""Fitting a model that has no neighbour to start from, and its errors on rows left out."""

from dataclasses import replace

import numpy as np

from nbsmodels.core import fit_constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import SMALL_EFFECTS, Kernels, Term
from nbsmodels.mixed.reml import MixedModel, fit_mixed_model
from nbsmodels.mixed.responses import Responses
from nbsmodels.solvers.leverage import left_out_errors

_NOISE_SHARES = np.geomspace(1, 1e-6, 13)


def fit_from_grid(kernels: Kernels, responses: Responses) -> MixedModel:
    """Fit θ, starting from the likeliest share of G on a grid.

    A signal along axes of little variance, as in spectra, leaves a local maximum at pure noise.
    """
    if SMALL_EFFECTS not in kernels.terms:
        return fit_mixed_model(kernels, responses, {})
    basis, noise = kernels.basis, _NOISE_SHARES[:, None]
    d = noise + (1 - noise) * basis.diagonals[SMALL_EFFECTS]
    squares = (1 / d) @ responses.inside**2 + responses.outside_squares / noise + 1e-300
    log_det = np.log(d).sum(axis=1) + (basis.df - basis.rank) * np.log(_NOISE_SHARES)
    best = (log_det + basis.df * np.log(squares).mean(axis=1)).argmin()
    return fit_mixed_model(kernels, responses, {SMALL_EFFECTS: 1 - _NOISE_SHARES[best]})


def fit_as_one_member(
    basis: Eigenbasis, columns: Ints, responses: Responses, background: tuple[Term, ...]
) -> MixedModel:
    """Fit the `background` terms, beside a last one that has all the `columns`, if any."""
    if len(columns := columns[basis.weights[columns] > 0]):
        background += (len(basis.members),)
        basis = replace(basis, members=(*basis.members, columns))
    return fit_from_grid(Kernels(basis, background), responses)


def held_out_errors(model: MixedModel, units: Ints | None) -> Floats:
    """Return the errors (n, q) of its best linear predictions, for each row or unit left out."""
    basis, whiten, noise = model.kernels.basis, model.triangular_whitener, model.theta[0]
    resid = noise * basis.rows_of(whiten.residuals(whiten.responses(model.responses)))
    if units is None and basis.df >= fit_constants.EVEN_LEVERAGE_ROWS * basis.rank:
        return resid * len(resid) / (noise * model.precision)
    # The hat matrix is I - θ₀V⁻¹, which has a diagonal part on the axes, and one of low rank.
    axes, low = basis.axes, basis.axes @ (whiten.axes * whiten.scale).T
    fitted = axes * (1 - noise * whiten.scale**2), low @ (-noise * whiten.stretch)
    left, right = (np.hstack([basis.nuisance, *side]) for side in ((axes, low), fitted))
    return left_out_errors(resid, left, right, units)
