"""Pruning a lasso's support, and refitting what is left by least squares."""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.solvers.problem import Problem
from nbsmodels.solvers.projection import inverse_root
from nbsmodels.solvers.tuning import log_choose


def prune(x: Floats, y: Floats, lasso_coef: Floats, df: int) -> Floats:
    """Return the coefficients (p, q) after backward elimination from each response's lasso.

    The weakest column goes at each step, and the step with the least extended BIC is kept. The
    noise variance is the lasso's, RSS/(df - size), which stays sound where columns outnumber
    rows and a least-squares refit would flatter itself.
    """
    from nbsmodels.solvers.elimination import eliminate

    (n, p), coef = x.shape, np.zeros_like(lasso_coef)
    problem, counts = Problem.of(x, y, need_gram=False), np.count_nonzero(lasso_coef, axis=0)
    noise = np.square(y - x @ lasso_coef).mean(axis=0) / np.maximum(df - counts, 1)
    ranked, sizes = np.argsort(-np.abs(lasso_coef), axis=0, kind="stable"), np.arange(p + 1)
    price = sizes * np.log(n) + 2 * log_choose(p, sizes)
    for r, size in enumerate(np.minimum(counts, max(int(0.8 * df), 1))):
        support = ranked[:size, r]
        gram, xty = problem.gram_of(support), problem.xty[r, support]
        # A trace of ridge makes aliased columns the cheapest to lose.
        inverse = np.linalg.inv(gram + 1e-10 * np.eye(size))
        order, losses = np.arange(size), np.zeros(size + 1)
        eliminate(inverse, inverse @ xty, order, losses)
        ebic = losses / max(noise[r], 1e-20) + price[: size + 1]
        kept = order[: size - int(ebic[::-1].argmin())]
        root = inverse_root(gram[kept][:, kept])
        coef[support[kept], r] = root @ (root.T @ xty[kept])
    return coef
