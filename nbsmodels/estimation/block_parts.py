"""How much of a fit each selected block carries, and how much the background."""

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.estimation.coefficients import Coefficients, block_predictions
from nbsmodels.selection.search.terms import free_of_coding
from nbsmodels.solvers.projection import decompose, residuals_with_gaps, take_columns
from nbsmodels.working.designs import adjusted, nuisance_of


def block_parts(design: Design, mask: Bools, coefficients: Coefficients) -> tuple[Ints, Floats]:
    """Return each block's count of non-zero entries and its part of the R², both (K, J)."""
    counts, shares = np.zeros(mask.shape, dtype=np.intp), np.zeros(mask.shape)
    for j in np.flatnonzero(mask.any(axis=0)).tolist():
        y = _adjusted(design, design.y_groups.members[j])
        members = {k: design.x_groups.members[k] for k in np.flatnonzero(mask[:, j]).tolist()}
        # A column of several selected groups gives each an equal part.
        holders = np.bincount(np.concatenate(list(members.values())))
        for k, columns in members.items():
            coef = coefficients.of_block(design, k, j)
            cross = take_columns(design.x.values, columns).T @ y / holders[columns, None]
            counts[k, j], shares[k, j] = np.count_nonzero(coef), np.vdot(coef, cross) / y.shape[1]
        if len(design.parts_of(np.flatnonzero(holders))):
            shares[list(members), j] = _beside_parts(design, coefficients, j, members, y)
    return counts, shares


def _beside_parts(
    design: Design, coefficients: Coefficients, j: int, members: dict[int, Ints], y: Floats
) -> list[float]:
    """Return the blocks' parts of the R²; an interaction has only what it adds to its parts."""
    responses, listed = design.y_groups.members[j], np.concatenate(list(members.values()))
    columns, holders = np.union1d(listed, design.parts_of(listed)), np.bincount(listed)
    x = adjusted(design, design.x, np.arange(len(design.x.labels)))
    fitted = block_predictions(coefficients.block_pieces, x, len(design.y.labels))[:, responses]
    x = free_of_coding(design, x)[0][:, columns]
    parts = np.einsum("ij,ij->i", decompose(x).solve(fitted), x.T @ y) / len(responses)
    return [parts[columns.searchsorted(own)] @ (1 / holders[own]) for own in members.values()]


def background_parts(design: Design, coefficients: Coefficients) -> Floats:
    """Return the background's part (J,) of each response group's variance, measured likewise."""
    if coefficients.background is None:
        return np.zeros(len(design.y_groups))
    x, n_responses = design.x.values, len(design.y.labels)
    fitted = coefficients.background.predict(x)
    fitted += block_predictions(coefficients.pieces, x, n_responses)
    fitted -= block_predictions(coefficients.block_pieces, x, n_responses)
    parts = np.einsum("ij,ij->j", fitted, _adjusted(design, np.arange(n_responses)))
    parts[~coefficients.has_background] = 0.0
    shares = [parts[members].sum() / max(len(members), 1) for members in design.y_groups.members]
    return np.clip(shares, 0.0, 1.0)


def _adjusted(design: Design, responses: Ints) -> Floats:
    """Return the responses less the adjusters, each over the number of rows that it has."""
    y = design.y
    if y.gaps is None:
        return adjusted(design, y, responses) / design.nobs
    resid = residuals_with_gaps(nuisance_of(design), y.values[:, responses], y.gaps[:, responses])
    return resid / y.mass[responses]
