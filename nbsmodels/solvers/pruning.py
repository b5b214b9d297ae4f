"""Pruning a lasso's support, and refitting what is left by least squares."""

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.solvers.compile import kernel
from nbsmodels.solvers.problem import Problem
from nbsmodels.solvers.projection import inverse_root
from nbsmodels.solvers.tuning import ebic_price


def prune(x: Floats, y: Floats, lasso_coef: Floats, df: int) -> Floats:
    """Return the coefficients (p, q) after backward elimination from each response's lasso.

    The weakest column goes at each step, and the step with the least extended BIC is kept. The
    noise variance is the lasso's, RSS/(df - size), which stays sound where columns outnumber
    rows and a least-squares refit would flatter itself.
    """
    (n, p), coef = x.shape, np.zeros_like(lasso_coef)
    problem, counts = Problem.of(x, y, need_gram=False), np.count_nonzero(lasso_coef, axis=0)
    noise = np.square(y - x @ lasso_coef).mean(axis=0) / np.maximum(df - counts, 1)
    ranked = np.argsort(-np.abs(lasso_coef), axis=0, kind="stable")
    price = ebic_price(n, p, np.arange(p + 1))
    for r, size in enumerate(np.minimum(counts, max(int(0.8 * df), 1))):
        support = ranked[:size, r]
        gram, xty = problem.gram_of(support), problem.xty[r, support]
        # A trace of ridge makes aliased columns the cheapest to lose.
        inverse = np.linalg.inv(gram + 1e-10 * np.eye(size))
        order, losses = np.arange(size), np.zeros(size + 1)
        _eliminate(inverse, inverse @ xty, order, losses)
        ebic = losses / max(noise[r], 1e-20) + price[: size + 1]
        kept = order[: size - int(ebic[::-1].argmin())]
        root = inverse_root(gram[kept][:, kept])
        coef[support[kept], r] = root @ (root.T @ xty[kept])
    return coef


@kernel
def _eliminate(inverse: Floats, beta: Floats, order: Ints, losses: Floats) -> None:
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
