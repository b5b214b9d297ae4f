"""Backward elimination from a least-squares fit."""

from nbsmodels.core.types import Floats, Ints
from nbsmodels.solvers.compile import kernel


@kernel
def eliminate(inverse: Floats, beta: Floats, order: Ints, losses: Floats) -> None:
    """Drop the weakest column until none is left; `inverse` (X'X)⁻¹ and `beta` are overwritten.

    `order` is permuted so that its first k columns are those of the fit of size k. `losses[k]`,
    given as zeros, receives that fit's excess in the residual sum of squares.
    """
    for last in range(len(beta) - 1, -1, -1):
        weakest, least = 0, 0.0
        for i in range(last + 1):
            loss = beta[order[i]] ** 2 / max(inverse[order[i], order[i]], 1e-300)
            if i == 0 or loss < least:
                weakest, least = i, loss
        gone = order[weakest]
        order[weakest], order[last] = order[last], gone
        losses[last] = losses[last + 1] + least
        for i in order[:last]:
            ratio = inverse[gone, i] / inverse[gone, gone]
            beta[i] -= ratio * beta[gone]
            for j in range(len(beta)):
                inverse[i, j] -= ratio * inverse[gone, j]
