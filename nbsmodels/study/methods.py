"""The methods that a study compares, behind one signature."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nbsmodels.core.types import Bools, Floats
from nbsmodels.errors import warn
from nbsmodels.study.settings import Replicate


@dataclass(frozen=True, eq=False)
class Estimate:
    """One method's answer.

    Attributes
    ----------
    coef : ndarray of shape (P, Q)
        On the standardised scale.
    selected : ndarray of bool, shape (K, J), or None
        The blocks that a selector chose; None for a method that has no selection step.
    """

    coef: Floats
    selected: Bools | None = None


def _fit_model(replicate: Replicate, **options: Any) -> Estimate:
    from nbsmodels.shortcuts import fit

    x, y = replicate.x, replicate.y
    results = fit(
        replicate.formula,
        data=replicate.data,
        inference="none",
        n_jobs=1,
        progress=False,
        random_state=replicate.method_seed,
        **options,
    )
    coef = results.params.loc[x.labels, y.labels].to_numpy() * x.sd[:, None] / y.sd
    if results.state.selector.keeps_all:
        return Estimate(coef)
    return Estimate(coef, results.selected.loc[list(x.groups), list(y.groups)].to_numpy(bool))


def _fit_sparse_group_lasso(replicate: Replicate) -> Estimate:
    from nbsmodels.study.sparse_group_lasso import sparse_group_lasso

    x, y, seed = replicate.x, replicate.y, replicate.method_seed
    fit = sparse_group_lasso(x.train, y.train, x.members, y.members, random_state=seed)
    return Estimate(fit.coef)


def _fit_sccs(replicate: Replicate) -> Estimate:
    from nbsmodels.study.sccs import sccs

    x, y = replicate.x, replicate.y
    return Estimate(sccs(x.train, y.train, x.members, y.members))


def _fit_oracle(replicate: Replicate) -> Estimate:
    from scipy.linalg import lstsq

    assert replicate.truth is not None
    x, y, support = replicate.x.train, replicate.y.train, replicate.truth != 0
    coef = np.zeros(support.shape)
    for response in np.flatnonzero(support.any(axis=0)):
        rows = support[:, response]
        # The cut-off keeps the direction that centring removed from counting as rank.
        fit = lstsq(x[:, rows], y[:, response], cond=1e-10, lapack_driver="gelsy")
        coef[rows, response] = fit[0]
    if too_wide := np.count_nonzero(support.sum(axis=0) >= len(x)):
        warn(
            f"{too_wide} responses have more true covariates than the rows can determine; "
            "the oracle gives them the least-squares solution of smallest norm."
        )
    return Estimate(coef)


FITTERS: dict[str, Callable[[Replicate], Estimate]] = {
    "nbslasso": _fit_model,
    "mirror": partial(_fit_model, selector="mirror"),
    "relaxed": partial(_fit_model, estimator="relaxed"),
    "lasso": partial(_fit_model, selector="none"),
    "enet": partial(_fit_model, selector="none", l1_ratio=0.5),
    "msglasso": _fit_sparse_group_lasso,
    "sccs": _fit_sccs,
    "oracle": _fit_oracle,
}
METHODS = tuple(FITTERS)
