"""The settings of each study, and the data of one replicate."""

import hashlib
import json
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats, Ints
from nbsmodels.datasets import make_blocks
from nbsmodels.errors import OptionError, as_list, check_choice

Setting = dict[str, Any]

_N_TEST = 500
_TENTHS = [tenth / 10 for tenth in range(1, 10)]
_GRIDS: dict[str, dict[str, list[Any]]] = {
    "cells": {"p": [200, 400], "grouping": [1, 2], "blocks": ["2-4"], "zeros": [0.3, 0.6, 0.9]},
    "random": {"p": [200], "grouping": [1], "blocks": ["1-9"], "zeros": _TENTHS},
    "fixed": {"p": [200], "grouping": [1], "blocks": ["2", "4", "6", "8"], "zeros": _TENTHS},
    "real": {"scale": ["raw", "log"], "n_train": [100, 90, 80, 70, 60]},
}
STUDIES = tuple(_GRIDS)
SETTING_COLUMNS = (*_GRIDS["cells"], *_GRIDS["real"])


def list_settings(study: str, where: Mapping[str, Any] | None = None) -> list[Setting]:
    """List the settings of a study.

    Parameters
    ----------
    study : "cells", "random", "fixed" or "real"
    where : dict, optional
        Keeps the settings with these values, as in ``{"p": 200, "zeros": [0.3, 0.9]}``.
        A value may be given as text.

    Returns
    -------
    list of dict
        A simulation has `p` (covariates), `grouping` (1: groups of 20; 2: of 20 and 30), `blocks`
        (true blocks for each response group) and `zeros` (the share of zeros in a true block).
        The real data has `scale` ("raw" or "log") and `n_train`.
    """
    check_choice("study", study, STUDIES)
    if where and not hasattr(where, "items"):
        raise OptionError(f"where={where!r} must be a dict, such as {{'p': 200}}.")
    grid = dict(_GRIDS[study])
    for name, given in (where or {}).items():
        check_choice("where", name, grid)
        wanted = [_as_text(value) for value in as_list(given)]
        known = [_as_text(value) for value in grid[name]]
        if not wanted or not set(wanted) <= set(known):
            raise OptionError(
                f"The study '{study}' has no {name}={given!r}; choose among {', '.join(known)}."
            )
        grid[name] = [value for value in grid[name] if _as_text(value) in wanted]
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def _as_text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


class Side(NamedTuple):
    """The covariates or the responses of a replicate, standardised by the training rows."""

    labels: pd.Index
    groups: dict[str, Ints]  # each group's column positions
    train: Floats
    test: Floats
    sd: Floats  # of the training rows, with ddof 0


class Replicate(NamedTuple):
    """What every method sees in one replicate, and the truth if there is one."""

    formula: str
    data: pd.DataFrame  # the training rows in their own units
    x: Side
    y: Side
    truth: Floats | None  # (P, Q), on the standardised scale
    method_seed: int  # for the methods' own random choices, such as folds

    @property
    def arrays(self) -> tuple[Floats, Floats, list[Ints], list[Ints]]:
        """The training rows and the groups, as the rivals take them."""
        return self.x.train, self.y.train, [*self.x.groups.values()], [*self.y.groups.values()]


def draw_replicate(
    setting: Setting, number: int, seed: int, noise_sd: float, intensities: pd.DataFrame | None
) -> Replicate:
    """Simulate a replicate, or split `intensities`, the raw real data, at random."""
    # Leaving out the scale gives raw and log intensities the same splits.
    identity = [seed, number, {name: value for name, value in setting.items() if name != "scale"}]
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).digest()
    rng = np.random.default_rng(int.from_bytes(digest))
    method_seed = int(rng.integers(2**31))
    if intensities is not None:
        data = np.log(intensities) if setting["scale"] == "log" else intensities
        shuffled, n = data.iloc[rng.permutation(len(data))], setting["n_train"]
        train, test = shuffled.iloc[:n], shuffled.iloc[n:]
        x, y = _side(train, test, "pathway_"), _side(train, test, "Y_")
        return Replicate("Y_meva + Y_nonmeva ~ pathway_*", train, x, y, None, method_seed)

    ends = [int(end) for end in setting["blocks"].split("-")]
    simulated = make_blocks(
        p=setting["p"],
        setting=setting["grouping"],
        n_blocks=range(ends[0], ends[-1] + 1),
        zeros=setting["zeros"],
        noise_sd=noise_sd,
        n_test=_N_TEST,
        random_state=rng,
    )
    x, y = (_side(simulated.data, simulated.test, prefix) for prefix in ("X_", "Y_"))
    truth = simulated.coef.to_numpy() * x.sd[:, None] / y.sd
    return Replicate(simulated.formula, simulated.data, x, y, truth, method_seed)


def _side(train: pd.DataFrame, test: pd.DataFrame, prefix: str) -> Side:
    labels = train.columns[train.columns.str.startswith(prefix)]
    codes, names = pd.factorize(labels.str.split(".").str[0])
    groups: dict[str, Ints] = {name: np.flatnonzero(codes == i) for i, name in enumerate(names)}
    values = train[labels].to_numpy()
    mean, sd = values.mean(axis=0), values.std(axis=0)
    return Side(labels, groups, (values - mean) / sd, (test[labels].to_numpy() - mean) / sd, sd)
