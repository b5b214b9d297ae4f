"""The methods that a study compares, behind one signature."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lstsq

from nbsmodels.core.types import Bools, Floats
from nbsmodels.errors import OptionError, check_choice, check_some, warn
from nbsmodels.runtime.tasks import check_repeats
from nbsmodels.shortcuts import fit
from nbsmodels.study.sccs import sccs
from nbsmodels.study.settings import Replicate
from nbsmodels.study.sparse_group_lasso import sparse_group_lasso


class Estimate(NamedTuple):
    """One method's answer."""

    coef: Floats  # (P, Q), on the standardised scale
    selected: Bools | None = None  # (K, J), if the method has a selection step


def _fit_model(replicate: Replicate, **options: Any) -> Estimate:
    x, y = replicate.x, replicate.y
    options |= {"inference": "none", "n_jobs": 1, "progress": False}
    results = fit(replicate.formula, replicate.data, random_state=replicate.method_seed, **options)
    coef = results.params.loc[x.labels, y.labels].to_numpy() * x.sd[:, None] / y.sd
    if results.state.selector.keeps_all:
        return Estimate(coef)
    return Estimate(coef, results.selected.loc[list(x.groups), list(y.groups)].to_numpy(bool))


def _fit_sparse_group_lasso(replicate: Replicate) -> Estimate:
    return Estimate(sparse_group_lasso(*replicate.arrays, random_state=replicate.method_seed).coef)


def _fit_oracle(replicate: Replicate) -> Estimate:
    assert replicate.truth is not None
    x, y, support = replicate.x.train, replicate.y.train, replicate.truth != 0
    coef = np.zeros(support.shape)
    for response in np.flatnonzero(support.any(axis=0)):
        rows = support[:, response]
        # The cut-off keeps the direction that centring removed from counting as rank.
        coef[rows, response] = lstsq(x[:, rows], y[:, response], 1e-10, lapack_driver="gelsy")[0]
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
    "sccs": lambda replicate: Estimate(sccs(*replicate.arrays)),
    "oracle": _fit_oracle,
}
METHODS = tuple(FITTERS)
DEFAULT_REPLICATES = 100


def count_replicates(study: str, methods: Any, replicates: Any) -> dict[str, int]:
    """Return the number of replicates of each method to run."""
    possible = [name for name in METHODS if (study, name) != ("real", "oracle")]
    names = possible if methods is None else check_some("methods", methods, METHODS)
    if not set(names) <= set(possible):
        raise OptionError("The 'oracle' needs a simulation's truth; leave it out of 'real'.")
    by_method = replicates if isinstance(replicates, Mapping) else dict.fromkeys(names, replicates)
    for name, count in by_method.items():
        check_choice("replicates", name, METHODS)
        check_repeats("replicates", count)
    return {name: by_method.get(name, DEFAULT_REPLICATES) for name in names}
