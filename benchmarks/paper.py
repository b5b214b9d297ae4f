"""The paper's studies

Liang and Yang's published figures stand here beside ours. Nothing was tuned to match them. These
tables rerun a part of their settings, a few times each; the paper has 100 runs. `nbsmodels study`
and `nbsmodels.study.run` rerun any part in full, and `study.plot_curves` draws the paper's plots.

The manual gives [the design](../paper.md#the-design), and our choices where the paper is silent.

**The methods** are named as in `study.run`. `nbslasso` is our default. `mirror` selects by the
paper's Algorithm 1, so it is the one that matches the paper's own `nbslasso`. `msglasso` and `sccs`
are our own versions of two [rivals](../rivals.md), and the `oracle` is least squares on the true
entries.

**The measures.** TestMSE is the error on held-out rows, in units of each response's variance.
Precision and Recall count blocks. PDR and FDR are the shares of true entries that are found, and of
found entries that are false. NNB and NNE are the numbers of non-zero blocks and entries. Brackets
hold the Monte Carlo error.
"""

import field
import pandas as pd
from common import means

from nbsmodels import study

_SIMULATED = ["TestMSE", "Precision", "Recall", "PDR", "FDR"]


def _rows(run, name, where, count, methods, measures, published=None):
    options = run.options
    frame = study.run(
        name,
        where=where,
        methods=methods,
        replicates=run.scaled(count),
        random_state=options.seed,
        data_path=options.data if name == "real" else None,
        n_jobs=options.jobs,
    )
    if refusals := [error for error in frame["error"] if error]:
        raise RuntimeError(refusals[0])
    run.unconverged += frame["warning_text"].str.contains("ConvergenceWarning").sum()
    for method, own in frame.groupby("method", sort=False):
        yield {"source": "ours", "method": method} | means(own[measures].to_dict("records"))
    if published:
        theirs = study.published_results(name).reset_index()
        theirs = theirs[(theirs[published] == pd.Series(where)[published]).all(axis=1)]
        for _, row in theirs.iterrows():
            cells = {key: f"{row[key]:g}" for key in measures if pd.notna(row.get(key))}
            yield {"source": "the paper", "method": row["method"], "runs": 100} | cells


def cells(run):
    """The simulations

    As in the paper, selecting blocks first beats the plain lasso, most clearly where the true
    blocks are dense. Given the right blocks, NBSlasso's FDR is near the published one.

    Three things differ. Algorithm 1 as printed (`mirror`) does not reach the published precision,
    though our default does. Our errors are smaller for every method, so the paper's noise or tuning
    must differ from ours, and the yardstick is the oracle. And our `sccs` finds far more of the
    true entries than the paper's.
    """
    methods = ["nbslasso", "relaxed", "mirror", "lasso", "msglasso", "sccs", "oracle"]
    for p, grouping, zeros in ((200, 1, 0.3), (200, 1, 0.9), (400, 2, 0.6)):
        where = {"p": p, "grouping": grouping, "zeros": zeros}
        for row in _rows(run, "cells", where, 4, methods, _SIMULATED, list(where)):
            yield {"covariates, setting, zeros": f"{p}, {grouping}, {zeros:.0%}"} | row


def many_blocks(run):
    """Eight true blocks of ten

    With 10% zeros a response has about as many true covariates as there are rows. Selecting blocks
    then gains little, which makes this the hard case for NBSlasso, and the oracle is no yardstick.
    The paper gives this study only as a plot.
    """
    methods = ["nbslasso", "lasso", "msglasso", "oracle"]
    return _rows(run, "fixed", {"blocks": "8", "zeros": 0.1}, 3, methods, _SIMULATED)


def arabidopsis(run):
    """The Arabidopsis data

    Random splits with 100 training rows. The paper does not say whether its intensities are raw or
    logged. Neighbouring arrays are alike, so random splits flatter every method. The default fits
    its blocks on a background, so none of its entries is zero. Algorithm 1 keeps nearly every block
    here, where the paper reports about half.
    """
    field.read("Arabidopsis", run)  # says what to do if the set is missing
    methods, measures = ["nbslasso", "mirror", "lasso"], ["TestMSE", "NNB", "NNE"]
    for scale, published in (("log", None), ("raw", ["n_train"])):
        where = {"scale": scale, "n_train": 100}
        for row in _rows(run, "real", where, 8, methods, measures, published):
            yield {"intensities": scale if row["source"] == "ours" else "not stated"} | row


TABLES = cells, many_blocks, arabidopsis
