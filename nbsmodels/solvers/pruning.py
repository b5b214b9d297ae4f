"""Pruning a lasso's support, and refitting what is left by least squares."""

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.solvers.projection import inverse_root
from nbsmodels.solvers.tuning import log_choose


def prune(x: Floats, y: Floats, lasso_coef: Floats, df: int) -> Floats:
    """Return one response's coefficients (p,) after backward elimination from its lasso.

    The weakest column goes at each step, and the step with the least extended BIC is kept. The
    noise variance is the lasso's, RSS/(df - size), which stays sound where columns outnumber
    rows and a least-squares refit would flatter itself.
    """
    n, coef = len(x), np.zeros_like(lasso_coef)
    ranked = np.argsort(-np.abs(lasso_coef), kind="stable")[: np.count_nonzero(lasso_coef)]
    resid = y - x[:, ranked] @ lasso_coef[ranked]
    noise = max(resid @ resid / n / max(df - len(ranked), 1), 1e-20)
    support = ranked[: max(int(0.8 * df), 1)]
    gram, xty = x[:, support].T @ x[:, support] / n, x[:, support].T @ y / n

    # A trace of ridge makes aliased columns the cheapest to lose.
    inverse = np.linalg.inv(gram + 1e-10 * np.eye(len(support)))
    beta, alive = inverse @ xty, np.ones(len(support), dtype=bool)
    order, losses = [], [0.0]
    for _ in support:
        loss = np.where(alive, beta**2 / np.maximum(np.diagonal(inverse), 1e-300), np.inf)
        weakest = int(loss.argmin())
        pull = inverse[weakest] / inverse[weakest, weakest]
        beta = beta - beta[weakest] * pull
        inverse = inverse - np.outer(inverse[weakest], pull)
        alive[weakest] = False
        order.append(weakest)
        losses.append(loss[weakest])

    sizes = np.arange(len(support), -1, -1)
    ebic = np.cumsum(losses) / noise + sizes * np.log(n) + 2 * log_choose(len(coef), sizes)
    kept = np.array(order[int(ebic.argmin()) :], dtype=np.intp)
    root = inverse_root(gram[np.ix_(kept, kept)])
    coef[support[kept]] = root @ (root.T @ xty[kept])
    return coef
