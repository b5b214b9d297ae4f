"""A small simulated gene-expression frame for teaching."""

import numpy as np
import pandas as pd

from nbsmodels.datasets.blocks import make_generator
from nbsmodels.errors import check_count
from nbsmodels.runtime.memory import explains_memory

_RELATED = {"sterol": 6, "glycolysis": 8, "carotenoid": 5, "chlorophyll": 5, "calvin": 7}
_GENE_COUNTS = _RELATED | {"auxin": 4, "folate": 3, "flavonoid": 6}
_RESPONSE_COUNTS = {"Y_meva": 5, "Y_nonmeva": 4}

# One row for each of a pathway's first genes, one column for each response of the group.
_EFFECTS: dict[tuple[str, str], list[list[float]]] = {
    ("sterol", "Y_meva"): [[1, 0.8, 0, 0.6, 0], [0, 0.7, 0.9, 0, 0.8], [0.6, 0, 0, 0.9, -0.7]],
    ("glycolysis", "Y_meva"): [[0.5, 0, 0.6, 0, 0.5], [0, -0.5, 0, 0.5, 0]],
    ("carotenoid", "Y_nonmeva"): [[1, 0, 0.8, 0.7], [0.6, 0.9, 0, 0], [0, 0.7, -0.6, 0.9]],
    ("calvin", "Y_nonmeva"): [[0.4, 0, 0.4, 0], [0, 0.4, 0, -0.3]],
}
_BATCH_SHIFTS = {"A": 0.0, "B": 0.4, "C": -0.3}
_MEAN_AGE, _AGE_SLOPE = 28, 0.03
_MEAN_LEVEL = 8.0
_WITHIN_PATHWAY_CORRELATION = 0.3
_BYSTANDER_CORRELATION = 0.7


@explains_memory
def make_pathways(n: int = 120, random_state: int | None = 0) -> pd.DataFrame:
    """Simulate a small frame for ``"Y_meva + Y_nonmeva ~ pathway_*"``.

    The names are borrowed from plant biology; the numbers and the effects are invented.

    Parameters
    ----------
    n : int
        The number of rows.
    random_state : int, optional
        The seed. The truth is the same for every seed.

    Returns
    -------
    pandas.DataFrame of shape (n, 55)
        The responses ``Y_meva.m1`` to ``m5`` and ``Y_nonmeva.n1`` to ``n4``; 44 genes in 8
        pathways, named like ``pathway_sterol.g1``; ``age`` in days; and ``batch`` (A, B or C).
        Expression is on a log-like scale around 8, rounded to three decimals.

    Notes
    -----
    Four of the 16 blocks are non-zero:

    ==================  =========  ========  ====================
    pathway             drives     genes     size of the effects
    ==================  =========  ========  ====================
    pathway_sterol      Y_meva     g1 to g3  0.6 to 1.0 (strong)
    pathway_glycolysis  Y_meva     g1, g2    0.5 to 0.6 (medium)
    pathway_carotenoid  Y_nonmeva  g1 to g3  0.6 to 1.0 (strong)
    pathway_calvin      Y_nonmeva  g1, g2    0.3 to 0.4 (weak)
    ==================  =========  ========  ====================

    ``pathway_chlorophyll`` has no effect, but each of its genes has correlation 0.7 with the
    matching gene of ``pathway_carotenoid``, so it is marginally associated with ``Y_nonmeva``.
    The auxin, folate and flavonoid pathways are unrelated to everything else.

    Genes have sd 1, and correlation 0.3 within a pathway. The noise has sd 1. Every response
    rises by 0.03 a day of ``age``, and lies 0.4 higher in batch B and 0.3 lower in batch C than
    in batch A. Age and batch are independent of the genes.
    """
    n = check_count("n", n)
    rng = make_generator(random_state)

    genes = {
        pathway: np.sqrt(_WITHIN_PATHWAY_CORRELATION) * rng.standard_normal((n, 1))
        + np.sqrt(1 - _WITHIN_PATHWAY_CORRELATION) * rng.standard_normal((n, count))
        for pathway, count in _GENE_COUNTS.items()
    }
    genes["chlorophyll"] *= np.sqrt(1 - _BYSTANDER_CORRELATION**2)
    genes["chlorophyll"] += _BYSTANDER_CORRELATION * genes["carotenoid"]

    age = rng.integers(_MEAN_AGE - 14, _MEAN_AGE + 14, n, endpoint=True)
    batch = rng.permutation(np.resize(list(_BATCH_SHIFTS), n)).tolist()
    shift = _AGE_SLOPE * (age - _MEAN_AGE) + [_BATCH_SHIFTS[label] for label in batch]
    noise = {group: rng.standard_normal((n, count)) for group, count in _RESPONSE_COUNTS.items()}
    responses = {group: shift[:, None] + values for group, values in noise.items()}
    for (pathway, group), effects in _EFFECTS.items():
        responses[group] += genes[pathway][:, : len(effects)] @ np.array(effects)

    by_prefix = {"Y_meva.m": responses["Y_meva"], "Y_nonmeva.n": responses["Y_nonmeva"]}
    by_prefix |= {f"pathway_{pathway}.g": values for pathway, values in genes.items()}
    expression = {
        f"{prefix}{number}": np.round(_MEAN_LEVEL + column, 3)
        for prefix, values in by_prefix.items()
        for number, column in enumerate(values.T, 1)
    }
    return pd.DataFrame({**expression, "age": age, "batch": batch})
